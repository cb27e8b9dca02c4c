"""The recurrent classes of a Markov chain, and the states that it can reach."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs.components import components_among
from gpi_lab.model.rows import Ints, as_indices


def recurrent_classes(moves: sp.csr_array, may_end: Any) -> Ints:
    """Each state's class, numbered by their first states, or -1 for a transient state."""
    everywhere = np.ones(moves.shape[0], dtype=bool)
    order, starts = components_among(
        as_indices(moves.indptr), as_indices(moves.indices), everywhere
    )
    count, part = len(starts) - 1, np.empty(len(order), np.int32)
    part[order] = np.arange(count).repeat(np.diff(starts))
    source = part.repeat(np.diff(moves.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[source[source != part[moves.indices]]] = False
    is_closed[part[may_end]] = False
    firsts = np.sort(np.unique(part, return_index=True)[1][is_closed])
    numbers = np.full(count, -1)
    numbers[part[firsts]] = np.arange(len(firsts))
    return numbers[part]


def best_of_each(classes: Ints, scores: Any) -> Ints:
    """The position of each class's highest score: of the first, if there is a tie."""
    best_first = np.argsort(-scores, kind="stable")
    return best_first[np.unique(classes[best_first], return_index=True)[1]]


def reachable(moves: sp.csr_array, sources: Any) -> Any:
    """The mask of the states that some path leads to from those in the mask `sources`."""
    from scipy.sparse.csgraph import breadth_first_order

    n = len(sources)
    graph = sp.vstack([moves, sp.csr_array(sources[None, :], dtype=float)], format="csr")
    graph.resize(n + 1, n + 1)
    found = np.zeros(n + 1, dtype=bool)
    found[breadth_first_order(graph, n, return_predecessors=False)] = True
    return found[:n]
