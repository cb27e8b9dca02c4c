"""The compiled steps that are the same for every grid model. They read only tables."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpi_lab.model.rows import EPSILON
from gpi_lab.runtime.jit import helper, i64, inlined, intrinsic, kernel, u64

# So many sums are made at once, in four registers of AVX2.
LANES = 16
# So many actions are tested at once for whether any of them can be the best.
_STRETCH = u64(256)
_1 = u64(1)


@intrinsic
def _sum_lanes(_: Any, *kinds: Any) -> Any:
    """`(targets, probs, first, end, table, column, out)`: a row times some columns of a table."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = [cgutils.unpack_tuple(builder, given[0])[at] for at in range(len(kinds[0]))]
        targets, probs, table, out = (
            context.make_array(kinds[0][at])(context, builder, parts[at]) for at in (0, 1, 4, 6)
        )
        first, end, column = parts[2], parts[3], parts[5]
        vector = ir.VectorType(ir.DoubleType(), LANES)
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        width = builder.extract_value(table.shape, 1)
        total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
        with cgutils.for_range(builder, end, start=first) as loop:
            target = builder.sext(builder.load(builder.gep(targets.data, [loop.index])), width.type)
            address = builder.gep(table.data, [builder.add(builder.mul(target, width), column)])
            values = builder.load(builder.bitcast(address, vector.as_pointer()), align=8)
            weight = builder.load(builder.gep(probs.data, [loop.index]))
            weights = builder.insert_element(ir.Constant(vector, None), weight, ir.IntType(32)(0))
            weights = builder.shuffle_vector(weights, weights, everywhere)
            product = builder.fmul(weights, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        address = builder.bitcast(builder.gep(out.data, [column]), vector.as_pointer())
        builder.store(builder.load(total), address, align=8)

    kinds = (types.StarArgTuple.from_types(kinds),)
    return types.void(*kinds), generate


@helper
def _row_times(indptr: Any, targets: Any, probs: Any, row: Any, table: Any, place: Any) -> float:
    total = 0.0
    for k in range(u64(indptr[row]), u64(indptr[row + 1])):
        total += probs[k] * table[u64(targets[k]), u64(place)]
    return total


@kernel(allocates=False)
def sum_rows(indptr: Any, targets: Any, probs: Any, table: Any, out: Any) -> None:
    """out = D · table."""
    width = table.shape[1]
    for row in range(len(out)):
        if width % LANES:
            for place in range(width):
                out[row, place] = _row_times(indptr, targets, probs, row, table, place)
        else:
            first, end = i64(indptr[row]), i64(indptr[row + 1])
            for column in range(0, width, LANES):
                _sum_lanes(targets, probs, first, end, table, column, out[row])


@helper
def _corner(corner: int, fractions: Any, steps: Any, pair: Any) -> tuple[float, int]:
    """The weight of one of the points around a next state, and what it adds to f."""
    weight, offset = 1.0, 0
    for axis in range(len(steps)):
        if corner >> axis & 1:
            weight *= fractions[axis, pair]
            offset += steps[axis]
        else:
            weight *= 1 - fractions[axis, pair]
    return weight, offset


@kernel(allocates=False)
def look_up(lookups: Any, steps: Any, slab: Any, table: Any, summed: bool, out: Any) -> None:
    """Each pair's expectation. `table` holds the values, or their sums for each row if `summed`."""
    rows, places, fractions = lookups
    indptr, targets, probs, _ = slab
    # Besides -1, shared lookups have rows that the last slab lacks.
    n_rows = u64(len(indptr) - 1)
    if summed and not len(steps):
        for pair in range(len(out)):
            row = u64(i64(rows[pair]))
            out[pair] = table[row, u64(places[pair])] if row < n_rows else 0.0
        return
    for pair in range(len(out)):
        total, row = 0.0, u64(i64(rows[pair]))
        for corner in range(1 << len(steps) if row < n_rows else 0):
            weight, offset = _corner(corner, fractions, steps, pair)
            place = places[pair] + offset
            if summed:
                total += weight * table[u64(row), u64(place)]
            elif weight:
                total += weight * _row_times(indptr, targets, probs, i64(row), table, place)
        out[pair] = total


@kernel(allocates=False)
def normalise(indptr: Any, probs: Any) -> None:
    """Take the rounding of many products out of each row's sum."""
    for row in range(len(indptr) - 1):
        entries, total = range(u64(indptr[row]), u64(indptr[row + 1])), 0.0
        for k in entries:
            total += probs[k]
        for k in entries:
            probs[k] /= total


@kernel(allocates=False)
def add_row_terms(counts: Any, starts: Any, rows: Any, row_terms: Any, rewards: Any) -> None:
    pair = u64(0)
    for segment in range(len(counts)):
        for at in range(u64(starts[segment]), u64(starts[segment] + counts[segment])):
            if rows[at] >= 0 and rewards[pair] != -np.inf:
                term = row_terms[u64(rows[at])]
                rewards[pair] = term if term == -np.inf else rewards[pair] + term
            pair += _1


@kernel(allocates=False)
def find_runs(counts: Any, starts: Any, lookups: Any, shape: Any, out: Any) -> bool:
    """Whether each segment looks up consecutive entries of a table of sums. `out` says where."""
    rows, places, _ = lookups
    n_rows, width = shape
    for segment in range(len(counts)):
        is_set, out[segment] = False, 0
        for action in range(counts[segment]):
            at = u64(starts[segment] + action)
            if rows[at] >= 0:
                begin = i64(rows[at]) * width + places[at] - action
                if is_set and begin != out[segment]:
                    return False
                is_set, out[segment] = True, begin
        if not 0 <= out[segment] <= n_rows * width - counts[segment]:
            return False
    return True


@kernel(allocates=False)
def choose(segments: Any, rewards: Any, ahead: Any, starts: Any, policy: Any, found: Any) -> None:
    """Find the first best action of each segment. Its value is NaN if any action's is."""
    states, firsts, counts, _ = segments
    best_values, best_actions, held_values = found
    end = u64(0)
    for segment in range(len(states)):
        state, count, start = u64(states[segment]), u64(counts[segment]), u64(starts[segment])
        begin, end = end, end + count
        # Only a value as good as the held action's matters, and few actions have one.
        held, floor = u64(policy[state] - firsts[segment]), -np.inf
        if held < count:
            floor = held_values[state] = rewards[begin + held] + ahead[start + held]
            if count <= _STRETCH and _rivals(rewards, begin, ahead, start, count, floor) == 1:
                best_values[state], best_actions[state] = floor, policy[state]
                continue
        best, choice, faults = -np.inf, u64(0), 0
        for low in range(u64(0), count, _STRETCH):
            low, length = u64(low), min(_STRETCH, count - u64(low))
            if count <= _STRETCH or _rivals(
                rewards, begin + low, ahead, start + low, length, floor
            ):
                for action in range(low, low + length):
                    value = rewards[begin + action] + ahead[start + action]
                    faults += value != value
                    choice = action if value > best else choice
                    best = value if value > best else best
                floor = max(floor, best)
        best_values[state] = np.nan if faults else best
        best_actions[state] = firsts[segment] + i64(choice)


@inlined
def _rivals(rewards: Any, begin: Any, ahead: Any, start: Any, count: Any, floor: float) -> int:
    """How many of some actions are not worth less than `floor`. This loop is vectorised."""
    rivals = 0
    for action in range(count):
        rivals += not rewards[begin + action] + ahead[start + action] < floor
    return rivals


@kernel(allocates=False)
def switch(
    start: int, stop: int, found: Any, values: Any, noise: float, policy: Any, chosen: Any
) -> tuple[float, float, float, int]:
    """Take each best action whose lead is above the noise. Return the fields of a `Backup`."""
    best_values, best_actions, held_values = found
    low, high, held_low, switches = np.inf, -np.inf, np.inf, 0
    for state in range(u64(start), u64(stop)):
        best, held = best_values[state], held_values[state]
        low, high = min(low, best - values[state]), max(high, best - values[state])
        held_low = min(held_low, held - values[state])
        is_better = best - held > noise + 2 * EPSILON * abs(best)
        action = best_actions[state] if is_better else policy[state]
        switches += action != policy[state]
        chosen[state] = action
    return low, high, held_low, switches


@kernel(allocates=False)
def count_entries(starts: Any, lookups: Any, steps: Any, indptr: Any, out: Any) -> None:
    """How many next states each of some pairs has."""
    rows, _, fractions = lookups
    for pair in range(len(starts)):
        at, corners = starts[pair], 0
        for corner in range(1 << len(steps)):
            corners += _corner(corner, fractions, steps, at)[0] > 0
        out[pair] = corners * (indptr[rows[at] + 1] - indptr[rows[at]])


@kernel(allocates=False)
def write_entries(
    starts: Any, lookups: Any, steps: Any, slab: Any, offsets: Any, begins: Any, out: Any
) -> None:
    """Write the next states and probabilities of some pairs, each from its place in `begins`."""
    rows, places, fractions = lookups
    indptr, targets, probs, _ = slab
    random_offsets, certain_offsets = offsets
    states, chances = out
    for pair in range(len(starts)):
        at, entry = starts[pair], u64(begins[pair])
        for corner in range(1 << len(steps)):
            weight, offset = _corner(corner, fractions, steps, at)
            certain = certain_offsets[places[at] + offset]
            for k in range(u64(indptr[rows[at]]), u64(indptr[rows[at] + 1])):
                if weight > 0:
                    states[entry] = certain + random_offsets[u64(targets[k])]
                    chances[entry] = weight * probs[k]
                    entry += _1
