"""Nature's choice for each pair. The error bound rests on these loops, so none uses `fastmath`.

Over a box or an L1 ball, the least expected value comes from filling the worst outcomes first.
"""

from typing import Any

import numpy as np

from gpi_lab.model.rows import EPSILON
from gpi_lab.runtime.error_free import two_sum
from gpi_lab.runtime.jit import helper, inlined, kernel, u64
from gpi_lab.runtime.prefetch import prefetch

_1, _AHEAD = u64(1), u64(32)
# Up to this many outcomes, comparing all with all beats a search, since it has no branches.
_NARROW = 12
# Multiples of the golden ratio pick pivots that no natural order of the values defeats.
_GOLDEN = 0.6180339887498949


@kernel(allocates=False)
def shortfalls(indptr: Any, entries: Any, out: Any) -> None:
    """Write 1 less the sum of each row, in twice the working precision."""
    for row in range(u64(len(out))):
        total, lost = 1.0, 0.0
        for k in range(u64(indptr[row]), u64(indptr[row + _1])):
            total, error = two_sum(total, -entries[k])
            lost += error
        out[row] = total + lost


@inlined
def _rooms_before(keys: Any, rooms: Any, count: Any, out: Any) -> None:
    """For each outcome, write the room of those that are filled before it. Ties go by position."""
    for k in range(count):
        key, room, before = keys[k], rooms[k], 0.0
        for other in range(k):
            is_ahead = 1.0 * (keys[other] <= key)
            before += rooms[other] * is_ahead
            out[other] += room * (1 - is_ahead)
        out[k] = before


@helper
def _last_filled(keys: Any, rooms: Any, count: Any, budget: float) -> tuple[float, float]:
    """The key at which the budget runs out, and what is left for it. This reorders the arrays."""
    share = 0.0
    while True:
        share = (share + _GOLDEN) % 1.0
        pivot, below, equal = keys[u64(share * count)], 0.0, 0.0
        for k in range(count):
            below += rooms[k] if keys[k] < pivot else 0.0
            equal += rooms[k] if keys[k] == pivot else 0.0
        is_too_high, kept = below > budget, u64(0)
        if not is_too_high and below + equal >= budget:
            return pivot, budget - below
        for k in range(count):
            key = keys[k]
            keys[kept], rooms[kept] = key, rooms[k]
            kept += u64(key < pivot if is_too_high else key > pivot)
        if not kept:
            return pivot, equal
        count, budget = kept, budget if is_too_high else budget - (below + equal)


@kernel(allocates=False)
def choose(start: int, stop: int, rows: Any, sets: Any, keyed: Any, space: Any, out: Any) -> float:
    """Write the probabilities and advantages of these states' pairs. Return the allowance.

    `keyed` has the values, with a last one of 0 for the end; `direction`, which is 1 if nature
    seeks low values and else -1; and the outcome that any pair may spill to, or else -1.

    An advantage is summed from differences of values, which are often far smaller than the values.
    The masses that decide who is filled are off by at most (k + 4) ε for k outcomes, and so the
    probabilities by twice that in all. The sum adds less than as much again.
    """
    state_ptr, rewards, discount = rows
    indptr, targets, lower, upper, leaks, budgets, shifts = sets
    values, direction, outside = keyed
    keys, rooms, spare_keys, spare_rooms = space
    probs, advantages = out
    allowance, final = 0.0, u64(len(targets) - 1)
    for state in range(u64(start), u64(stop)):
        own = values[state]
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            first = u64(indptr[pair])
            count, worst, least = u64(indptr[pair + _1]) - first, u64(0), np.inf
            for k in range(count):
                prefetch(values, targets[min(first + k + _AHEAD, final)])
                keys[k] = key = direction * values[targets[first + k]]
                rooms[k] = upper[first + k] - (lower[first + k] if len(lower) else 0.0)
                worst, least = k if key < least else worst, min(least, key)
            spill = min(shifts[pair], budgets[pair]) if len(shifts) else 0.0
            budget, last, left = budgets[pair] - spill, 0.0, 0.0
            if count > _NARROW:
                for k in range(count):
                    spare_keys[k], spare_rooms[k] = keys[k], rooms[k]
                last, left = _last_filled(spare_keys, spare_rooms, count, budget)
            else:
                _rooms_before(keys, rooms, count, spare_rooms)
            total = farthest = 0.0
            for k in range(count):
                key = keys[k]
                if count <= _NARROW:
                    given = min(max(budget - spare_rooms[k], 0.0), rooms[k])
                elif key == last:
                    given = min(left, rooms[k])
                    left -= given
                else:
                    given = rooms[k] if key < last else 0.0
                probs[first + k] = given = given + (lower[first + k] if len(lower) else 0.0)
                difference = direction * key - own
                total, farthest = total + given * difference, max(farthest, abs(difference))
            if spill:
                difference = (direction * least if outside < 0 else values[outside]) - own
                total, farthest = total + spill * difference, max(farthest, abs(difference))
                if outside < 0:
                    probs[first + worst] += spill
            drained = ((1 - discount) + discount * leaks[pair]) * own
            advantages[pair] = (rewards[pair] - drained) + discount * total
            rounded = (count + 4) * farthest + ((1 - discount) + abs(leaks[pair])) * abs(own)
            allowance = max(allowance, rounded)
    return 4 * EPSILON * allowance
