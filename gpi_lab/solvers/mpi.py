"""Modified policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import action_values, backup
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.engine.methods import DISCOUNT, ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import first_values, lower_bound, record_advantages
from gpi_lab.model.arguments import checked_count
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view


@dataclass(frozen=True, kw_only=True)
class MPI:
    """Modified policy iteration: a backup, then a fixed number of steps under its policy.

    Attributes:
        steps: How many evaluation steps follow each backup.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.MPI(steps=5)).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Puterman and Shin, "Modified Policy Iteration Algorithms for Discounted Markov Decision
        Problems", Management Science 24, 1978.
    """

    name: ClassVar[str] = "mpi"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})
    steps: int = 20

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", checked_count("steps", self.steps, least=0))

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows, policy = view(mdp).rows, run.policy
        values = first_values(mdp, run, lower_bound(rows, policy))
        chain, switches, steps = policy_chain(rows, policy), 0, 0
        while True:
            new, improved = np.empty_like(values), np.empty_like(policy)
            found = backup(rows, values, policy, new, chosen=improved)
            estimate = found.residual / (1 - rows.discount)
            yield Iterate(
                values, improved, switches=switches, steps=steps, estimate=estimate, greedy=True
            )
            if not found.residual:
                return
            if found.switches:
                chain = policy_chain(rows, improved)
                if run.record:
                    record_advantages(rows, run, policy, improved, values)
            for _ in range(self.steps):
                previous, new = new, action_values(chain, new)
            if self.steps and not rows.leaks:
                # The error that is equal in all states decays slowest, and is known in advance.
                change = new - previous
                shift = max(change.min(), 0.0) + min(change.max(), 0.0)
                new += rows.discount / (1 - rows.discount) * shift
            values, policy, switches, steps = new, improved, found.switches, 1
