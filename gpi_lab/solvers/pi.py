"""Howard's policy iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import SeenPolicies, estimated_bound, operator_of
from gpi_lab.linear.evaluation import OperatorEvaluator, polished
from gpi_lab.model.mdp import MDP


@dataclass(frozen=True)
class PI:
    """Policy iteration: evaluate the policy exactly, then switch every state that can improve."""

    name: ClassVar[str] = "pi"
    needs: ClassVar[frozenset[str]] = frozenset()

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        operator = operator_of(mdp, run)
        evaluate, seen = OperatorEvaluator(operator), SeenPolicies()
        policy = run.policy
        values = evaluate(policy, run.values)
        switches = steps = 0
        exact = False
        while True:
            backed_up, improved = np.empty_like(values), np.empty_like(policy)
            found = operator.backup(values, policy, backed_up, chosen=improved)
            estimate = estimated_bound(operator.discount, found.residual)
            yield Iterate(values, policy, switches=switches, steps=steps, estimate=estimate)
            if not (found.switches and seen.is_new(improved)):
                if exact:
                    return
                # The tolerance is still not met, so the last bits of the values matter.
                values, exact = polished(*operator.system(policy), values), True
                switches = steps = 0
                continue
            new, exact = evaluate(improved, backed_up), False
            if run.record:
                states = np.flatnonzero(improved != policy)
                run.record(states, policy[states], improved[states], (new - values)[states])
            values, policy = new, improved
            switches, steps = found.switches, 1
