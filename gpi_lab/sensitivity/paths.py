"""The optimal policy over a whole interval of a price."""

import math
from array import array
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.engine.result import Result, Table, action_column, state_column
from gpi_lab.engine.solution import Solution
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.model.view import view
from gpi_lab.model.wording import counted
from gpi_lab.sensitivity.arguments import discounted_model, read_amounts, read_interval, read_start
from gpi_lab.sensitivity.walk import Walk
from gpi_lab.solving import solve


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Path(Result):
    """The optimal policies for `rewards + t * direction`, kept as the first one and the switches.

    `to_frame()` has a row for each switch: its t, the state, and the actions before and after.

    Attributes:
        mdp: The model at t = 0.
        direction: What each pair's reward gains for each unit of t.
        between: The interval of t.
        breakpoints: Each t inside the interval at which the optimal policy changes, in order.
        start: The probability of starting in each state.
        lines: A row for each piece between breakpoints, with the total of the rewards and that of
            the direction from the start. The optimal value there is the first plus t × the second.
    """

    mdp: MDP
    direction: Floats
    between: tuple[float, float]
    breakpoints: Floats
    start: Floats
    lines: Floats
    _first_pairs: Ints
    _switches: Ints  # A row for each: the number of its breakpoint, the state, old pair, new pair.

    def policy_at(self, t: float) -> Ints:
        """An optimal policy at t, from the switches alone. At a breakpoint it is the one after.

        Returns:
            The position of the chosen action in each state.

        Example:
            >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
            >>> gl.sensitivity.path(mdp, [1, 0]).policy_at(5)
            array([0])
        """
        low, high = self.between
        if not (isinstance(t, Real) and low <= t <= high):
            raise ValueError(f"t must be a number from {low:g} to {high:g}, not {t!r}.")
        passed = np.searchsorted(self.breakpoints, float(t), side="right")
        numbers, states, _, new = self._switches.T
        made = np.searchsorted(numbers, passed)
        switched, latest = np.unique(states[:made][::-1], return_index=True)
        pairs = self._first_pairs.copy()
        pairs[switched] = new[made - 1 - latest]
        return pairs - self.mdp.state_ptr[:-1]

    def at(self, t: float, *, tolerance: float | None = 1e-6) -> Solution:
        """The solution at t. It starts from the path's policy, but its bound trusts none of that.

        Returns:
            A `Solution` of the model with `rewards + t * direction`.

        Example:
            >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
            >>> gl.sensitivity.path(mdp, [1, 0]).at(5).values
            array([12.])
        """
        policy = self.policy_at(t)
        if math.isinf(t):
            raise ValueError(f"There are no values at t = {t}. policy_at({t}) gives the policy.")
        moved = self.mdp.replace(rewards=self.mdp.rewards + float(t) * self.direction)
        return solve(moved, "pi", initial_policy=policy, tolerance=tolerance)

    def _table(self, n_rows: int | None) -> Table:
        numbers, states, old, new = self._switches[:n_rows].T
        return {
            "t": self.breakpoints[numbers],
            "state": state_column(self.mdp, states),
            "before": action_column(self.mdp, states, old),
            "after": action_column(self.mdp, states, new),
        }

    def _summary(self) -> dict[str, Any]:
        counts = {"breakpoints": len(self.breakpoints), "switches": len(self._switches)}
        return dict(zip(("low", "high"), self.between, strict=True)) | counts

    def __repr__(self) -> str:
        low, high = self.between
        return (
            f"<Path: t from {low:g} to {high:g}, {counted(len(self.breakpoints), 'breakpoint')}, "
            f"{counted(len(self._switches), 'switch', 'switches')}>"
        )


def path(
    mdp: MDP,
    direction: Any,
    between: tuple[float, float] = (-math.inf, math.inf),
    *,
    start: Any = None,
) -> Path:
    """Follow the optimal policy for `rewards + t * direction` over an interval of t.

    Each switch costs one column of Q and one pass over the model. Breakpoints are computed, not
    searched for, and those that differ only by rounding are one.

    Args:
        mdp: A model with a discount below 1.
        direction: A number for each pair, in any form that rewards take; the name of one of
            `mdp.named_rewards`; or a mapping from `(state, action)` to numbers, with 0 for others.
        between: The least and the greatest t. Either may be infinite.
        start: Where `Path.lines` start. By default it is the model's start, or all states alike.

    Returns:
        A `Path`.

    Example:
        >>> forest = gl.gallery.forest()
        >>> cutting = np.tile([0, 1], 3)
        >>> gl.sensitivity.path(forest, cutting, between=(0, 10)).breakpoints.round(3)
        array([2.624, 3.05 , 3.62 ])
    """
    mdp = discounted_model(mdp, "sensitivity.path")
    direction, between = read_amounts(mdp, direction, "direction"), read_interval(between)
    for end in filter(math.isfinite, between):
        with np.errstate(over="ignore"):
            read_amounts(mdp, mdp.rewards + end * direction, f"rewards + {end:g} * direction")
    alike = start is None and mdp.start is None
    start = np.full(mdp.n_states, 1 / mdp.n_states) if alike else read_start(mdp, start)
    sign = view(mdp).sign
    walk = Walk(mdp, sign * direction, between, start)
    first_pairs = walk.pairs.copy()
    breakpoints, lines, switches = array("d"), array("d", walk.totals), array("q")
    for number, found in enumerate(walk):
        breakpoints.append(found.t)
        lines.extend(walk.totals)
        for switch in zip(found.states, found.old, found.new, strict=True):
            switches.extend((number, *switch))
    return Path(
        mdp=mdp,
        direction=direction,
        between=between,
        breakpoints=frozen(np.array(breakpoints)),
        start=frozen(start),
        lines=frozen(sign * np.reshape(lines, (-1, 2)) + 0.0),
        _first_pairs=first_pairs,
        _switches=np.array(switches, dtype=np.int64).reshape(-1, 4),
    )
