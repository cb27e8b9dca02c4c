"""Number a slice's columns locally: its own states, then its ghosts.

A ghost is a state of another rank that one of the slice's rows leads to.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import MAX_INDEX, Ints
from gpi_lab.runtime.jit import kernel


@kernel(allocates=False)
def _mark(indices: Any, reached: Any) -> None:
    for target in indices:
        reached[target] = True


@kernel(allocates=False)
def _renumber(indptr: Any, indices: Any, probs: Any, table: Any, first: int, end: int) -> None:
    """Map each row's columns through the table, moving those from `first` to `end` to its front."""
    for pair in range(len(indptr) - 1):
        begin = own = after = np.int64(indptr[pair])
        for k in range(begin, indptr[pair + 1]):
            own += indices[k] < first
            after += indices[k] < end
            indices[k] = table[indices[k]]
        if begin < own < after:  # Three reversals swap two neighbouring stretches.
            for low, high in ((begin, own - 1), (own, after - 1), (begin, after - 1)):
                for k in range((high - low + 1) // 2):
                    indices[low + k], indices[high - k] = indices[high - k], indices[low + k]
                    probs[low + k], probs[high - k] = probs[high - k], probs[low + k]


def without_unreached_columns(matrix: sp.csr_array, states: range) -> tuple[sp.csr_array, Ints]:
    """The matrix with only the columns of own states and ghosts, in order, and their states."""
    columns = np.union1d(matrix.indices, np.arange(states.start, states.stop))
    if len(columns) > MAX_INDEX:
        raise InvalidModelError(f"A rank reaches at most {MAX_INDEX:,} states. Use more ranks.")
    indices = np.searchsorted(columns, matrix.indices).astype(np.int32)
    parts = matrix.data, indices, matrix.indptr.astype(np.int32)
    return sp.csr_array(parts, shape=(matrix.shape[0], len(columns))), columns


def renumber(matrix: sp.csr_array, first: int, n_own: int) -> Ints:
    """Renumber sorted rows in place, keeping them sorted. Return the ghosts' old columns."""
    is_ghost, end = np.zeros(matrix.shape[1], dtype=bool), first + n_own
    _mark(matrix.indices, is_ghost)
    is_ghost[first:end] = False
    ghosts, table = np.flatnonzero(is_ghost), np.empty(len(is_ghost), dtype=np.int32)
    table[ghosts] = n_own + np.arange(len(ghosts))
    table[first:end] = np.arange(n_own)
    _renumber(matrix.indptr, matrix.indices, matrix.data, table, first, end)
    return ghosts
