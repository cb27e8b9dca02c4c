"""Exact evaluation, one strongly connected component at a time, where that is cheap.

Acyclic parts need only substitution. Within a component, Gaussian elimination in the order of a
depth-first search makes next to no fill on cycles, trees, narrow bands and chains with resets.
"""

from typing import Any

import numpy as np

from gpi_lab.graphs.components import Components, components
from gpi_lab.model.rows import Floats, Rows
from gpi_lab.runtime.jit import helper, i64, kernel, u32
from gpi_lab.runtime.work import tally

_1 = u32(1)
# Elimination is given up once it has cost this much, plus so much for each entry it has read.
_FREE_WORK = 1_000_000
_WORK_PER_ENTRY = 16
_MOST_FREE_FILL = 200_000
_HEAP_WORK = 8
_NO_LEAKS = np.empty(0)


@helper
def _push(heap: Any, size: int, item: Any) -> None:
    """A hub's row leads to very many earlier states, so they wait in a heap."""
    while size and heap[(size - 1) // 2] > item:
        heap[size], size = heap[(size - 1) // 2], (size - 1) // 2
    heap[size] = item


@helper
def _pop_least(heap: Any, size: int) -> Any:
    least, last, place = heap[0], heap[size - 1], 0
    while 2 * place + 2 < size:
        left = 2 * place + 1
        child = left + 1 if left + 2 < size and heap[left + 1] < heap[left] else left
        if last <= heap[child]:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return least


@kernel(allocates=False)
def eliminate_in_order(
    indptr: Any,
    indices: Any,
    probs: Any,
    discount: float,
    right: Any,
    leaks: Any,
    free_work: int,
    order: Any,
    starts: Any,
    integers: Any,
    row: Any,
    later_states: Any,
    later_weights: Any,
    out: Any,
) -> int:
    """Return the work done, negated if it was too much. `out`, `row` and `integers[0]` start as 0.

    Once state i is eliminated, V[i] = out[i] + its later weights times those states' values.

    `leaks` may give what each row lacks of 1, for rows without loops at discount 1, and is then
    overwritten. Each pivot is then a sum and nothing is ever subtracted, as in the method of
    Grassmann, Taksar and Heyman, so the result is accurate however long the chain lasts.
    """
    rank, later_ptr, earlier, later = integers[0], integers[1], integers[2], integers[3]
    work, allowed = 0, free_work
    for component in range(len(starts) - 1):
        first, end = starts[component], starts[component + 1]
        if end - first == 1:
            state, loop = order[first], 0.0
            total = 0.0
            for k in range(indptr[state], indptr[state + _1]):
                total += probs[k] * out[indices[k]]
                loop += probs[k] * (indices[k] == state)
            out[state] = (right[state] + discount * total) / (1 - discount * loop)
            continue
        for place in range(first, end):
            rank[order[place]] = place + _1  # States of earlier components stay at `first` or less.
        later_ptr[first] = stored = 0
        for place in range(first, end):
            state, n_earlier, n_later = order[place], 0, 0
            total, weight = right[state], discount
            leak = leaks[state] if len(leaks) else 0.0
            cursor, stop, own = indptr[state], indptr[state + _1], True
            allowed += _WORK_PER_ENTRY * i64(stop - cursor)
            while True:  # Add the state's own row, then that of each earlier state it leads to.
                for k in range(cursor, stop):
                    target = indices[k] if own else later_states[k]
                    share = weight * (probs[k] if own else later_weights[k])
                    if rank[target] <= first:
                        total += share * out[target]
                        leak += share
                    elif share > 0:
                        if row[target] == 0 and rank[target] <= place:
                            _push(earlier, n_earlier, rank[target] - _1)
                            n_earlier += 1
                        elif row[target] == 0 and target != state:
                            later[n_later] = target
                            n_later += 1
                        row[target] += share
                work += i64(stop - cursor) + min(n_earlier // 2, _HEAP_WORK)
                if n_earlier == 0 or work > allowed:
                    break
                pivot = _pop_least(earlier, n_earlier)
                n_earlier -= 1
                weight, row[order[pivot]] = row[order[pivot]], 0.0
                total += weight * out[order[pivot]]
                leak += weight * leaks[order[pivot]] if len(leaks) else 0.0
                cursor, stop, own = later_ptr[pivot], later_ptr[pivot + _1], False
            if work > allowed or stored + n_later > len(later_states):
                return -work
            scale, row[state] = 1 / (1 - row[state]), 0.0
            if len(leaks):
                away = leak
                for i in range(n_later):
                    away += row[later[i]]
                scale = 1 / away
                leaks[state] = leak * scale
            out[state] = total * scale
            for i in range(n_later):
                later_states[stored], later_weights[stored] = later[i], row[later[i]] * scale
                row[later[i]] = 0.0
                stored += 1
            later_ptr[place + _1] = stored
        for back in range(i64(end) - 1, i64(first) - 1, -1):
            for k in range(later_ptr[back], later_ptr[back + 1]):
                out[order[back]] += later_weights[k] * out[later_states[k]]
    return work


class Elimination:
    """Solves one chain after another. It keeps its arrays, since new pages are slow to touch."""

    def __init__(self) -> None:
        self._scratch: tuple[Any, ...] | None = None

    def __call__(self, chain: Rows, parts: Components | None = None) -> Floats | None:
        """The chain's values, or None if its components fill in."""
        n = chain.n_states
        room = min(2 * len(chain.probs) + _MOST_FREE_FILL, n * n)
        # Only a call that succeeds leaves the arrays fit for the next.
        scratch, self._scratch = self._scratch, None
        if scratch is None or len(scratch[1]) != n or len(scratch[2]) < room:
            # Pages cost nothing until they are touched, and the next chain may need a few more.
            integers, room = np.empty((4, n + 1), np.uint32), room + room // 4
            scratch = integers, np.zeros(n), np.empty(room, np.uint32), np.empty(room)
        parts = parts or components(chain, work=scratch[0])
        assert parts is not None
        scratch[0][0], out = 0, np.zeros(n)
        system = chain.indptr, chain.indices, chain.probs, chain.discount, chain.rewards
        work = eliminate_in_order(*system, _NO_LEAKS, _FREE_WORK, *parts, *scratch, out)
        tally.nonzeros += abs(work)
        if work < 0:
            return None
        tally.nonzeros += len(chain.probs)
        self._scratch = scratch
        return out
