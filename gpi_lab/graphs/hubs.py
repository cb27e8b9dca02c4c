"""Hubs: the few states, such as a reset or a goal, that are next to very many others.

Left in a graph, they make all states look close to each other and hide its separators. Set apart,
each adds only one row and column to a factorisation.
"""

import math

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs.components import edge_pointers
from gpi_lab.model.rows import Mask, Rows

_TIMES_THE_MEAN_DEGREE = 10
_LEAST_DEGREE = 32


def undirected(rows: Rows) -> sp.csr_array:
    """Two different states are neighbours if some action leads from either to the other."""
    n, starts = rows.n_states, edge_pointers(rows).view(np.int32)
    targets = rows.indices.view(np.int32)
    is_no_loop = targets != np.repeat(np.arange(n, dtype=np.int32), np.diff(starts))
    backward = sp.csc_array((is_no_loop, targets, starts), shape=(n, n), copy=False).tocsr()
    backward.sum_duplicates()
    return (backward + backward.T).tocsr()  # A sum keeps no zeros, so the loops go.


def find_hubs(graph: sp.csr_array) -> Mask:
    """The states with many times the usual number of neighbours in an undirected graph.

    At most the √n busiest count, so that a dense block of hubs is no larger than a vector.
    """
    degrees = np.diff(graph.indptr)
    hubs = np.flatnonzero(degrees > max(_LEAST_DEGREE, _TIMES_THE_MEAN_DEGREE * degrees.mean()))
    busiest = hubs[np.argsort(-degrees[hubs], kind="stable")[: math.isqrt(len(degrees))]]
    is_hub = np.zeros(len(degrees), dtype=bool)
    is_hub[busiest] = True
    return is_hub
