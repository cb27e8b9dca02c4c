"""A question about a model in real time, answered on a model in steps with the same values."""

from functools import partial
from typing import Any

import numpy as np

from gpi_lab.bellman.bound import Certificate
from gpi_lab.criteria.average import Average
from gpi_lab.criteria.posing import posed
from gpi_lab.criteria.reach import Reach
from gpi_lab.criteria.relay import Relay
from gpi_lab.criteria.reward_until import RewardUntil
from gpi_lab.criteria.total import Total
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.timed.flows import Flows

# Relative to the values, a backup errs by half a rounding for each entry that was summed into a
# loop. These are the further roundings: of the discount and the rewards, and of rates found from
# durations.
_OF_THE_DISCOUNT, _OF_DURATIONS = 4, 12


def timed_problem(model: Any, criterion: Any) -> Problem:
    """Any other criterion would depend on how time is cut into steps, and is refused by name."""
    flows, name = model._flows, type(criterion).__name__
    if not (criterion is None or type(criterion) in (Average, Reach, RewardUntil, Total)):
        raise ValueError(f"There is no solver for {name} with a model in real time.")
    if model.discount_rate and criterion is not None:
        raise InvalidModelError(
            f"{name} is undiscounted, but the model's discount rate is {model.discount_rate}. Use "
            "model.replace(discount_rate=0) (--discount-rate 0), or leave the criterion out."
        )
    if model.discount_rate:
        return _Discounted(model, flows)
    return (_Gain if type(criterion) is Average else _Undiscounted)(model, flows, criterion)


class _InSteps(Relay):
    """The problem on the model in steps does the work. Its bound grows by what that model rounded.

    Attributes:
        slack: How far that can move the values, as a share of the largest.
    """

    slack = 0.0

    def __init__(self, model: Any, flows: Flows, steps: MDP, criterion: Any) -> None:
        super().__init__(model, posed(steps, criterion))
        self._flows, self.title = flows, f"{self._inner.title} in real time"
        vars(self)["allows_infinity"] = self._inner.allows_infinity
        vars(self)["counterparts"] = {
            kind: partial(self._counterpart, make)
            for kind, make in self._inner.counterparts.items()
        }

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        found = self._inner.certify(iterate, tolerance)
        if not self.slack:
            return found
        size, relative = _size(self.user_values(iterate.values)), found.relative_error
        return Certificate(
            self._widened(found.error_bound, size),
            self._widened(found.policy_loss, 2 * (size + found.error_bound)),
            found.policy,
            found.resolution + self.slack * size,
            None if relative is None else self._widened(relative, 1.0),
        )

    def error_bound(self, values: Floats) -> float:
        return self._widened(self._inner.error_bound(values), _size(values))

    def relative_error(self, bound: float, values: Floats) -> float:
        return self._inner.relative_error(bound, values)

    def user_values(self, values: Floats) -> Floats:
        return self._inner.user_values(values)

    def user_policy(self, policy: Any) -> Any:
        return self._inner.user_policy(policy)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        return self._inner.evaluate(self._flows.shares_of_time(policy))

    def greedy(self, values: Floats) -> Ints | Floats:
        return self._inner.greedy(values)

    def action_values(self, values: Floats) -> Floats:
        """What each action is worth if it is held until the next event."""
        return posed(self._flows.by_jumps()[0]).action_values(values)

    def solution(self, **fields: Any) -> Any:
        fields["details"].pop("occupancy", None)  # It counts steps that the user never sees.
        return super().solution(**fields)

    def stages(self, final_values: Any) -> Stages:
        raise ValueError("There is no solver for a finite horizon with a model in real time.")

    def _counterpart(self, make: Any, _: Problem, settings: Method) -> Method:
        return make(self._inner, settings)

    def _widened(self, bound: float, size: float) -> float:
        if not self.slack:
            return bound
        return (bound + self.slack * (size + bound)) * (1 + 4 * EPSILON)


class _Discounted(_InSteps):
    def __init__(self, model: Any, flows: Flows) -> None:
        steps, _ = flows.by_ticks()
        super().__init__(model, flows, steps, None)
        roundings = view(steps).rows.widest / 2 + _OF_THE_DISCOUNT
        roundings += 0 if flows.timing.durations is None else _OF_DURATIONS
        share = roundings * EPSILON / (1 - steps.discount)
        # The true discount may be nearer to 1 than the rounded one, by as many roundings.
        self.slack = share / (1 - share) if share < 1 else 1 / EPSILON


class _Gain(_InSteps):
    """The average's bound allows for rows that are off by more than uniformising rounds them."""

    def __init__(self, model: Any, flows: Flows, criterion: Average) -> None:
        steps, self._pace = flows.by_ticks(per_time=True)
        super().__init__(model, flows, steps, criterion)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        if initial_values is not None and not hasattr(initial_values, "policy"):
            initial_values = self._pace * read_values(self.mdp, initial_values)
        return super().start(initial_policy, initial_values)

    def greedy(self, values: Floats) -> Ints | Floats:
        return super().greedy(self._pace * values)

    def describe(self) -> str:
        return f"{super().describe()} per unit of time"


class _Undiscounted(_InSteps):
    """A total does not depend on when its parts are earned, so durations only scale rewards."""

    def __init__(self, model: Any, flows: Flows, criterion: Any) -> None:
        steps, timing = flows.base, flows.timing
        if timing.durations is None:
            steps = flows.by_ticks()[0]
            self.slack = view(steps).rows.widest * EPSILON
        elif timing.reward_rates is not None:
            steps = steps.replace(rewards=steps.rewards + timing.reward_rates * timing.durations)
            self.slack = 2 * EPSILON
        super().__init__(model, flows, steps, criterion)
        self._is_asked = criterion is not None or _may_stop(steps)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        self._require_question()
        return super().start(initial_policy, initial_values)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        self._require_question()
        return self._inner.evaluate(policy)

    def _require_question(self) -> None:
        if not self._is_asked:
            raise InvalidModelError(
                "This model never stops and has no rate of discount, so its total has no meaning. "
                "Ask for criterion=gpi_lab.criteria.Average() (--average), or give it a "
                "discount_rate (--discount-rate)."
            )


def _may_stop(steps: MDP) -> bool:
    """Whether some pair ends the episode, or stays where it is for free."""
    free = np.flatnonzero((steps.rewards == 0) & (np.diff(steps.transitions.indptr) == 1))
    targets = steps.transitions.indices[steps.transitions.indptr[free]]
    stays = targets == np.searchsorted(steps.state_ptr, free, side="right") - 1
    return bool(steps.ending.any() or stays.any())


def _size(values: Floats) -> float:
    return float(np.abs(values).max(where=np.isfinite(values), initial=0.0))
