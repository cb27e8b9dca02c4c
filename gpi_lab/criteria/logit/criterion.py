"""`Logit`, and the problem that it poses."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.bound import Certificate
from gpi_lab.criteria.logit.newton import Newton
from gpi_lab.criteria.logit.operator import SoftOperator
from gpi_lab.criteria.logit.solution import LogitSolution
from gpi_lab.engine.methods import DISCOUNT
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.rows import Floats
from gpi_lab.model.validation import LARGEST_VALUE
from gpi_lab.model.view import view


@dataclass(frozen=True)
class Logit:
    """Logit choice, or entropy-regularised control: V = scale · log Σ exp(action value / scale).

    For costs it is a soft minimum. The discount must be below 1. The result is a `LogitSolution`.

    Attributes:
        scale: How noisy choices are, in the units of the rewards. Near 0, the best is certain.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [0, np.log(3)], [0, 2], discount=0.5)
        >>> gl.solve(mdp, criterion=gl.criteria.Logit()).probabilities.round(6)
        array([0.25, 0.75])
    """

    scale: float = 1.0
    _avoids_ruin: ClassVar[bool] = True

    def __post_init__(self) -> None:
        is_number = isinstance(self.scale, Real) and not isinstance(self.scale, bool)
        if not (is_number and 0 < self.scale < math.inf):
            raise ValueError(
                f"scale must be a positive number, not {self.scale!r}. For the plain maximum, "
                "leave the criterion out."
            )

    def pose(self, mdp: MDP) -> Problem:
        return LogitProblem(mdp, SoftOperator(view(mdp).rows, float(self.scale)))


class LogitProblem(Problem):
    """Every policy follows from its values, so methods' own policies are not used."""

    title = "logit choice"
    offers = frozenset({DISCOUNT})

    def __init__(self, mdp: MDP, operator: SoftOperator) -> None:
        super().__init__(mdp)
        self.operator, scale = operator, operator.scale
        if not operator.rows.contracts:
            self.refuse("discount 1")
        self.time_constant = 1 / (1 - mdp.discount)
        if scale * math.log(self.operator.most_actions) * self.time_constant > LARGEST_VALUE:
            raise ValueError(f"At a scale of {scale:g} the values overflow. Use larger units.")

    def default_method(self) -> Method:
        return Newton(self.operator)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        run = Run(policy=self.operator.first_policy(), _operator=self.operator)
        if initial_values is not None:
            run.values = self.inner_values(initial_values)
            self.operator.backup(run.values, run.policy, np.empty_like(run.values))
        elif initial_policy is not None:
            fallback = np.zeros(self.mdp.n_states, dtype=np.int64)
            run.policy = self._mixed(read_policy(self.mdp, initial_policy, fallback=fallback))
            run.policy_given = True
        return run

    def first_iterate(self, run: Run) -> Iterate:
        return replace(super().first_iterate(run), policy=None)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        run.record = None  # Probabilities change, but nothing switches.
        for iterate in super().iterates(method, run):
            yield replace(iterate, policy=None, switches=0)

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        return self.operator.certify(self.settled(iterate.values), tolerance)

    def evaluate(self, policy: Any) -> Floats:
        return self.user_values(policy_values(*self.operator.system(self._mixed(policy))))

    def greedy(self, values: Floats) -> Floats:
        return self.operator.exact_residual(view(self.mdp).sign * values)[1]

    def describe(self) -> str:
        return f"logit choice at scale {self.operator.scale:g}"

    def solution(self, **fields: Any) -> LogitSolution:
        return LogitSolution(mdp=self.mdp, scale=self.operator.scale, **fields)

    def _mixed(self, policy: Any) -> Floats:
        if policy.dtype.kind == "f":
            return policy
        probabilities = np.zeros(self.mdp.n_pairs)
        probabilities[self.mdp.state_ptr[:-1] + policy] = 1
        return probabilities
