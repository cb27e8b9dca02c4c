"""Howard's policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import backup
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.linear.evaluation import Evaluator, polished
from gpi_lab.model.mdp import MDP


@dataclass(frozen=True)
class PI:
    """Policy iteration: evaluate the policy exactly, then switch every state that can improve."""

    name: ClassVar[str] = "pi"

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows, policy, seen = mdp._rows, run.policy, SeenPolicies()
        evaluate, exact = Evaluator(rows), False
        values, switches, steps = evaluate(policy, run.values), 0, 0
        while True:
            backed_up, improved = np.empty_like(values), np.empty_like(policy)
            found = backup(rows, values, policy, backed_up, chosen=improved)
            estimate = found.residual / (1 - rows.discount) if rows.discount < 1 else None
            yield Iterate(values, policy, switches=switches, steps=steps, estimate=estimate)
            if not (found.switches and seen.is_new(improved)):
                if exact:
                    return
                # The tolerance is still not met, so the last bits of the values matter.
                values, exact, switches, steps = polished(rows, policy, values), True, 0, 0
                continue
            new, exact = evaluate(improved, backed_up), False
            if run.record:
                states = np.flatnonzero(improved != policy)
                run.record(states, policy[states], improved[states], (new - values)[states])
            values, policy, switches, steps = new, improved, found.switches, 1
