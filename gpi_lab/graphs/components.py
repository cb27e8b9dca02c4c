"""Strongly connected components, in topological order."""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.rows import Indices, Mask, Rows, frozen
from gpi_lab.runtime.jit import kernel, u32
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread
from gpi_lab.runtime.work import tally

_1 = u32(1)
DONE = u32(2**32 - 1)


class Components(NamedTuple):
    """Strongly connected components, each after all that it leads to.

    Component c is `order[starts[c]:starts[c + 1]]`, in the order in which the search left it.
    """

    order: Indices
    starts: Indices

    def on_cycles(self, n_states: int) -> Mask:
        """The states that share their component with others."""
        states, sizes = np.zeros(n_states, dtype=bool), np.diff(self.starts)
        if len(sizes) < len(self.order):
            states[self.order] = np.repeat(sizes > 1, sizes)
        return states


@kernel(allocates=False)
def search(
    edge_ptr: Any, targets: Any, work: Any, most: int, order: Any, starts: Any, backwards: bool
) -> int:
    """Tarjan's search, without recursion. Return the number of components.

    Give up, and return 0, once unfinished components are known to hold more than `most` states.
    `work` has four rows, of which the first is 0, or `DONE` for a state to leave out. Starting
    `backwards` reads memory nearly in order where most moves lead to later states.
    """
    n = len(order)
    reach, path, cursors, entered = work[0], work[1], work[2], work[3]
    # States that are left, but not yet in a component, wait at the far end of `path`.
    clock, placed, count, waiting, cyclic = 0, 0, 0, n, 0
    for turn in range(n):
        root = u32(n - 1 - turn if backwards else turn)
        if reach[root]:
            continue
        clock += 1
        state, cursor, depth, mine = root, edge_ptr[root], 0, u32(clock)
        reach[state] = low = mine
        while True:
            end = edge_ptr[state + _1]
            while cursor < end and reach[targets[cursor]]:
                low = min(low, reach[targets[cursor]])
                cursor = u32(cursor + _1)
            cyclic += (low < mine) & (reach[state] == mine)
            reach[state] = low
            if cyclic > most:
                return 0
            if cursor < end:
                path[depth], cursors[depth], entered[depth] = state, cursor, mine
                depth, clock = depth + 1, clock + 1
                state, mine = targets[cursor], u32(clock)
                cursor = edge_ptr[state]
                reach[state] = low = mine
                continue
            if low < mine:
                waiting -= 1
                path[waiting] = state
            else:
                last = waiting
                while last < n and reach[path[last]] >= mine:
                    last += 1
                starts[count], cyclic = placed, cyclic - (last - waiting)
                for place in range(last - 1, waiting - 1, -1):
                    order[placed], reach[path[place]] = path[place], DONE
                    placed += 1
                order[placed], reach[state] = state, DONE
                placed, count, waiting = placed + 1, count + 1, last
            if depth == 0:
                break
            depth -= 1
            state, cursor, mine = path[depth], cursors[depth], entered[depth]
            low = reach[state]
    starts[count] = placed
    return count


def edge_pointers(rows: Rows) -> Indices:
    """Where each state's entries start, over all of its pairs."""
    if len(rows.rewards) == rows.n_states:
        return rows.indptr
    edge_ptr = np.empty_like(rows.state_ptr)
    _compose(rows.indptr, rows.state_ptr, edge_ptr)
    return frozen(edge_ptr)


@kernel(allocates=False)
def _compose(outer: Any, inner: Any, out: Any) -> None:
    """NumPy would first widen the indices."""
    for place, index in enumerate(inner):
        out[place] = outer[index]


def components(rows: Rows, most: int | None = None, work: Any = None) -> Components | None:
    """The components of the graph of all transitions, or None if one has over `most` states.

    With `most`, the search may also give up on a long path through many small components.
    `work` may lend it the array that `search` needs.
    """
    work = np.empty((4, rows.n_states), dtype=np.uint32) if work is None else work
    work[0] = 0
    parts = _searched(edge_pointers(rows), rows.indices, work, most or rows.n_states, False)
    tally.nonzeros += len(rows.indices) if parts else 0
    return parts


def components_among(edge_ptr: Indices, targets: Indices, among: Mask) -> Components:
    """The components of the graph on some states, of which there is at least one."""
    work = np.empty((4, len(among)), dtype=np.uint32)
    np.subtract(among, _1, out=work[0])  # 0, or `DONE`.
    parts = _searched(edge_ptr, targets, work, len(among), True)
    assert parts is not None
    return parts


def _searched(
    edge_ptr: Indices, targets: Indices, work: Any, most: int, backwards: bool
) -> Components | None:
    n = len(edge_ptr) - 1
    order, starts = np.empty(n, dtype=np.uint32), np.empty(n + 1, dtype=np.uint32)
    arguments = edge_ptr, targets, work, most, order, starts, backwards
    count = on_thread(len(targets) > MANY_ENTRIES, search, *arguments)
    if not count:
        return None
    return Components(frozen(order[: starts[count]]), frozen(starts[: count + 1]))
