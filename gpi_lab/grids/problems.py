"""The criteria that grid models can be solved under, and what they share."""

import math
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import Backup, magnitude
from gpi_lab.bellman.bound import Certificate, bounds_from, contraction_gap
from gpi_lab.engine.methods import DISCOUNT
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.stalls import NOISE_IN_ROUNDINGS
from gpi_lab.grids.method import GridAuto
from gpi_lab.grids.operator import GridOperator
from gpi_lab.grids.rows import rewards_of
from gpi_lab.linear.evaluation import chain_values
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.policies import read_positions
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.model.view import view

STORE_IT = "To store the model, call its to_mdp(), or use gpi-lab convert."

# A pass over more pairs than this is not begun after Ctrl-C, merely for the last bound.
_MANY_PAIRS = 300_000_000


def operator_on(model: Any) -> GridOperator:
    """The operator of a `GridMDP`, at the model's discount."""
    return GridOperator(model._tables, model.discount)


class GridProblem(Problem):
    """What every criterion needs on a grid. Policies are positions on the grid of actions."""

    other_way = f" {STORE_IT}"

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.operator = operator_on(model)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        operator = self.operator
        run = Run(policy=np.zeros(operator.n_states, np.int64), _operator=operator)
        if initial_values is None:
            run.policy = operator.first_policy()
        else:
            run.values = self.inner_values(initial_values)
            run.policy = operator.search(
                run.values, run.policy, exact=not operator.may_guess
            ).actions
        if initial_policy is not None:
            given = read_positions(self.mdp, initial_policy, fallback=run.policy)
            # A policy from before a change of parameters is still a good start where it is allowed.
            allowed = rewards_of(operator.tables, self.mdp.state_ptr[:-1] + given) > -np.inf
            run.policy, run.policy_given = np.where(allowed, given, run.policy), True
        return run

    def inner_model(self) -> Any:
        return self.mdp  # Methods reach its rewards only through the operator.

    def greedy(self, values: Floats) -> Any:
        zeros = np.zeros(len(values), np.int64)
        return self.operator.search(view(self.mdp).sign * values, zeros).actions

    def action_values(self, values: Floats) -> Floats:
        require_memory(16.0 * self.mdp.n_pairs, f"The values of {self.mdp.n_pairs:,} pairs")
        return self.user_values(self.operator.action_values(view(self.mdp).sign * values))


class GridDiscounted(GridProblem):
    """The sum of discounted rewards, which at discount 1 needs a finite horizon."""

    title = "a grid model"
    offers = frozenset({DISCOUNT})

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.time_constant = 1 / (1 - model.discount) if model.discount < 1 else math.inf

    def default_method(self) -> Method:
        return GridAuto(self.operator)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        self._require_discount()
        return super().start(initial_policy, initial_values)

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        self._require_discount()
        operator, values = self.operator, iterate.values
        size, gap = magnitude(values), contraction_gap(operator.outline)
        policy: Ints = np.zeros(len(values), np.int64) if iterate.policy is None else iterate.policy
        is_too_late = self.deadline == -math.inf and self.mdp.n_pairs > _MANY_PAIRS
        if is_too_late or not (math.isfinite(size) and gap > 0):
            return Certificate(math.inf, math.inf, policy, 0.0 if gap > 0 else math.inf)
        chosen, backed_up = np.empty_like(policy), np.empty_like(values)
        common = operator.common_part(values, tolerance * gap)
        rest, drift = values - common, (1 - operator.discount) * common
        low, high, policy_low, _ = operator.backup(
            rest, policy, backed_up, chosen=chosen, keep_ties=False
        )
        found = Backup(low - drift, high - drift, policy_low - drift, 0)
        if iterate.greedy or iterate.policy is None:
            policy, found = chosen, found._replace(policy_low=found.low)
        allowance = operator.error_after(0.0, magnitude(rest), magnitude(backed_up))
        allowance += 2 * EPSILON * (magnitude(rest) + abs(drift)) if common else 0.0
        # No pass is made in twice the precision, so the allowance itself is the limit.
        resolution = max(EPSILON * size, 2 * allowance / NOISE_IN_ROUNDINGS) / gap
        return Certificate(*bounds_from(found, allowance, gap), policy, resolution)

    def evaluate(self, policy: Any) -> Floats:
        self._require_discount()
        return self.user_values(chain_values(self.operator.system(policy)[0]))

    def stages(self, final_values: Any) -> Stages:
        values = np.zeros(self.mdp.n_states)
        return Stages(
            self.operator, values if final_values is None else self.inner_values(final_values)
        )

    def _require_discount(self) -> None:
        if self.mdp.discount == 1:
            raise ValueError(
                "A grid model never ends, so at discount 1 its total has no value. Give it a "
                "discount below 1 or a finite horizon, or ask for criteria.Average() (--average)."
            )
