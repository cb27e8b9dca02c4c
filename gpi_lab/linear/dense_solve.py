"""Exact evaluation of a small model, by Gaussian elimination on a dense matrix.

At this size LAPACK spends longer waking its threads than solving, and cannot skip zeros. I - γP is
an M-matrix, so no pivoting is needed.
"""

from typing import Any

import numpy as np

from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.work import tally


@kernel(allocates=False, fastmath={"contract"})
def _solve(
    state_ptr: Any,
    indptr: Any,
    indices: Any,
    probs: Any,
    rewards: Any,
    discount: float,
    policy: Any,
    matrix: Any,
    row: Any,
    values: Any,
) -> int:
    """`matrix` gets the unit upper factor, with the right side as its last column."""
    n, read = len(values), 0
    for state in range(n):
        pair = state_ptr[state] + policy[state]
        row[state], row[n] = 1.0, rewards[pair]
        for k in range(indptr[pair], indptr[pair + 1]):
            row[indices[k]] -= discount * probs[k]
            read += 1
        for pivot in range(state):
            multiple, row[pivot] = row[pivot], 0.0
            if multiple != 0:
                for column in range(u64(pivot + 1), u64(n + 1)):
                    row[column] -= multiple * matrix[pivot, column]
        diagonal, row[state] = row[state], 0.0
        for column in range(u64(state + 1), u64(n + 1)):
            matrix[state, column], row[column] = row[column] / diagonal, 0.0
    for state in range(n - 1, -1, -1):
        total = matrix[state, n]
        for column in range(u64(state + 1), u64(n)):
            total -= matrix[state, column] * values[column]
        values[state] = total
    return read


def dense_values(rows: Rows, policy: Ints) -> Floats:
    """The policy's values, from the dense matrix I - γP."""
    n = rows.n_states
    values = np.empty(n)
    tally.nonzeros += _solve(*rows.arrays, policy, np.empty((n, n + 1)), np.zeros(n + 1), values)
    return values
