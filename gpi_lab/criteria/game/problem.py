"""The `Problem` of any contest, which is certified by contraction."""

from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.bound import Certificate
from gpi_lab.criteria.discounted import first_run
from gpi_lab.criteria.game.contest import Contest
from gpi_lab.criteria.game.strategy_iteration import StrategyIteration
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.solvers import PI


class ContestProblem(Problem):
    """A subclass says who the two sides are, by its operator."""

    counterparts: ClassVar[dict[type, Any]] = {
        PI: lambda problem, _: StrategyIteration(problem.operator, exact=True)
    }

    def __init__(self, mdp: MDP, operator: Contest) -> None:
        super().__init__(mdp)
        self.operator = operator
        if operator.rows.contracts:
            self.time_constant = 1 / (1 - mdp.discount)

    def default_method(self) -> Method:
        return StrategyIteration(self.operator)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        run = first_run(self, self.operator, initial_policy, initial_values)
        run._operator = self.operator
        return run

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        policy = None if iterate.greedy else iterate.policy
        return self.operator.certify(self.settled(iterate.values), policy, tolerance)

    def greedy(self, values: Floats) -> Ints:
        firsts = np.zeros(self.mdp.n_states, dtype=np.int64)
        return self.operator.improve(view(self.mdp).sign * values, firsts, keep_ties=False).policy

    def stages(self, final_values: Any) -> Stages:
        return Stages.of_rewards(self.mdp, final_values)._replace(operator=self.operator)
