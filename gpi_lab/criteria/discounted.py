"""The expected sum of discounted rewards."""

from typing import Any

import numpy as np

from gpi_lab.bellman.backup import action_values, best_positions
from gpi_lab.bellman.bound import Certificate, certify
from gpi_lab.bellman.operator import MaxOperator, Operator
from gpi_lab.engine.methods import DISCOUNT, ROWS
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.linear.evaluation import chain_values, policy_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import chain_rows, read_positions
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view


class Discounted(Problem):
    """A model with a discount below 1."""

    title = "discounted reward"
    offers = frozenset({ROWS, DISCOUNT})

    def __init__(self, mdp: MDP) -> None:
        super().__init__(mdp)
        self.rows = view(mdp).rows
        self.operator = MaxOperator(self.rows)
        self.time_constant = 1 / (1 - mdp.discount)

    def default_method(self) -> Method:
        from gpi_lab.solvers.auto import Auto

        return Auto()

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        return first_run(self, self.operator, initial_policy, initial_values)

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        policy = iterate.policy
        return certify(
            self.rows,
            self.settled(iterate.values),
            np.zeros(self.mdp.n_states, dtype=np.int64) if policy is None else policy,
            greedy=iterate.greedy or policy is None,
            tolerance=tolerance,
        )

    def evaluate(self, policy: Any) -> Floats:
        if policy.dtype.kind == "f":
            return self.user_values(chain_values(chain_rows(self.mdp, policy)))
        return self.user_values(policy_values(self.rows, policy))

    def greedy(self, values: Floats) -> Ints:
        return greedy_positions(self.mdp, values)

    def stages(self, final_values: Any) -> Stages:
        return Stages.of_rewards(self.mdp, final_values)


def greedy_positions(mdp: MDP, values: Floats) -> Ints:
    """Each state's best action, if the next state has these values of the user's."""
    rows, sign = view(mdp).rows, view(mdp).sign
    return best_positions(rows, action_values(rows, sign * values))


def first_run(
    problem: Problem, operator: Operator, initial_policy: Any, initial_values: Any
) -> Run:
    """The user's policy, else one that is greedy for their values, or else for the rewards."""
    run = Run(policy=operator.first_policy(), policy_given=initial_policy is not None)
    if initial_values is not None:
        run.values = problem.inner_values(initial_values)
        operator.backup(run.values, run.policy, np.empty_like(run.values), keep_ties=False)
    if initial_policy is not None:
        run.policy = read_positions(problem.mdp, initial_policy, fallback=run.policy)
    return run
