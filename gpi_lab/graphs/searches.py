"""Compiled searches of a model's graph. `into` lists, for each state, the pairs that lead to it."""

import heapq
from typing import Any

import numpy as np

from gpi_lab.runtime.jit import i64, kernel, u32, u64

_1, _2 = u64(1), u64(2)


@kernel(allocates=False)
def find_owners(state_ptr: Any, owners: Any) -> None:
    """Write each pair's state."""
    for state in range(u64(len(state_ptr) - 1)):
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            owners[pair] = state


@kernel(allocates=False)
def find_loops(start: int, stop: int, rows: Any, ending: Any, loops: Any) -> None:
    """Write, for the pairs of these states, whether each is sure to stay put."""
    state_ptr, indptr, indices, _, _, _ = rows
    for state in range(u64(start), u64(stop)):
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            first = indptr[pair]
            is_sure = indptr[pair + _1] - first == 1
            loops[pair] = is_sure and indices[first] == state and not ending[pair]


@kernel(allocates=False)
def list_predecessors(indptr: Any, indices: Any, ptr: Any, into: Any) -> None:
    """Transpose the pattern. `ptr` starts as zeros, two longer than there are states."""
    for target in indices:
        ptr[target + _2] += 1
    for place in range(_2, u64(len(ptr))):
        ptr[place] += ptr[place - _1]
    for pair in range(u64(len(indptr) - 1)):
        for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
            slot = indices[k] + _1
            into[ptr[slot]] = pair
            ptr[slot] += 1


@kernel(allocates=False)
def spread_back(back: Any, usable: Any, closed: Any, queue: Any, tail: int, chosen: Any) -> int:
    """Queue each state that has a usable pair into a queued one, and choose that pair for it.

    States that are `closed` are left alone, and queued ones become so. Return the queue's length.
    """
    into_ptr, into, owners = back
    head = u64(0)
    while head < tail:
        target = queue[head]
        head += _1
        for k in range(u64(into_ptr[target]), u64(into_ptr[target + _1])):
            pair = into[k]
            state = owners[pair]
            if not closed[state] and usable[pair]:
                closed[state], chosen[state], queue[u64(tail)] = True, pair, state
                tail += 1
    return tail


@kernel(allocates=False)
def force_back(back: Any, usable: Any, closed: Any, queue: Any, tail: int, remaining: Any) -> int:
    """Drop each usable pair into a queued state, and queue the states that have none `remaining`.

    States that are `closed` keep their pairs, and queued ones become so. Return the queue's length.
    """
    into_ptr, into, owners = back
    head = u64(0)
    while head < tail:
        target = queue[head]
        head += _1
        for k in range(u64(into_ptr[target]), u64(into_ptr[target + _1])):
            pair = into[k]
            state = owners[pair]
            if not closed[state] and usable[pair]:
                usable[pair] = False
                remaining[state] -= u32(1)
                if remaining[state] == 0:
                    closed[state], queue[u64(tail)] = True, state
                    tail += 1
    return tail


@kernel(allocates=False)
def count_pairs(state_ptr: Any, pairs: Any, counts: Any) -> None:
    """Count each state's pairs in a mask."""
    for state in range(u64(len(counts))):
        count = 0
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            count += pairs[pair]
        counts[state] = count


@kernel(allocates=False)
def first_pairs(state_ptr: Any, states: Any, pairs: Any, chosen: Any) -> None:
    """For each state in a mask, choose its first pair in another, if it has one."""
    for state in range(u64(len(states))):
        for pair in range(state_ptr[state], state_ptr[state + _1] if states[state] else u32(0)):
            if pairs[pair]:
                chosen[state] = pair
                break


@kernel
def cheapest_routes(
    into_ptr: Any,
    into: Any,
    probs: Any,
    owners: Any,
    usable: Any,
    costs: Any,
    progress: Any,
    chosen: Any,
    distances: Any,
) -> None:
    """Dijkstra's search back from the end, in which a move to an unsettled state is a retry.

    `costs` and `progress` start as each pair's cost and probability of ending, and gather what
    the settled states add. `chosen` starts at -1, and stays so where no route exists.
    """
    settled = np.zeros(len(chosen), np.bool_)
    for pair in range(len(owners)):
        if usable[pair] and progress[pair] > 0:
            state, distance = owners[pair], costs[pair] / progress[pair]
            if chosen[state] < 0 or distance < distances[state]:
                chosen[state], distances[state] = pair, distance
    heap = [(distances[state], state) for state in range(len(chosen)) if chosen[state] >= 0]
    heapq.heapify(heap)
    while heap:
        target = heapq.heappop(heap)[1]
        if settled[target]:
            continue
        settled[target] = True
        for k in range(into_ptr[target], into_ptr[target + 1]):
            pair = into[k]
            state = i64(owners[pair])  # Widened, to match the heap.
            if usable[pair] and not settled[state]:
                progress[pair] += probs[k]
                costs[pair] += probs[k] * distances[target]
                distance = costs[pair] / progress[pair]
                if chosen[state] < 0 or distance < distances[state]:
                    chosen[state], distances[state] = pair, distance
                    heapq.heappush(heap, (distance, state))
