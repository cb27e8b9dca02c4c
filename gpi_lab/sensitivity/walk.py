"""Follow the optimal policy for rewards + t × direction as t rises: the parametric simplex method.

Each pair's advantage is a line in t. The policy stays optimal until the first rising line reaches
0, and that pair then takes over. The switch leaves the values at t as they are and raises their
slopes, so no policy comes twice, however many lines meet at one point.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, owners_of
from gpi_lab.model.view import view
from gpi_lab.resolvent.pivots import hold_pivots
from gpi_lab.runtime.jit import kernel
from gpi_lab.sensitivity.lines import advantages, relative_noise, solve_for

# The rows of the arrays that hold something for the rewards and for the direction.
LEVEL, SLOPE = 0, 1
# The first policy is solved for to this share of the largest reward. Switches do the rest.
_FIRST_ACCURACY = 1e-7
# Once the largest chosen reward has shrunk by this factor, its rounding would swamp the others.
_SWAMPING = 2.0**10
# If a policy does come twice, rounding has misled the walk, and the noise is taken as larger.
_CAUTION = 4.0


class Breakpoint(NamedTuple):
    """The states whose pairs differ on the two sides of t, in order."""

    t: float
    states: Ints
    old: Ints
    new: Ints


class Walk:
    """A policy that is optimal just above `t`. Iterate to pass the breakpoints below `high`.

    Attributes:
        lines: The level at t = 0 and the slope of each pair's advantage.
        totals: The same for the value of the start.
    """

    def __init__(
        self, mdp: MDP, direction: Floats, between: tuple[float, float], start: Floats
    ) -> None:
        """The direction is to be maximised, like the rewards of the model's view."""
        self._rows = rows = view(mdp).rows
        self.t, self._high = between
        self._rewards, self._start = (rows.rewards, direction), start
        self._owners = owners_of(mdp.state_ptr)
        first = -direction if self.t == -math.inf else rows.rewards + self.t * direction
        policy = solve_for(mdp, first, _FIRST_ACCURACY * magnitude(first)).policy
        self._pivots = hold_pivots(rows, policy, start)
        self.pairs = self._pivots.pairs
        self.lines, self._noise = np.empty((2, 2, mdp.n_pairs))
        self.totals = np.empty(2)
        self._margin = 1.0
        self._keys = np.random.default_rng(0).integers(2**62, size=mdp.n_pairs)
        self._key, self._seen = 0, {0}
        self._refresh()
        self._improve()
        self._key, self._seen = 0, {0}
        self._upcoming = self._pass_ties({})

    def __iter__(self) -> Iterator[Breakpoint]:
        while self._upcoming[0] >= 0:
            pair, self.t = self._upcoming
            before: dict[int, int] = {}
            self._switch(pair, before)
            self._upcoming = self._pass_ties(before)
            changed = [(s, old) for s, old in sorted(before.items()) if self.pairs[s] != old]
            if changed:
                states, old = np.array(changed).T
                yield Breakpoint(self.t + 0.0, states, old, self.pairs[states])

    @property
    def next_t(self) -> float:
        """Where the present policy stops being optimal, or `high`."""
        return self._upcoming[1]

    def noise(self, row: int, pairs: Any = slice(None)) -> Floats:
        """What rounding may account for in the levels or the slopes of some pairs."""
        return self._margin * (self._noise[row, pairs] + self._drift[row])

    def _improve(self) -> None:
        """Make the first policy optimal at t, where the solver has left a small advantage."""
        levels, slopes = self.lines
        while True:
            if self.t > -math.inf:
                noise = self.noise(LEVEL) + abs(self.t) * self.noise(SLOPE)
                leads = levels + self.t * slopes - noise
            elif (leads := -slopes - self.noise(SLOPE)).max() <= 0:
                leads = np.where(slopes <= self.noise(SLOPE), levels - self.noise(LEVEL), 0)
            if leads.max() <= 0:
                return
            self._switch(int(leads.argmax()), {})

    def _pass_ties(self, before: dict[int, int]) -> tuple[int, float]:
        """Make the switches that are due at t. Returns the next pair and its t, or -1."""
        while True:
            pair, t = _first_crossing(
                self.lines, self._noise, self._drift, self._margin, self.t, self._high
            )
            if pair < 0 and self._age:
                self._refresh()  # Only fresh numbers may say that the path has ended.
            elif pair < 0 or t > self.t:
                return pair, t
            else:
                self._switch(pair, before)

    def _switch(self, pair: int, before: dict[int, int]) -> None:
        state = int(self._owners[pair])
        old = int(self.pairs[state])
        before.setdefault(state, old)
        steps = self.lines[:, pair].copy()
        effects = self._pivots.switch(state, pair)
        _move_lines(self.lines, steps, effects.advantages)
        self.totals += steps * effects.start_value
        moved = relative_noise(self._rows.discount) * effects.largest_value * np.abs(steps)
        np.maximum(self._drift, moved, out=self._drift)
        self._age += 1

        self._key ^= int(self._keys[old] ^ self._keys[pair])
        is_repeat = self._key in self._seen
        if is_repeat:
            self._margin *= _CAUTION
            self._seen.clear()
        self._seen.add(self._key)
        if is_repeat or self._age >= self._pivots.patience or self._is_swamped(old, pair):
            self._refresh()

    def _is_swamped(self, old: int, new: int) -> bool:
        """Whether a reward has just been given up that dwarfs all those that are still chosen."""
        for rewards in self._rewards:
            dwarfed = abs(rewards[old]) / _SWAMPING
            if abs(rewards[new]) < dwarfed and abs(rewards[self.pairs]).max() < dwarfed:
                return True
        return False

    def _refresh(self) -> None:
        for row, rewards in enumerate(self._rewards):
            fresh = advantages(self._rows, rewards, self.pairs, self._pivots.times_q)
            self.lines[row], self._noise[row] = fresh.amounts, fresh.noise
            self.totals[row] = (self._start * fresh.values).sum()
        self._drift, self._age = np.zeros(2), 0


@kernel(allocates=False)
def _move_lines(lines: Floats, steps: Floats, changes: Floats) -> None:
    for row in range(2):
        step = steps[row]
        for pair in range(len(changes)):
            lines[row, pair] += step * changes[pair]


@kernel(allocates=False)
def _first_crossing(
    lines: Floats, noise: Floats, drift: Floats, margin: float, now: float, high: float
) -> tuple[int, float]:
    """The rising line that reaches 0 first, and where. If none does before `high`, -1 and `high`.

    Lines that rounding cannot tell from 0 at `now` cross there, and the steepest of them is first.
    """
    best, first, steepest = -1, high, 0.0
    for pair in range(lines.shape[1]):
        level, slope = lines[LEVEL, pair], lines[SLOPE, pair]
        if not slope > 0.0:
            continue
        level_noise = margin * (noise[LEVEL, pair] + drift[LEVEL])
        slope_noise = margin * (noise[SLOPE, pair] + drift[SLOPE])
        if slope <= slope_noise:
            continue
        if high < math.inf and level + high * slope <= level_noise + abs(high) * slope_noise:
            continue
        if now > -math.inf and level + now * slope >= -level_noise - abs(now) * slope_noise:
            if slope > steepest:
                best, first, steepest = pair, now, slope
        elif -level < first * slope and not steepest:
            best, first = pair, -level / slope
    return best, first
