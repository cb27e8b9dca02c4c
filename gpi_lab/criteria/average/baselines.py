"""The textbook's iterations for the average reward.

References:
    Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.gather import policy_chain
from gpi_lab.chains.long_run import LongRun
from gpi_lab.criteria.average.problem import AverageProblem
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.model.rows import Floats, Ints

# Each step goes this share of the way, so that a periodic chain settles too.
_DAMPING = 0.9


def bias_of(problem: AverageProblem, policy: Ints) -> Floats:
    """The bias of one of the operator's policies."""
    chain = policy_chain(*problem.operator.system(policy))
    long_run = LongRun(chain.matrix(), np.zeros(len(policy)))
    return long_run.bias(chain.rewards, long_run.gain(chain.rewards))


@dataclass(frozen=True)
class RelativeVI:
    """Relative value iteration: move h towards Th, and take out what all its entries share."""

    name: ClassVar[str] = "vi"
    needs: ClassVar[frozenset[str]] = frozenset()
    problem: AverageProblem

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        operator, groups, policy = self.problem.operator, self.problem.groups, run.policy
        bias = np.zeros(mdp.n_states) if run.values is None else run.values
        if run.policy_given:
            bias = bias_of(self.problem, policy)
        residual, steps = np.empty_like(bias), 0
        while True:
            operator.backup(bias, policy, residual)
            residual -= bias
            radius = groups.radius(residual)
            yield Iterate(bias, steps=steps, estimate=radius)
            if not radius:
                return
            residual -= groups.middle(residual)
            bias, steps = bias + _DAMPING * residual, 1


@dataclass(frozen=True)
class AveragePI:
    """Howard's policy iteration. Where a policy has several classes, it keeps the best."""

    name: ClassVar[str] = "pi"
    needs: ClassVar[frozenset[str]] = frozenset()
    problem: AverageProblem

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        problem, seen = self.problem, SeenPolicies()
        policy = before = problem.unichain(run.policy)
        while seen.is_new(policy):
            bias, switches = bias_of(problem, policy), int(np.count_nonzero(policy != before))
            yield Iterate(bias, switches=switches, steps=min(switches, 1))
            before, improved = policy, np.empty_like(policy)
            problem.operator.backup(bias, policy, np.empty_like(bias), chosen=improved)
            policy = problem.unichain(improved)
