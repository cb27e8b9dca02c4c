"""The work inside one leaf, whose rows number its own states first and then its exits."""

from typing import Any

from gpi_lab.model.rows import EPSILON
from gpi_lab.resolvent.matrices import invert
from gpi_lab.resolvent.pointers import Pointer, add_scaled, at, clear, copy, dot
from gpi_lab.resolvent.switching import (
    ENDLESS,
    NO_BOUNDS,
    Table,
    best_candidate,
    correct,
    find_candidates,
    swamps,
)
from gpi_lab.runtime.jit import helper, i64

# Where values are offsets from a base, advantages carry the rounding of two rows times that base.
_BASE_NOISE = 4 * EPSILON


@helper
def summarise(
    leaf: Any, table: Table, chosen: Pointer, states: Pointer, maps: Pointer, work: Pointer
) -> None:
    """Write the leaf's maps under the chosen pairs. All its states count as its bridge."""
    indptr, columns, probs, rewards, discount, _ = table
    size, width = leaf.last - leaf.first, leaf.n_exits + 1
    system, solved = work, at(maps, leaf.bridge_map)
    clear(system, size * size)
    clear(solved, size * width)
    for i in range(size):
        pair, row, right = chosen[leaf.first + i], at(system, i * size), at(solved, i * width)
        for k in range(indptr[pair], indptr[pair + 1]):
            if columns[k] < size:
                row[columns[k]] = discount * probs[k]
            else:
                right[columns[k] - size] = discount * probs[k]
        right[width - 1] = rewards[pair]
        # Substitute the earlier rows, so that this one depends on later states alone.
        for j in range(i):
            if row[j] != 0.0:
                add_scaled(at(row, j + 1), at(system, j * size + j + 1), row[j], size - j - 1)
                add_scaled(right, at(solved, j * width), row[j], width)
        scale = 1.0 / (1.0 - row[i])
        for j in range(i + 1, size):
            row[j] *= scale
        for j in range(width):
            right[j] *= scale
    for i in range(size - 2, -1, -1):
        for j in range(i + 1, size):
            if system[i * size + j] != 0.0:
                add_scaled(
                    at(solved, i * width), at(solved, j * width), system[i * size + j], width
                )
    for i in range(leaf.n_entries):
        state = states[leaf.entries + i] - leaf.first
        copy(at(maps, leaf.map + i * width), at(solved, state * width), width)


@helper
def gather(leaf: Any, states: Pointer, values: Pointer, local: Pointer) -> None:
    """Copy the values of the leaf's states and exits."""
    size = leaf.last - leaf.first
    copy(local, at(values, leaf.first), size)
    for k in range(leaf.n_exits):
        local[size + k] = values[states[leaf.exits + k]]


@helper
def is_improvable(
    leaf: Any,
    table: Table,
    state_ptr: Pointer,
    chosen: Pointer,
    local: Pointer,
    margin: float,
    base: Pointer,
    work: Pointer,
) -> bool:
    """Whether any of the leaf's states has a candidate under the gathered values."""
    for state in range(leaf.first, leaf.last):
        first, last = i64(state_ptr[state]), i64(state_ptr[state + 1])
        floor = _BASE_NOISE * abs(base[state])
        if find_candidates(
            table, first, last, chosen[state], local, NO_BOUNDS, margin, floor, work
        ):
            return True
    return False


@helper
def _extend(
    leaf: Any, outside: Pointer, states: Pointer, vector: Pointer, unit: float, work: Pointer
) -> None:
    """Continue a vector to the exits. `unit` is 1 for values, and 0 for a column of Q."""
    count = leaf.n_entries
    for k in range(count):
        work[k] = vector[states[leaf.entries + k] - leaf.first]
    for i in range(leaf.n_exits):
        row = at(outside, i * (count + 1))
        vector[leaf.last - leaf.first + i] = dot(row, work, count) + unit * row[count]


@helper
def _restrict(
    leaf: Any,
    outside: Pointer,
    table: Table,
    chosen: Pointer,
    states: Pointer,
    block: Pointer,
    local: Pointer,
    work: Pointer,
) -> None:
    """Write Q among the leaf's states to `block`, and the values to `local`."""
    indptr, columns, probs, rewards, discount, _ = table
    size, count = leaf.last - leaf.first, leaf.n_entries
    entries, earned, returns = at(states, leaf.entries), work, at(work, size)
    clear(block, size * size)
    for i in range(size):
        pair, row = chosen[leaf.first + i], at(block, i * size)
        clear(returns, count + 1)
        for k in range(indptr[pair], indptr[pair + 1]):
            if columns[k] < size:
                row[columns[k]] = -discount * probs[k]
            else:
                onward = at(outside, (columns[k] - size) * (count + 1))
                add_scaled(returns, onward, discount * probs[k], count + 1)
        for k in range(count):
            row[entries[k] - leaf.first] -= returns[k]
        row[i] += 1.0
        earned[i] = rewards[pair] + returns[count]
    invert(block, size, returns)
    for i in range(size):
        local[i] = dot(at(block, i * size), earned, size)
    _extend(leaf, outside, states, local, 1.0, work)


@helper
def improve(
    leaf: Any,
    outside: Pointer,
    table: Table,
    state_ptr: Pointer,
    chosen: Pointer,
    states: Pointer,
    values: Pointer,
    margin: float,
    base: Pointer,
    gains: Pointer,
    work: Pointer,
    slots: Pointer,
) -> int:
    """Run Algorithm 1 over the leaf's states, given the map of everything outside it.

    Returns the number of switches, or `ENDLESS`.
    """
    size = leaf.last - leaf.first
    length = size + leaf.n_exits
    local, block = work, at(work, length)
    corrections = at(block, size * size)
    advantages = at(corrections, size * length)
    _restrict(leaf, outside, table, chosen, states, block, local, advantages)
    switches = pending = 0
    for i in range(size):
        state = leaf.first + i
        first, last, current = i64(state_ptr[state]), i64(state_ptr[state + 1]), chosen[state]
        floor = _BASE_NOISE * abs(base[state])
        if not find_candidates(
            table, first, last, current, local, NO_BOUNDS, margin, floor, advantages
        ):
            continue
        column = at(corrections, pending * length)
        for j in range(size):
            column[j] = block[j * size + i]
        _extend(leaf, outside, states, column, 0.0, at(advantages, last - first))
        correct(table, column, length, corrections, slots, pending)
        best, denominator = best_candidate(table, first, last, current, column, advantages)
        if best == ENDLESS:
            return ENDLESS
        for j in range(length):
            column[j] /= denominator
        add_scaled(local, column, advantages[best - first], length)
        gains[state] = column[i] * advantages[best - first]
        chosen[state] = best
        slots[2 * pending], slots[2 * pending + 1] = current, best
        switches += 1
        pending += 1
        if swamps(gains[state], local, length):
            _restrict(leaf, outside, table, chosen, states, block, local, advantages)
            pending = 0
    if switches:
        copy(at(values, leaf.first), local, size)
    return switches
