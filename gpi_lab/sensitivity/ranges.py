"""How far a price, or the discount, can move before a policy stops being optimal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpi_lab.bellman.gather import picked_rows
from gpi_lab.linear.evaluation import LinearSystem
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_positions
from gpi_lab.model.rows import Ints
from gpi_lab.model.view import view
from gpi_lab.sensitivity.arguments import checked_tolerance, discounted_model, read_amounts
from gpi_lab.sensitivity.discounts import last_discount
from gpi_lab.sensitivity.lines import Advantages, advantages
from gpi_lab.solving import solve


@dataclass(frozen=True)
class Range:
    """An interval in which a policy is optimal in every state. It unpacks as `low, high`.

    Attributes:
        low: Its lower end.
        high: Its upper end.
        below: The labels `(state, action)` of a pair that is better just below it, or None.
        above: The same for just above it.
    """

    low: float
    high: float
    below: tuple[Any, Any] | None
    above: tuple[Any, Any] | None

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))


def reward_range(mdp: MDP, direction: Any, policy: Any = None) -> Range:
    """The t for which a policy is optimal under `rewards + t * direction`, from two evaluations.

    Args:
        mdp: A model with a discount below 1.
        direction: As in `path`. For one reward alone, give `{(state, action): 1}`.
        policy: A deterministic policy, in any form that `evaluate` takes. By default it is one that
            is optimal at t = 0.

    Returns:
        A `Range` of t, which is the change and not the new price. Its ends may be infinite.

    Example:
        >>> found = gl.sensitivity.reward_range(gl.gallery.forest(), {(2, "cut"): 1})
        >>> found.low, round(found.high, 3), found.above
        (-inf, 7.864, (2, 'cut'))
    """
    mdp = discounted_model(mdp, "sensitivity.reward_range")
    rows, sign = view(mdp).rows, view(mdp).sign
    direction = sign * read_amounts(mdp, direction, "direction")
    pairs = _chosen_pairs(mdp, policy)
    times_q = LinearSystem(picked_rows(rows, pairs)).solve
    level, slope = (advantages(rows, each, pairs, times_q) for each in (rows.rewards, direction))
    rising, falling = slope.amounts > slope.noise, slope.amounts < -slope.noise
    levels = np.where(np.abs(level.amounts) > level.noise, level.amounts, 0.0)
    _refuse_if_better(mdp, level._replace(amounts=levels * ~(rising | falling)), "for any t")
    crossings = np.divide(-levels, slope.amounts, where=rising | falling, out=levels) + 0.0
    lows, highs = np.where(falling, crossings, -math.inf), np.where(rising, crossings, math.inf)
    below, above = int(lows.argmax()), int(highs.argmin())
    low, high = float(lows[below]), float(highs[above])
    if low > high:
        if level.amounts[below] + high * slope.amounts[below] > (
            level.noise[below] + abs(high) * slope.noise[below]
        ):
            describe = view(mdp).naming.describe
            raise ValueError(
                f"The policy is not optimal for any t: {describe(below)} is better below "
                f"{low:.10g}, and {describe(above)} above {high:.10g}."
            )
        low = high
    return Range(
        low,
        high,
        _labels(mdp, below if falling.any() else None),
        _labels(mdp, above if rising.any() else None),
    )


def discount_range(mdp: MDP, policy: Any = None, *, tolerance: float = 1e-6) -> Range:
    """The discounts around the model's own for which a policy stays optimal.

    The policy may be optimal again further away. It is only evaluated, and no other is solved for.

    Args:
        mdp: A model with a discount below 1.
        policy: A deterministic policy that is optimal for the model. By default one is found.
        tolerance: How far each end may be off. An upper end of 1 means at least 1 - `tolerance`.

    Returns:
        A `Range` within 0 and 1.

    Example:
        >>> low, high = gl.sensitivity.discount_range(gl.gallery.forest())
        >>> round(low, 5), high
        (0.23012, 1.0)
    """
    mdp = discounted_model(mdp, "sensitivity.discount_range")
    tolerance = checked_tolerance(tolerance)
    rows, pairs = view(mdp).rows, _chosen_pairs(mdp, policy)
    system = LinearSystem(picked_rows(rows, pairs))
    if policy is not None:
        own = advantages(rows, rows.rewards, pairs, system.solve)
        _refuse_if_better(mdp, own, f"at the model's discount of {mdp.discount}")
    (low, below), (high, above) = (
        last_discount(rows, pairs, system, end, tolerance) for end in (0.0, 1.0)
    )
    return Range(low, high, _labels(mdp, below), _labels(mdp, above))


def _chosen_pairs(mdp: MDP, policy: Any) -> Ints:
    policy = solve(mdp, tolerance=None).policy if policy is None else read_positions(mdp, policy)
    return np.add(mdp.state_ptr[:-1], policy, dtype=np.int64)


def _refuse_if_better(mdp: MDP, found: Advantages, where: str) -> None:
    pair = int(np.argmax(found.amounts - found.noise))
    if found.amounts[pair] > found.noise[pair]:
        raise ValueError(
            f"The policy is not optimal {where}: {view(mdp).naming.describe(pair)} is better by "
            f"{found.amounts[pair]:.3g}. Leave the policy out, or solve with tolerance=None."
        )


def _labels(mdp: MDP, pair: int | None) -> tuple[Any, Any] | None:
    if pair is None:
        return None
    state = int(np.searchsorted(mdp.state_ptr, pair, side="right")) - 1
    return mdp.state_labels[state], mdp.action_labels[pair]
