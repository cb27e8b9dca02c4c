"""The graph of which state can lead to which, prepared for bisection."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from gpi_lab.model.rows import Ints, Rows

_HUB_FACTOR = 10  # A hub has this many times the usual number of neighbours,
_LEAST_HUB_DEGREE = 32  # and more than this.


def predecessors(rows: Rows) -> sp.csr_array:
    """Row t lists the states that some action takes to t, each once."""
    n, starts = rows.n_states, rows.indptr[rows.state_ptr].view(np.int32)
    parts = np.ones(len(rows.indices), bool), rows.indices.view(np.int32), starts
    graph = sp.csc_array(parts, shape=(n, n), copy=False).tocsr()
    graph.sum_duplicates()
    return graph


def back_from_best_rewards(rows: Rows, backward: sp.csr_array) -> NDArray[np.int32]:
    """The states by the fewest steps that they need to reach a state with the best reward.

    Value spreads in this direction, so a sweep that follows it passes each gain on at once.
    """
    n = rows.n_states
    best = np.flatnonzero(rows.rewards == rows.rewards.max())
    sources = np.unique(np.searchsorted(rows.state_ptr, best.astype(np.uint32), side="right") - 1)
    # One more vertex, which leads to all of those, starts the search.
    indices = np.concatenate([backward.indices, sources], dtype=np.int32)
    indptr = np.append(backward.indptr, len(indices)).astype(np.int32)
    graph = sp.csr_array((np.ones(len(indices)), indices, indptr), shape=(n + 1, n + 1))
    reached = breadth_first_order(graph, n, return_predecessors=False)[1:]
    missed = np.ones(n, bool)
    missed[reached] = False
    return np.concatenate([reached, np.flatnonzero(missed)], dtype=np.int32)


def without_hubs(rows: Rows) -> tuple[Ints, NDArray[np.int32], sp.csr_array]:
    """The hubs, the other states in order of urgency, and the symmetric graph among the latter.

    A hub, such as a reset or a goal, adds one column to the maps wherever it is put. Left in the
    graph, it would make all states look close to each other.
    """
    backward = predecessors(rows)
    ranked = back_from_best_rewards(rows, backward)
    graph = backward + backward.T
    degrees = np.diff(graph.indptr)
    is_hub = degrees[ranked] > max(_LEAST_HUB_DEGREE, _HUB_FACTOR * degrees.mean())
    others = ranked[~is_hub]
    return ranked[is_hub].astype(np.int64), others, graph[others][:, others]
