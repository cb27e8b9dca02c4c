"""Order states by recursive bisection, so that consecutive states form blocks with short borders.

A breadth-first level separates those before it from those after it. On chains and grids the best
level of a few searches is a good border and is found in a moment.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.resolvent.nested.tree import UNCUT
from gpi_lab.resolvent.pointers import Pointer, at
from gpi_lab.runtime.jit import helper, i64, kernel
from gpi_lab.runtime.threads import run_all

_THIN = 4  # A piece whose levels are no wider than this is a chain: its search order will do.
_UNSEEN = -1


def by_levels(
    graph: sp.csr_array, leaf_size: int, max_border: int
) -> tuple[NDArray[np.int32], NDArray[np.uint8]] | None:
    """An order of a symmetric graph's vertices, and the depth of the cut before each position.

    Of two halves, the one with the lower vertex numbers goes first. Returns None if some piece
    has no border within `max_border`.
    """
    n = graph.shape[0]
    order, cut_depths = np.arange(n, dtype=np.int32), np.full(n, UNCUT, np.uint8)

    def bisect(first: int, last: int, depth: int, smallest: int) -> bool:
        space, stack = np.zeros(4 * n + 2, np.int32), np.zeros((UNCUT + 2, 3), np.int64)
        stack[0] = first, last, depth
        return _bisect(
            graph.indptr, graph.indices, order, cut_depths, smallest, max_border, space, stack
        )

    if not bisect(0, n, 0, max(n - 1, leaf_size)):
        return None
    if cut := int(np.argmin(cut_depths)):
        halves = [partial(bisect, a, b, 1, leaf_size) for a, b in ((0, cut), (cut, n))]
        if not all(run_all(halves)):
            return None
    return order, cut_depths


@helper
def _search(
    indptr: Pointer,
    indices: Pointer,
    piece: Pointer,
    size: int,
    source: int,
    marks: Pointer,
    queue: Pointer,
    starts: Pointer,
) -> tuple[int, int, int]:
    """Search a piece breadth first, one component after another, and write where levels start.

    Returns the number of levels, and the first and last level of the largest component.
    """
    for k in range(size):
        marks[piece[k]] = _UNSEEN
    head = tail = n_levels = spare = most = main_first = main_last = 0
    while tail < size:
        while marks[source] != _UNSEEN:
            source = piece[spare]
            spare += 1
        queue[tail], marks[source] = source, 0
        first_level, tail = n_levels, tail + 1
        while head < tail:
            starts[n_levels], level_end = head, tail
            n_levels += 1
            while head < level_end:
                k, stop = i64(indptr[queue[head]]), indptr[queue[head] + 1]
                head += 1
                while k < stop:
                    # Without a branch, which would be mispredicted half of the time.
                    vertex = indices[k]
                    queue[tail] = vertex
                    tail -= marks[vertex]
                    marks[vertex] = 0
                    k += 1
        if tail - starts[first_level] > most:
            most, main_first, main_last = tail - starts[first_level], first_level, n_levels - 1
    starts[n_levels] = size
    return n_levels, main_first, main_last


@helper
def _best_level(starts: Pointer, n_levels: int, size: int) -> tuple[float, int, int]:
    """The score and position of the best cut between levels, and the width of the widest level."""
    best, cut, widest = np.inf, size // 2, 0
    for level in range(n_levels):
        start, stop = starts[level], starts[level + 1]
        widest = max(widest, stop - start)
        if size <= 4 * start <= 3 * size:
            balance = 4 * (start / size) * (1 - start / size)
            score = (stop - starts[level - 1]) / (2 * balance * balance)
            if score < best:
                best, cut = score, start
    return (best if best < np.inf else float(widest)), cut, widest


@kernel(allocates=False)
def _bisect(
    graph_indptr: Any,
    graph_indices: Any,
    order: NDArray[np.int32],
    cut_depths: NDArray[np.uint8],
    smallest: int,
    max_border: int,
    space: NDArray[np.int32],
    stack: Any,
) -> bool:
    """Halve the range on the stack until its pieces have at most `smallest` vertices."""
    n, indptr, indices = len(order), at(graph_indptr, 0), at(graph_indices, 0)
    marks, queue, kept = at(space, 0), at(space, n), at(space, 2 * n + 1)
    starts = at(space, 3 * n + 1)
    height = 1
    while height:
        height -= 1
        first, size, depth = stack[height, 0], stack[height, 1] - stack[height, 0], stack[height, 2]
        if size <= smallest:
            continue
        piece = at(order, first)
        best, cut, source, thin = np.inf, 0, i64(piece[0]), False
        for trial in range(2 if size < 100 else 4 if size < 2000 else 8):
            n_levels, low, high = _search(
                indptr, indices, piece, size, source, marks, queue, starts
            )
            score, position, widest = _best_level(starts, n_levels, size)
            thin = widest <= _THIN and size > 16 * _THIN
            if score < best or thin:
                best, cut = score, position
                for k in range(size):
                    kept[k] = queue[k]
            if thin or best > 4 * max_border:
                break
            # From the far end next, and every other time from one side.
            source = i64(queue[starts[(low + high) // 2 if trial % 2 else high]])
        if best > max_border:
            return False

        early = late = 0.0
        for k in range(size):
            marks[kept[k]] = k < cut
            early += kept[k] if k < cut else 0
            late += 0 if k < cut else kept[k]
        flip = early * (size - cut) > late * cut
        if thin:
            for k in range(size):
                piece[k], marks[kept[k]] = kept[size - 1 - k if flip else k], 0
            continue
        cut = size - cut if flip else cut
        low, high = 0, cut
        for k in range(size):
            leads = marks[piece[k]] != flip
            queue[low if leads else high] = piece[k]
            low, high = low + leads, high + 1 - leads
        for k in range(size):
            piece[k], marks[queue[k]] = queue[k], 0
        cut_depths[first + cut] = depth
        for start, stop in ((first + cut, first + size), (first, first + cut)):
            stack[height, 0], stack[height, 1], stack[height, 2] = start, stop, depth + 1
            height += 1
    return True
