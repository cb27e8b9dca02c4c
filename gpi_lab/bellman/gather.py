"""Copy a policy's rows next to each other, so that evaluating it reads nothing else."""

from typing import Any

import numpy as np

from gpi_lab.model.rows import WIDE_ROW, Floats, Indices, Ints, Mask, Rows, as_indices, frozen
from gpi_lab.runtime.jit import i64, inlined, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, fetch_row
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

_1, _AHEAD = u64(1), u64(AHEAD)
_UNCHANGED = np.empty(0, dtype=np.uint32)


@inlined
def mark_unsorted(first: int, end: int, indices: Any, probs: Any) -> None:
    """Make sure that a row which may be unsorted does not pass for one without gaps."""
    last = end - 1
    if end - first >= WIDE_ROW and i64(indices[last]) - i64(indices[first]) == last - first:
        indices[first], indices[last] = indices[last], indices[first]
        probs[first], probs[last] = probs[last], probs[first]


@kernel(allocates=False)
def _row_starts(indptr: Any, pairs: Any, starts: Any) -> None:
    starts[0] = total = 0
    for row in range(len(pairs)):
        pair = u64(pairs[row])
        total += i64(indptr[pair + _1] - indptr[pair])
        starts[row + 1] = total


@kernel(allocates=False)
def _copy_rows(
    start: int,
    stop: int,
    indptr: Any,
    indices: Any,
    probs: Any,
    rewards: Any,
    pairs: Any,
    rank: Any,
    starts: Any,
    new_indices: Any,
    new_probs: Any,
    new_rewards: Any,
) -> None:
    for row in range(u64(start), u64(stop)):
        if row + _AHEAD < len(pairs):
            fetch_row(u64(pairs[row + _AHEAD]), indptr, indices, probs, rewards)
        pair, place = u64(pairs[row]), u64(starts[row])
        new_rewards[row] = rewards[pair]
        for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
            new_indices[place] = rank[indices[k]] if len(rank) else indices[k]
            new_probs[place] = probs[k]
            place += _1
        if len(rank):
            mark_unsorted(i64(starts[row]), i64(place), new_indices, new_probs)


def row_starts(rows: Rows, pairs: Ints) -> Indices:
    """Where each of these pairs' rows starts, and the last ends, when they are put together."""
    starts = np.empty(len(pairs) + 1, dtype=np.uint32)
    _row_starts(rows.indptr, pairs, starts)
    return frozen(starts)


def picked_rows(rows: Rows, pairs: Ints, rank: Indices = _UNCHANGED) -> Rows:
    """The given pairs' rows and rewards, as if each were the only pair of a state.

    With `rank`, each transition to state s leads to `rank[s]` instead.
    """
    starts = row_starts(rows, pairs)
    size = int(starts[-1])
    parts: tuple[Any, ...] = np.empty(size, dtype=np.uint32), np.empty(size), np.empty(len(pairs))
    over_ranges(_copy_rows, len(pairs), size, *rows.arrays[1:5], pairs, rank, starts, *parts)
    tally.nonzeros += size
    state_ptr = np.arange(len(pairs) + 1, dtype=np.uint32)
    indices, probs, rewards = (frozen(part) for part in parts)
    return Rows(frozen(state_ptr), starts, indices, probs, rewards, *rows[5:])


def policy_chain(rows: Rows, policy: Ints) -> Rows:
    """The Markov chain that a policy, given as positions, makes of a model."""
    return picked_rows(rows, rows.state_ptr[:-1] + policy)


@kernel(allocates=False)
def _list_pairs(state_ptr: Any, order: Any, new_ptr: Any, pairs: Any, rank: Any) -> None:
    new_ptr[0] = count = 0
    for place in range(len(order)):
        rank[order[place]] = place
        for pair in range(state_ptr[order[place]], state_ptr[order[place] + _1]):
            pairs[count] = pair
            count += 1
        new_ptr[place + 1] = count


def renumbered(rows: Rows, order: Indices) -> tuple[Rows, Indices]:
    """A copy of the model in which state i is the old `order[i]`, and each old state's number."""
    state_ptr, rank = np.empty_like(rows.state_ptr), np.empty_like(order)
    pairs = np.empty(len(rows.rewards), dtype=np.int64)
    _list_pairs(rows.state_ptr, order, state_ptr, pairs, rank)
    return picked_rows(rows, pairs, rank)._replace(state_ptr=frozen(state_ptr)), rank


@kernel
def _mix_rows(
    start: int, stop: int, rows: Any, weights: Any, least: float, widths: Any
) -> tuple[Any, Any]:
    state_ptr, indptr, indices, probs, _, _ = rows
    room = indptr[state_ptr[stop]] - indptr[state_ptr[start]]  # Unused pages cost nothing.
    new_indices, new_probs = np.empty(room, np.uint32), np.empty(room)
    after = np.zeros(len(widths), np.uint32)  # For each state, the end of its latest entry.
    size = u64(0)
    for state in range(u64(start), u64(stop)):
        first = size
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            weight = weights[pair]
            if weight <= least:
                continue
            for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                target = indices[k]
                if after[target] > first:
                    new_probs[after[target] - _1] += weight * probs[k]
                else:
                    new_indices[size], new_probs[size] = target, weight * probs[k]
                    size += _1
                    after[target] = size
        widths[state] = size - first
        mark_unsorted(i64(first), i64(size), new_indices, new_probs)
    return new_indices[:size], new_probs[:size]


def mixed_chain(rows: Rows, weights: Floats, rewards: Floats, least: float = 0.0) -> Rows:
    """The Markov chain of a probability for each pair, with these rewards for its states.

    Pairs whose probability is at most `least` are left out. The chain's sums are not exact bounds.
    """
    n = rows.n_states
    indptr = np.zeros(n + 1, dtype=np.uint32)
    arguments = rows.arrays, frozen(weights), least, indptr[1:]
    parts = over_ranges(_mix_rows, n, len(rows.probs), *arguments)
    indices, probs = (frozen(np.concatenate(part)) for part in zip(*parts, strict=True))
    widest = int(indptr.max())
    np.cumsum(indptr, out=indptr)
    tally.nonzeros += len(rows.probs)
    state_ptr = frozen(np.arange(n + 1, dtype=np.uint32))
    arrays = state_ptr, frozen(indptr), indices, probs, frozen(rewards)
    return Rows(*arrays, rows.discount, rows.least_sum, rows.greatest_sum, widest)


def stopped_at(rows: Rows, states: Mask, values: Floats) -> Rows:
    """A copy of the model in which each pair of these states earns the state's value, and ends."""
    counts = np.diff(rows.state_ptr)
    stops, widths = np.repeat(states, counts), np.diff(rows.indptr)
    kept = ~np.repeat(stops, widths)
    return rows._replace(
        indptr=as_indices(np.concatenate([[0], np.cumsum(np.where(stops, 0, widths))])),
        indices=frozen(rows.indices[kept]),
        probs=frozen(rows.probs[kept]),
        rewards=frozen(np.where(stops, np.repeat(values, counts), rows.rewards)),
        least_sum=0.0,
    )
