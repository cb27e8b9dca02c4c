"""Orders of elimination that keep the factors of a sparse matrix small.

The graphs here are undirected and have no loops.

References:
    George, "Nested Dissection of a Regular Finite Element Mesh", SIAM Journal on Numerical Analysis
    10, 1973.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.linear.superlu import minimum_degree_ranks
from gpi_lab.model.rows import Ints
from gpi_lab.runtime.jit import kernel
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread
from gpi_lab.runtime.worker import in_worker

_TOO_SMALL_TO_MATTER = 32
_THIN = 40
_QUICK_SIZE = 500_000


def metis() -> Any:
    """The module pymetis, or None. Some platforms have no wheel of it."""
    try:
        import pymetis
    except ImportError:
        return None
    return pymetis if hasattr(pymetis, "CSRAdjacency") else None


def elimination_order(graph: sp.csr_array) -> Ints:
    """By METIS's nested dissection where it is installed, and otherwise by minimum degree."""
    if graph.nnz == 0 or graph.shape[0] < _TOO_SMALL_TO_MATTER:
        return np.arange(graph.shape[0])
    if (pymetis := metis()) is None:
        return minimum_degree(graph)
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    order, _ = in_worker(takes_long_to_order(graph), pymetis.nested_dissection, adjacency)
    return np.asarray(order, dtype=np.int64)


def takes_long_to_order(graph: sp.csr_array) -> bool:
    """Whether METIS or minimum degree may take over half a second."""
    return graph.nnz + 4 * graph.shape[0] > _QUICK_SIZE


def minimum_degree(graph: sp.csr_array) -> Ints:
    """SuperLU's order, with each subtree of the elimination tree in one stretch."""
    ranks = in_worker(takes_long_to_order(graph), minimum_degree_ranks, graph)
    order = np.argsort(ranks)
    parents = _elimination_tree(graph.indptr, graph.indices, order, ranks)
    return order[np.argsort(_postorder_places(parents))]


def separator_size(graph: sp.csr_array) -> float:
    """A low guess at how many vertices it takes to cut the graph in two."""
    cycles = max(graph.nnz // 2 - graph.shape[0], 0)
    return min(_breadth_first(graph)[1], cycles) / 4


def banded_order(graph: sp.csr_array) -> Ints | None:
    """For a graph as thin as a ladder, an order whose factors stay within a narrow band."""
    order, widest = _breadth_first(graph)
    return order if widest <= _THIN else None


def _breadth_first(graph: sp.csr_array) -> tuple[Ints, int]:
    order = np.empty(graph.shape[0], np.int64)
    is_long = graph.nnz > MANY_ENTRIES
    return order, on_thread(is_long, _widest_level, graph.indptr, graph.indices, order)


@kernel
def _elimination_tree(indptr: Any, indices: Any, order: Any, ranks: Any) -> Any:
    """The parent of each rank. Roots have the parent n."""
    n = len(order)
    parents, shortcuts = np.full(n, n), np.full(n, n)
    for row in range(n):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            node = ranks[indices[k]]
            while node < row:
                above, shortcuts[node] = shortcuts[node], row
                if above == n:
                    parents[node] = row
                node = above
    return parents


@kernel
def _postorder_places(parents: Any) -> Any:
    """Where each node goes: after its subtrees, of which the largest is first."""
    n = len(parents)
    sizes, largest = np.ones(n + 1, np.int64), np.full(n + 1, -1)
    for node in range(n):
        parent = parents[node]
        sizes[parent] += sizes[node]
        if largest[parent] < 0 or sizes[node] > sizes[largest[parent]]:
            largest[parent] = node
    # A node's subtrees fill the places before it, from the right.
    places, filled_from = np.full(n + 1, n), np.full(n + 1, n)
    for node in range(n - 1, -1, -1):
        parent = parents[node]
        if node == largest[parent]:
            places[node] = places[parent] - sizes[parent] + sizes[node]
        else:
            places[node] = filled_from[parent] - 1
            filled_from[parent] -= sizes[node]
        filled_from[node] = places[node]
    return places[:n]


@kernel
def _widest_level(indptr: Any, indices: Any, queue: Any) -> int:
    """The most states at one distance from the root, in breadth-first searches of the graph."""
    n = len(indptr) - 1
    seen = np.zeros(n, np.bool_)
    head = tail = widest = 0
    for root in range(n):
        if not seen[root]:
            queue[tail], seen[root] = root, True
            tail += 1
        while head < tail:
            level_end = tail
            widest = max(widest, level_end - head)
            for place in range(head, level_end):
                for k in range(indptr[queue[place]], indptr[queue[place] + 1]):
                    if not seen[indices[k]]:
                        queue[tail], seen[indices[k]] = indices[k], True
                        tail += 1
            head = level_end
    return widest
