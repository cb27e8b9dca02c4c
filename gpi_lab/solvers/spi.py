"""Simple policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import backup
from gpi_lab.engine.methods import DISCOUNT, ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view


@dataclass(frozen=True)
class SPI:
    """Simple policy iteration: make only the switch of largest advantage, then evaluate again.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.SPI()).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Wu and De Loera, "Geometric Policy Iteration for Markov Decision Processes", KDD, 2022.
    """

    name: ClassVar[str] = "spi"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows, policy, seen = view(mdp).rows, run.policy, SeenPolicies()
        values, switches = policy_values(rows, policy, run.values), 0
        backed_up, best = np.empty_like(values), np.empty_like(policy)
        while True:
            found = backup(rows, values, policy, backed_up, chosen=best)
            estimate = found.residual / (1 - rows.discount)
            yield Iterate(values, policy, switches=switches, steps=switches, estimate=estimate)
            state = np.argmax(np.where(best != policy, backed_up - values, -np.inf))
            switched = policy.copy()
            switched[state] = best[state]
            if not (found.switches and seen.is_new(switched)):
                return
            new = policy_values(rows, switched, values)
            if run.record:
                run.record(state, policy[state], switched[state], new[state] - values[state])
            values, policy, switches = new, switched, 1
