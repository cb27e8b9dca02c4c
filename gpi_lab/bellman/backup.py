"""The Bellman backup TV, and the greedy policy that comes with it."""

from typing import NamedTuple

import numpy as np

from gpi_lab.bellman import kernels
from gpi_lab.bellman.ties import noise_ceiling
from gpi_lab.model.rows import EPSILON, WIDE_ROW, Floats, Ints, Rows, frozen
from gpi_lab.runtime.prefetch import jumps_far
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

_NO_RIVALS = np.empty(0)
_NO_POLICY = np.empty(0, dtype=np.int64)


class Backup(NamedTuple):
    """What one pass found out about TV - V."""

    low: float
    high: float
    policy_low: float  # The least entry of T^π V - V, for the policy as it came in.
    switches: int

    @property
    def residual(self) -> float:
        return max(self.high, -self.low)


def extent(values: Floats) -> tuple[float, float]:
    """The least and the greatest entry; NaN if any entry is."""
    if not len(values):
        return np.inf, -np.inf
    return float(np.minimum.reduce(values)), float(np.maximum.reduce(values))


def magnitude(values: Floats) -> float:
    """The largest absolute entry."""
    least, greatest = extent(values)
    return max(-least, greatest)


def row_error(rows: Rows, size: float) -> float:
    """A bound on the rounding error of any discounted row times values no larger than `size`."""
    return (rows.widest + 4) * EPSILON * size


def typical_noise(rows: Rows, size: float) -> float:
    """The residual that rounding usually leaves in exact values no larger than `size`."""
    return EPSILON * size * (2 + rows.widest**0.5 / 2)


def future_ceiling(rows: Rows, least: float, greatest: float) -> float:
    """A number that no discounted row times values in this range exceeds, exact or as computed.

    So a pair whose reward plus this ceiling is below the best so far need not be read.
    """
    top = greatest * (rows.greatest_sum if greatest > 0 else rows.least_sum)
    return rows.discount * top + row_error(rows, max(-least, greatest))


def far_or_none(rows: Rows, n_values: int) -> bool | None:
    """Whether the rows jump far, or None if they are all narrow as well as near.

    For None, numba compiles a loop with neither branch, so its variables fit in registers.
    """
    far = jumps_far(rows.indices, n_values)
    return far if far or rows.widest >= WIDE_ROW else None


def backup(
    rows: Rows,
    values: Floats,
    policy: Ints,
    out: Floats,
    *,
    chosen: Ints | None = None,
    keep_ties: bool = True,
    rivals: Floats = _NO_RIVALS,
    drift: float = 0.0,
    skips: bool | None = None,
) -> Backup:
    """Write TV to `out`, and improve `policy`: in place, or into `chosen`.

    With `keep_ties`, a state switches only if the advantage exceeds the rounding noise of its
    terms. Without, it takes the first of its best actions, whatever `policy` held.

    With `rivals`, all pairs of state s but one are taken to be worth at most `rivals[s] + drift`.
    So if the policy's pair is worth more, no other is read. Each state whose other pairs are looked
    at leaves a new such bound there.

    A sample of states decides whether skipping pairs pays, unless `skips` says.
    """
    values = frozen(values)
    least, greatest = extent(values)
    most_noise = noise_ceiling(rows, max(-least, greatest)) if keep_ties else -np.inf
    inputs = rows.arrays, values, policy, (future_ceiling(rows, least, greatest), rivals, drift)
    outputs = policy if chosen is None else chosen, out
    cost, far = kernels.skipping_cost(*inputs), far_or_none(rows, len(values))
    loop, work = kernels.backup_all, len(rows.probs) + len(rows.rewards)
    if skips or (skips is None and cost < 1):
        loop, work, far = kernels.backup_promising, int(cost * work), bool(far)
    parts = over_ranges(loop, rows.n_states, work, far, *inputs, most_noise, *outputs)
    lows, highs, policy_lows, switches, reads = zip(*parts, strict=True)
    tally.nonzeros += sum(reads)
    return Backup(min(lows), max(highs), min(policy_lows), sum(switches))


def action_values(rows: Rows, values: Floats, out: Floats | None = None) -> Floats:
    """Reward plus discounted expected value, for each pair. For a chain, this is one step."""
    out = np.empty(len(rows.rewards)) if out is None else out
    arguments = rows.arrays, jumps_far(rows.indices, len(values)), frozen(values), out
    over_ranges(kernels.score_all, len(out), len(rows.probs), *arguments)
    tally.nonzeros += len(rows.probs)
    return out


def policy_step(
    rows: Rows, policy: Ints | None, values: Floats, out: Floats
) -> tuple[float, float]:
    """Write T^π V to `out`, and return the range of its change. A chain needs no policy."""
    n = rows.n_states
    work = n + len(rows.probs) * n // len(rows.rewards)
    positions = _NO_POLICY if policy is None else policy
    arguments = rows.arrays, jumps_far(rows.indices, len(values)), positions, frozen(values), out
    parts = over_ranges(kernels.policy_step, n, work, *arguments)
    lows, highs, reads = zip(*parts, strict=True)
    tally.nonzeros += sum(reads)
    return min(lows), max(highs)


def best_positions(rows: Rows, scores: Floats) -> Ints:
    """In each state, the first position with the highest of the scores per pair."""
    out = np.empty(rows.n_states, dtype=np.int64)
    over_ranges(kernels.best_positions, len(out), len(scores), rows.state_ptr, frozen(scores), out)
    return out
