"""Find the small sets that pairs cannot leave, one after another, without a pass for each.

Where dropping the pairs into one such set closes the next, searches of the whole graph would find
one set each. A set can only have closed around a state that lost a pair, so short searches from
those states find them all.
"""

import math
from typing import Any

import numpy as np

from gpi_lab.graphs.graph import Graph
from gpi_lab.model.rows import Mask
from gpi_lab.runtime.jit import i64, kernel, u64

# A search of the whole graph gets this many rounds before it is worth peeling.
PLAIN_ROUNDS = 4
# Searches that find nothing may take as much as this many passes.
_WASTED_PASSES = 2
_1 = u64(1)


def peel(graph: Graph, usable: Mask, changed: Mask, aside: Mask, goal: Mask) -> None:
    """Put `aside` sets from which usable pairs lead only to others aside, and drop the pairs in.

    No such set holds a `goal` state or a usable pair that may end. The searches start from the
    states that have `changed`, and may miss some sets. Goals and states aside keep their pairs.
    """
    graph.note_a_pass()
    n, entries = graph.n_states, len(graph.rows.indices)
    is_waiting = changed & ~aside & ~goal
    first = np.flatnonzero(is_waiting)
    stack, queue = np.empty((2, n), np.uint32)
    stack[: len(first)] = first
    scratch = stack, is_waiting, queue, np.zeros(n, bool)
    limits = len(first), math.isqrt(entries) + 64, _WASTED_PASSES * entries
    model = graph.rows.arrays, graph.ending, graph.back
    graph.search(_peel, *model, usable, aside, goal, scratch, *limits)


@kernel(allocates=False)
def _peel(
    rows: Any,
    ending: Any,
    back: Any,
    usable: Any,
    aside: Any,
    goal: Any,
    scratch: Any,
    height: int,
    longest: int,
    to_waste: int,
) -> None:
    state_ptr, indptr, indices, _, _, _ = rows
    into_ptr, into, owners = back
    stack, is_waiting, queue, seen = scratch
    while height and to_waste > 0:
        height -= 1
        root = stack[height]
        is_waiting[root] = False
        if aside[root]:
            continue
        queue[0], seen[root] = root, True
        head, tail, work, is_closed = 0, 1, 0, True
        while is_closed and head < tail:
            state = queue[head]
            head += 1
            for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
                first, end = u64(indptr[pair]), u64(indptr[pair + _1])
                work += 1 + (i64(end - first) if usable[pair] else 0)
                if work > longest or goal[state] or (usable[pair] and ending[pair] > 0):
                    is_closed = False
                    break
                for k in range(first, end if usable[pair] else first):
                    if not (seen[indices[k]] or aside[indices[k]]):
                        queue[tail], seen[indices[k]] = indices[k], True
                        tail += 1
        for state in queue[:tail]:
            seen[state], aside[state] = False, is_closed
        if not is_closed:
            to_waste -= min(work, longest)
            continue
        for state in queue[:tail]:
            for k in range(u64(into_ptr[state]), u64(into_ptr[state + _1])):
                pair = into[k]
                owner = owners[pair]
                if usable[pair] and not (aside[owner] or goal[owner]):
                    usable[pair] = False
                    if not is_waiting[owner]:
                        stack[height], is_waiting[owner] = owner, True
                        height += 1
