"""Kernels for a Q that is held as stored columns, with one correction for each later switch."""

from typing import Any

from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.resolvent.pointers import Pointer, add_scaled, at, copy
from gpi_lab.resolvent.switching import (
    ENDLESS,
    NO_BOUNDS,
    best_candidate,
    correct,
    expect,
    find_candidates,
    noise,
    swamps,
    table_of,
)
from gpi_lab.runtime.jit import helper, i64, kernel

# Why `advance` returned, besides `ENDLESS`.
PAUSED, MISSING, FULL, DRIFTED, SWAMPED = range(5)
# The entries of its `counts`: corrections pending, switches since Q was computed, columns read.
PENDING, AGE, READS = range(3)

# Q is computed afresh before a column's error can change a gain by more than this share.
GAIN_ACCURACY = 1e-8


@helper
def _bounds(values: Pointer, n: int, discount: float, least_sum: float) -> tuple[float, float]:
    """What no discounted row times the values exceeds, and what its rounding noise does not."""
    low = top = values[0]
    for state in range(1, n):
        low = values[state] if values[state] < low else low
        top = values[state] if values[state] > top else top
    slack = 8 * n * EPSILON * max(top, -low)
    return discount * top * (1.0 if top > 0 else least_sum) + slack, slack


@kernel(allocates=False)
def advance(
    arrays: Any,
    least_sum: float,
    margin: float,
    visits: Ints,
    position: int,
    stop: int,
    pairs: Ints,
    live_values: Floats,
    store: Floats,
    slots: Ints,
    last_reads: Ints,
    corrections: Floats,
    swaps: Ints,
    switched: Ints,
    gains: Floats,
    counts: Ints,
    space: Floats,
) -> tuple[int, int]:
    """Make GPI's choice at `visits[position:stop]`. Returns why it stopped, and where.

    State s has its column, as it was before the corrections, in row `slots[s]` of `store`.
    """
    n, state_ptr = len(pairs), arrays[0]
    table, values, advantages = table_of(arrays, n), at(live_values, 0), at(space, 0)
    # Finding the largest value pays only if it can spare several rows.
    skips = (stop - position) * len(arrays[3]) > 4 * n * n
    bounds = _bounds(values, n, arrays[5], least_sum) if skips else NO_BOUNDS
    for place in range(position, stop):
        state, n_pending = visits[place], counts[PENDING]
        first, last, current = i64(state_ptr[state]), i64(state_ptr[state + 1]), pairs[state]
        if not find_candidates(
            table, first, last, current, values, bounds, margin, 0.0, advantages
        ):
            continue
        if n_pending == len(gains):
            return FULL, place
        if slots[state] < 0:
            return MISSING, place
        counts[READS] += 1
        last_reads[slots[state]] = counts[READS]
        column = at(corrections, n_pending * n)
        copy(column, at(store, slots[state] * n), n)
        correct(table, column, n, at(corrections, 0), at(swaps, 0), n_pending)
        best, denominator = best_candidate(table, first, last, current, column, advantages)
        # Row s of (I - γP) q_s is 1. What it misses, D misses too.
        defect = abs(column[state] - expect(table, current, column) - 1.0)
        allowed = GAIN_ACCURACY * denominator + 64 * EPSILON * column[state]
        if counts[AGE] and (best == ENDLESS or not defect <= allowed):
            return DRIFTED, place
        if best == ENDLESS:
            return ENDLESS, place
        scale = 1.0 / denominator
        for k in range(n):
            column[k] *= scale
        add_scaled(values, column, advantages[best - first], n)
        gains[n_pending], switched[n_pending] = column[state] * advantages[best - first], state
        swaps[2 * n_pending], swaps[2 * n_pending + 1], pairs[state] = current, best, best
        counts[PENDING] += 1
        counts[AGE] += 1
        if swamps(gains[n_pending], values, n):
            return SWAMPED, place + 1
        if skips:
            bounds = _bounds(values, n, arrays[5], least_sum)
    return PAUSED, stop


@kernel(allocates=False)
def apply_corrections(
    arrays: Any, vector: Floats, corrections: Floats, swaps: Ints, count: int
) -> None:
    """Bring a product with the stored Q up to date."""
    n = len(vector)
    correct(table_of(arrays, n), at(vector, 0), n, at(corrections, 0), at(swaps, 0), count)


@kernel(allocates=False)
def residuals(arrays: Any, pairs: Ints, values: Floats, out: Floats) -> float:
    """Write r + γPV - V for the chosen pairs. Returns the largest, in units of rounding noise."""
    table = table_of(arrays, len(values))
    worst = top = 0
    for state in range(len(values)):
        out[state] = table[3][pairs[state]] + expect(table, pairs[state], at(values, 0))
        out[state] -= values[state]
        worst = state if abs(out[state]) > abs(out[worst]) else worst
        top = state if abs(values[state]) > abs(values[top]) else top
    unit = max(noise(table, pairs[worst], at(values, 0)), EPSILON * abs(values[top]))
    return abs(out[worst]) / unit if unit else 0.0


@kernel(allocates=False)
def row_products(arrays: Any, first: int, vector: Floats, out: Floats) -> None:
    """Write γ P(pair) · vector for as many pairs from `first` as `out` has room for."""
    table = table_of(arrays, len(vector))
    for k in range(len(out)):
        out[k] = expect(table, first + k, at(vector, 0))
