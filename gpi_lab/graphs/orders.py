"""An order of the states in which a state's successors tend to come before it."""

from typing import Any

import numpy as np

from gpi_lab.graphs.components import edge_pointers
from gpi_lab.model.rows import Floats, Indices, Rows, frozen
from gpi_lab.runtime.jit import kernel, u32
from gpi_lab.runtime.work import tally

_1 = u32(1)


@kernel(allocates=False)
def _neighbours(edge_ptr: Any, targets: Any, last: Any, ptr: Any, out: Any, counts: Any) -> None:
    """List each state's distinct successors, and count each state's predecessors."""
    ptr[0] = size = 0
    for state in range(u32(len(last))):
        last[state] = state + _1
        for k in range(edge_ptr[state], edge_ptr[state + _1]):
            out[size] = target = targets[k]
            size += last[target] != state + _1
            last[target] = state + _1
        for k in range(ptr[state], size):
            counts[out[k] + u32(2)] += _1
        ptr[state + _1] = size


@kernel(allocates=False)
def _reverse(edge_ptr: Any, targets: Any, ptr: Any, sources: Any) -> None:
    for place in range(2, len(ptr)):
        ptr[place] += ptr[place - 1]
    for state in range(u32(len(edge_ptr) - 1)):
        for k in range(edge_ptr[state], edge_ptr[state + _1]):
            slot = targets[k] + _1
            sources[ptr[slot]] = state
            ptr[slot] += _1


@kernel(allocates=False)
def _spread(
    ptr: Any, sources: Any, seeds: Any, together: bool, seen: Any, order: Any, tail: int
) -> int:
    head = tail
    for count in range(len(seeds)):
        order[tail] = seeds[count]
        tail += not seen[seeds[count]]
        seen[seeds[count]] = True
        while head < tail and (count + 1 == len(seeds) or not together):
            for k in range(ptr[order[head]], ptr[order[head] + _1]):
                order[tail] = sources[k]
                tail += not seen[sources[k]]
                seen[sources[k]] = True
            head += 1
    return tail


def back_from_best(rows: Rows, scores: Floats) -> Indices:
    """Breadth-first order against the transitions, from the states of the highest score.

    States that cannot reach those follow in the same way, from the best that is left.
    """
    n = rows.n_states
    edge_ptr, targets = np.empty(n + 1, np.uint32), np.empty(len(rows.indices) + 1, np.uint32)
    ptr, last = np.zeros(n + 2, np.uint32), np.zeros(n, np.uint32)
    _neighbours(frozen(edge_pointers(rows)), rows.indices, last, edge_ptr, targets, ptr)
    sources = np.empty(edge_ptr[-1], np.uint32)
    _reverse(edge_ptr, targets, ptr, sources)
    order, seen = np.empty(n + 1, np.uint32), np.zeros(n, np.bool_)
    best = np.flatnonzero(scores >= scores.max() - 1e-9 * np.ptp(scores))
    placed = _spread(ptr, sources, best, True, seen, order, 0)
    rest = np.flatnonzero(~seen)
    _spread(
        ptr, sources, rest[np.argsort(-scores[rest], kind="stable")], False, seen, order, placed
    )
    tally.nonzeros += len(rows.indices) + 2 * len(sources)
    return frozen(order[:n])
