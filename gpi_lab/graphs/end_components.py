"""End components: the largest sets of states in which some pairs can circulate for ever."""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.graphs.components import search
from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.peeling import PLAIN_ROUNDS, peel
from gpi_lab.graphs.searches import force_back
from gpi_lab.model.rows import Indices, Ints, Mask
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.work import tally

_1 = u64(1)
# If a round closes less than this share of its states, their predecessors are followed at once.
_LITTLE_PROGRESS = 0.25


class EndComponents(NamedTuple):
    """The pairs that can circulate, and for each state the first of its set, or else itself."""

    inside: Mask
    representatives: Ints


def end_components(graph: Graph, usable: Mask, among: Mask | None = None) -> EndComponents:
    """Split the states into strongly connected parts, and drop the pairs that leave their part.

    A part that loses no pair is an end component. The others are split again.
    """
    n, representatives = graph.n_states, np.arange(graph.n_states)
    among = np.ones(n, dtype=bool) if among is None else among
    inside, loops = np.zeros((2, graph.n_pairs), dtype=bool)
    remaining, numbers = np.zeros((2, n), np.uint32)
    _candidates(graph.rows.arrays, graph.ending, usable, among, inside, loops, remaining)
    closed = remaining == 0
    active = np.flatnonzero(~closed).astype(np.uint32)
    rounds = 0
    while len(active):
        tally.check(len(graph.rows.indices) * len(active) // n + 1000)
        rounds, before = rounds + 1, remaining.copy() if rounds >= PLAIN_ROUNDS else None
        active = _split(graph, active, (inside, remaining, closed), numbers, representatives)
        if before is not None and len(active):
            peel(graph, inside, remaining != before, closed.copy(), np.zeros(n, bool))
            remaining[:] = graph.count(inside)
    return EndComponents(inside | loops, representatives)


def _split(
    graph: Graph, active: Indices, status: Any, numbers: Indices, representatives: Ints
) -> Indices:
    """One round. Return the states that need another. Those that do not become closed."""
    inside, remaining, closed = status
    n, arrays = len(active), graph.rows.arrays
    edge_ptr, targets = np.empty(n + 1, np.uint32), np.empty_like(graph.rows.indices)
    numbers[active] = np.arange(n)
    graph.search(_list_edges, arrays, active, inside, closed, numbers, edge_ptr, targets)
    order, starts = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
    work = np.zeros((4, n), np.uint32)
    count = graph.search(search, edge_ptr, targets, work, n, order, starts, True)
    members, sizes = active[order], np.diff(starts[: count + 1])
    numbers[members] = np.repeat(np.arange(count, dtype=np.uint32), sizes)
    changed, queue = np.zeros(count, bool), np.empty(n, np.uint32)
    tail = graph.search(_drop_leaving_pairs, arrays, active, status, numbers, changed, queue)
    if tail < n * _LITTLE_PROGRESS and changed.any():
        graph.search(force_back, graph.back, inside, closed, queue, tail, remaining)
    is_final = np.repeat(~changed, sizes)
    firsts = np.minimum.reduceat(members, starts[:count])
    representatives[members[is_final]] = np.repeat(firsts, sizes)[is_final]
    closed[members[is_final]] = True
    return active[~closed[active]]


@kernel(allocates=False)
def _candidates(
    rows: Any, ending: Any, usable: Any, among: Any, inside: Any, loops: Any, remaining: Any
) -> None:
    """Sort the usable pairs that stay `among` these states: loops, and others, which it counts."""
    state_ptr, indptr, indices, _, _, _ = rows
    for state in range(u64(len(among))):
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + u64(among[state])])):
            if usable[pair] and not ending[pair]:
                stays = is_loop = True
                for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                    stays &= among[indices[k]]
                    is_loop &= indices[k] == state
                loops[pair], inside[pair] = is_loop, stays and not is_loop
                remaining[state] += inside[pair]


@kernel(allocates=False)
def _list_edges(
    rows: Any, active: Any, inside: Any, closed: Any, numbers: Any, edge_ptr: Any, targets: Any
) -> None:
    """The graph of the pairs inside that stay among the active states, under their `numbers`."""
    state_ptr, indptr, indices, _, _, _ = rows
    edge_ptr[0] = size = u64(0)
    for place, state in enumerate(active):
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            if inside[pair]:
                before, leaves = size, False
                for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                    targets[size] = numbers[indices[k]]
                    leaves |= closed[indices[k]]
                    size += _1
                size = before if leaves else size
        edge_ptr[place + 1] = size


@kernel(allocates=False)
def _drop_leaving_pairs(
    rows: Any, active: Any, status: Any, parts: Any, changed: Any, queue: Any
) -> int:
    """Queue and close the states that lose all their pairs, and return how many."""
    state_ptr, indptr, indices, _, _, _ = rows
    inside, remaining, closed = status
    tail = 0
    for state in active:
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            if inside[pair]:
                leaves = False
                for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                    leaves |= closed[indices[k]] | (parts[indices[k]] != parts[state])
                if leaves:
                    inside[pair], changed[parts[state]] = False, True
                    remaining[state] -= 1
        if remaining[state] == 0:
            closed[state], queue[tail] = True, state
            tail += 1
    return tail
