"""The best policy from a start, within limits on other totals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.bound import contraction_gap
from gpi_lab.engine.result import Result, Table, policy_table
from gpi_lab.engine.status import ConvergenceWarning
from gpi_lab.model.alignment import is_labelled
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats, frozen
from gpi_lab.model.view import view
from gpi_lab.model.wording import counted, listed
from gpi_lab.queries import evaluate
from gpi_lab.runtime.alerts import warn
from gpi_lab.sensitivity.arguments import (
    checked_tolerance,
    discounted_model,
    read_amounts,
    read_start,
)
from gpi_lab.sensitivity.mixing import as_one_policy, mixed_states
from gpi_lab.sensitivity.pricing import Market

# A limit that is missed by less than this share of itself, or of the least cost, counts as kept.
_SLACK = 1e-10
# However small the rewards are, the gap is closed to this share of the largest.
_LOOSEST = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConstrainedSolution(Result):
    """A policy that keeps the limits, to within rounding, and how far from the best it can be.

    Attributes:
        mdp: The model.
        start: The probability of starting in each state. From elsewhere, limits need not hold.
        value: The policy's expected discounted reward from the start.
        gap: No policy that keeps the limits is better than this one by more.
        probabilities: The chance of each pair in its state.
        names: What each limit is called.
        limits: The limits.
        totals: The policy's expected discounted total of each cost.
        prices: How much the best value improves for each further unit of each limit.
    """

    mdp: MDP
    start: Floats
    value: float
    gap: float
    probabilities: Floats
    names: tuple[str, ...]
    limits: Floats
    totals: Floats
    prices: Floats
    _solves: int

    @property
    def policy(self) -> Floats:
        """The probabilities, so that `evaluate`, `chain` and `save_solution` take this result."""
        return self.probabilities

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        """The policy's value in each state."""
        return evaluate(self.mdp, self.probabilities)

    @property
    def mixed_states(self) -> Labels:
        """The labels of the states in which it mixes actions: at most one for each limit."""
        return self.mdp.state_labels[mixed_states(self.mdp, self.probabilities)]

    def value_at(self, state: Any) -> float:
        """Look a state up by its label.

        Returns:
            The policy's value from there.
        """
        return float(self.values[self.mdp.index(state)])

    def _table(self, n_states: int | None) -> Table:
        return policy_table(self.mdp, self.probabilities, self.values, n_states, unused=False)

    def _summary(self) -> dict[str, Any]:
        return {"value": self.value, "gap": self.gap}

    def _notes(self) -> Table:
        names = np.array(self.names, dtype=object)
        return {"cost": names, "total": self.totals, "limit": self.limits, "price": self.prices}

    def __repr__(self) -> str:
        return (
            f"<ConstrainedSolution: value {self.value:.10g}, gap {self.gap:.2g}, "
            f"{counted(len(self.limits), 'limit')}, "
            f"mixing in {counted(len(self.mixed_states), 'state')}>"
        )


def constrained(
    mdp: MDP, costs: Any, limits: Any, *, start: Any = None, tolerance: float = 1e-6
) -> ConstrainedSolution:
    """Find the best policy from a start whose expected discounted costs stay within limits.

    Args:
        mdp: A model with a discount below 1.
        costs: A row for each limit: a number for each pair, or the name of one of
            `mdp.named_rewards`. One row may stand alone.
        limits: The most that each total may be. For a lower limit, negate it and its row.
        start: A state's label, a mapping from labels to probabilities, or a probability for each
            state. By default it is `mdp.start`.
        tolerance: The gap to reach, in the units of the values.

    Returns:
        A `ConstrainedSolution`, which mixes actions in no more states than there are limits.

    Raises:
        ValueError: If no policy keeps the limits, with the least total that can be reached.

    Example:
        >>> fuel = {"fuel": [0, 1]}
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5, named_rewards=fuel)
        >>> best = gl.sensitivity.constrained(mdp, "fuel", 0.5, start=0)
        >>> best.value, best.probabilities, best.prices
        (3.0, array([0.75, 0.25]), array([2.]))

    References:
        Altman, "Constrained Markov Decision Processes", Chapman and Hall, 1999.
    """
    mdp = discounted_model(mdp, "sensitivity.constrained")
    names, rows = _read_costs(mdp, costs)
    limits, start = _read_limits(limits, names), read_start(mdp, start)
    tolerance, inside = checked_tolerance(tolerance), view(mdp)
    binding = np.flatnonzero(limits < math.inf)
    market = Market(mdp, np.vstack([rows[binding], -inside.rows.rewards]), start)
    kept = _reachable(market, limits[binding], [names[each] for each in binding])
    goal = min(tolerance, _LOOSEST * magnitude(mdp.rewards)) / 2
    mixture = market.least(len(kept), kept, goal)
    probabilities = as_one_policy(market, mixture, kept, goal / 2)
    uses = market.uses(probabilities)
    value = float((uses * mdp.rewards).sum())
    gap = max(-inside.sign * value - mixture.bound, 0.0) + _error_of_total(
        mdp, probabilities, uses, start
    )
    if gap > tolerance:
        warn(
            f"The gap is {gap:.2g}, above the tolerance of {tolerance:.2g}: further solves did "
            "not narrow it. With totals of this size, float64 may allow no smaller one.",
            ConvergenceWarning,
        )
    prices = np.zeros(len(limits))
    prices[binding] = mixture.prices
    return ConstrainedSolution(
        mdp=mdp,
        start=frozen(start),
        value=value,
        gap=gap,
        probabilities=frozen(probabilities),
        names=names,
        limits=frozen(limits),
        totals=frozen(np.einsum("kp,p->k", rows, uses)),
        prices=frozen(prices),
        _solves=market.solves,
    )


def _reachable(market: Market, limits: Floats, names: list[str]) -> Floats:
    """Find policies that can keep each further limit in turn. Returns the limits, plus rounding."""
    kept = limits.copy()
    for row, name in enumerate(names):
        sizes = np.abs(market.amounts[row])
        slack = _SLACK * max(abs(limits[row]), sizes[sizes > 0].min() if sizes.any() else 0.0)
        least = market.least(row, kept[:row], slack, enough=limits[row] - slack)
        if least.bound > limits[row] or least.total > limits[row] + slack:
            alone = market.least(row, kept[:0], slack).total if row else least.total
            is_alone = not row or alone > limits[row] + slack
            beside = "" if is_alone else f" within the limits on {listed(names[:row])}"
            raise ValueError(
                f"No policy keeps {name!r} within {limits[row]:.10g}. The least that can be "
                f"reached from the start{beside} is {alone if is_alone else least.total:.10g}."
            )
        kept[row] = max(limits[row], least.total)
    return kept


def _error_of_total(mdp: MDP, probabilities: Floats, uses: Floats, start: Floats) -> float:
    """A bound on the error of uses · rewards, from the residual of the uses' flow equations."""
    rows = view(mdp).rows
    visits = np.add.reduceat(uses, mdp.state_ptr[:-1])
    residual = start + mdp.discount * (mdp.transitions.T @ uses) - visits
    n_terms = np.bincount(mdp.transitions.indices, minlength=mdp.n_states) + np.diff(mdp.state_ptr)
    rounding = EPSILON * ((n_terms + 4) * (visits + np.abs(residual))).sum()
    largest_value = magnitude(rows.rewards[probabilities > 0]) / contraction_gap(rows)
    return float((np.abs(residual).sum() + rounding) * largest_value)


def _read_costs(mdp: MDP, costs: Any) -> tuple[tuple[str, ...], Floats]:
    """The names of the costs, and a row of each."""
    if sp.issparse(costs):
        costs = costs.toarray()
    if is_labelled(costs) or isinstance(costs, str | Mapping) or not np.iterable(costs):
        costs = [costs]
    costs = list(costs)
    if not costs:
        raise ValueError("costs needs at least one row. Without limits, use solve.")
    if all(np.isscalar(each) and not isinstance(each, str) for each in costs):
        costs = [costs]
    names = tuple(each if isinstance(each, str) else f"costs[{k}]" for k, each in enumerate(costs))
    return names, np.array([read_amounts(mdp, *each) for each in zip(costs, names, strict=True)])


def _read_limits(given: Any, names: tuple[str, ...]) -> Floats:
    if is_labelled(given) and any(isinstance(label, str) for label in given.index):
        given = given.to_dict()
    if isinstance(given, Mapping):
        if set(given) != set(names):
            raise ValueError(f"limits names {listed(given)}, but the costs are {listed(names)}.")
        given = [given[name] for name in names]
    limits = np.array(as_floats("limits", given), ndmin=1)
    if limits.shape != (len(names),) or not (limits > -math.inf).all():
        raise ValueError(
            f"limits needs a number for each of {counted(len(names), 'row')} of costs, "
            f"not {given!r}."
        )
    return limits
