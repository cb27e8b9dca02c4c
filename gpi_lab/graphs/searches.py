"""Compiled searches of a model's graph. `into` lists, for each state, the pairs that lead to it."""

import heapq
from typing import Any

import numpy as np

from gpi_lab.runtime.jit import i64, kernel


@kernel
def search_back(into_ptr: Any, into: Any, owners: Any, usable: Any, seeds: Any, order: Any) -> int:
    """List in `order`, nearest first, the states that can reach a seed by usable pairs."""
    seen, tail = np.zeros(len(order), np.bool_), 0
    for state in seeds:
        if not seen[state]:
            seen[state], order[tail] = True, state
            tail += 1
    head = 0
    while head < tail:
        for k in range(into_ptr[order[head]], into_ptr[order[head] + 1]):
            if usable[into[k]] and not seen[owners[into[k]]]:
                seen[owners[into[k]]], order[tail] = True, owners[into[k]]
                tail += 1
        head += 1
    return tail


@kernel
def drop_pairs_into_traps(into_ptr: Any, into: Any, owners: Any, loops: Any, usable: Any) -> None:
    """Drop each pair that may lead to another state whose usable pairs, if any, are all loops."""
    n = len(into_ptr) - 1
    ways_out, stack, top = np.zeros(n, np.int64), np.empty(n, np.int64), 0
    for pair in range(len(owners)):
        ways_out[owners[pair]] += usable[pair] and not loops[pair]
    for state in range(n):
        if ways_out[state] == 0:
            stack[top] = state
            top += 1
    while top:
        top -= 1
        trap = stack[top]
        for k in range(into_ptr[trap], into_ptr[trap + 1]):
            pair = into[k]
            if usable[pair] and not loops[pair]:
                usable[pair] = False
                ways_out[owners[pair]] -= 1
                if ways_out[owners[pair]] == 0:
                    stack[top] = owners[pair]
                    top += 1


@kernel
def predecessors(into_ptr: Any, into: Any, owners: Any, usable: Any, ptr: Any, out: Any) -> None:
    """Write, as CSR without repeats, the states with a usable pair into each state."""
    ptr[0] = size = 0
    for state in range(len(into_ptr) - 1):
        previous = -1
        for k in range(into_ptr[state], into_ptr[state + 1]):
            if usable[into[k]] and owners[into[k]] != previous:
                out[size] = previous = owners[into[k]]
                size += 1
        ptr[state + 1] = size


@kernel
def drop_crossing_pairs(into_ptr: Any, into: Any, owners: Any, part: Any, usable: Any) -> int:
    """Drop each pair that may leave its state's part, and count them."""
    dropped = 0
    for state in range(len(into_ptr) - 1):
        for k in range(into_ptr[state], into_ptr[state + 1]):
            if usable[into[k]] and part[owners[into[k]]] != part[state]:
                usable[into[k]] = False
                dropped += 1
    return dropped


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
