"""GPI's choice of action at one state, which every way of holding Q shares.

Switching state s to action a adds `q_s * advantage / D` to the values, where q_s is column s of
Q and `D = 1 - γ (P(s,a) - P(s,π(s))) · q_s`. A state with no advantage needs no column.
"""

import math
from typing import Any, NamedTuple, TypeAlias

from gpi_lab.bellman import ties
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.resolvent.pointers import Pointer, add_scaled, at, long_dot
from gpi_lab.runtime.jit import helper, i64

# Pointers to CSR rows and their rewards, the discount, and the length of a row with no gaps.
Table: TypeAlias = tuple[Pointer, Pointer, Pointer, Pointer, float, int]

# Chosen in place of a pair when a candidate's D is not positive, which takes a discount of 1: the
# switch would close a loop that never ends.
ENDLESS = -1

NO_BOUNDS = math.inf, math.inf

# A gain this many times some value spoils half of that value's digits.
_SWAMPING_RATIO = 2.0**24


class Switches(NamedTuple):
    """Switches in the order made: the states, their old and new pairs, and the gains."""

    states: Ints
    old: Ints
    new: Ints
    gains: Floats


@helper
def table_of(arrays: Any, full_row: int) -> Table:
    """The table of `Rows.arrays`."""
    _, indptr, indices, probs, rewards, discount = arrays
    return at(indptr, 0), at(indices, 0), at(probs, 0), at(rewards, 0), discount, full_row


@helper
def expect(table: Table, pair: int, vector: Pointer) -> float:
    """γ P(pair) · vector"""
    indptr, indices, probs, _, discount, full_row = table
    start, stop = i64(indptr[pair]), i64(indptr[pair + 1])
    if stop - start == full_row:
        return discount * long_dot(at(probs, start), vector, full_row)
    total = 0.0
    while start < stop:
        total += probs[start] * vector[indices[start]]
        start += 1
    return discount * total


@helper
def noise(table: Table, pair: int, values: Pointer) -> float:
    """The rounding error to expect in a pair's action value."""
    indptr, indices, probs, rewards, _, _ = table
    return ties.noise(pair, indptr, indices, probs, rewards, values)


@helper
def find_candidates(
    table: Table,
    first: int,
    last: int,
    current: int,
    values: Pointer,
    bounds: tuple[float, float],
    margin: float,
    floor: float,
    advantages: Pointer,
) -> bool:
    """Whether any of pairs first:last has an advantage above `margin` times its noise.

    Writes those advantages, and 0 for the other pairs. `floor` adds to the noise. `bounds` spare
    reading rows: no γ P · values exceeds the first, and no row's noise from the values the second.
    """
    rewards, (reach, loudest) = table[3], bounds
    current_value = rewards[current] + expect(table, current, values)
    found = False
    for pair in range(first, last):
        advantages[pair - first] = 0.0
        if pair == current or rewards[pair] + reach <= current_value:
            continue
        advantage = rewards[pair] + expect(table, pair, values) - current_value
        if not advantage > 0.0:
            continue
        most = 2 * loudest + EPSILON * (abs(rewards[pair]) + abs(rewards[current]))
        if advantage > margin * (floor + most) or advantage > margin * (
            floor + noise(table, pair, values) + noise(table, current, values)
        ):
            advantages[pair - first] = advantage
            found = True
    return found


@helper
def correct(
    table: Table, vector: Pointer, length: int, corrections: Pointer, swaps: Pointer, count: int
) -> None:
    """Turn Q x into the same product after `count` switches, by Sherman-Morrison's formula.

    For switch k, `corrections` has the row q_s / D, and `swaps` the old pair and the new.
    """
    for k in range(count):
        weight = expect(table, swaps[2 * k + 1], vector) - expect(table, swaps[2 * k], vector)
        if weight != 0.0:
            add_scaled(vector, at(corrections, k * length), weight, length)


@helper
def swamps(gain: float, values: Pointer, count: int) -> bool:
    """Whether the rounding of a switch with this gain may have spoiled the smallest values."""
    threatened = abs(gain) / _SWAMPING_RATIO
    if threatened > 1.0:
        for k in range(count):
            if abs(values[k]) < threatened:
                return True
    return False


@helper
def best_candidate(
    table: Table, first: int, last: int, current: int, column: Pointer, advantages: Pointer
) -> tuple[int, float]:
    """The first candidate with the greatest gain, and its D."""
    current_returns = expect(table, current, column)
    best, best_step, best_denominator = current, -1.0, 1.0
    for pair in range(first, last):
        if advantages[pair - first] > 0.0:
            returns = expect(table, pair, column)
            denominator = 1.0 - (returns - current_returns)
            if not denominator > 16 * EPSILON * (1 + returns):
                return ENDLESS, denominator
            step = advantages[pair - first] / denominator
            if step > best_step:
                best, best_step, best_denominator = pair, step, denominator
    return best, best_denominator
