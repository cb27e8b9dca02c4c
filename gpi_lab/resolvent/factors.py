"""A sparse LU that gives single columns of Q quickly."""

from typing import Any

import numpy as np

from gpi_lab.linear.lu import Factors, Plan
from gpi_lab.model.rows import Floats, Ints, Rows, as_indices
from gpi_lab.runtime.jit import kernel, u64

# Columns fade with distance, and arithmetic on subnormal numbers is many times slower.
_NEGLIGIBLE = 1e-290
# Copying the factors out of SuperLU costs about as much as it saves on this many columns.
_COLUMNS_BEFORE_COPYING = 4
_1 = u64(1)


class ColumnFactors(Factors):
    """SuperLU reads both factors whole, where a unit vector touches little of the first."""

    def __init__(self, chain: Rows, plan: Plan) -> None:
        super().__init__(chain, plan)
        self._n_columns = 0
        self._triangles: Any = None

    def write_column(self, state: int, out: Floats) -> None:
        """Write column `state` of Q."""
        self._n_columns += 1
        if self._n_columns <= _COLUMNS_BEFORE_COPYING:
            out[:] = 0
            out[state] = 1
            out[:] = self.solve(out)
            return
        if self._triangles is None:
            self._copy_triangles()
        _solve_unit(*self._triangles, self._places[state], self._states, self._work, out)

    def _copy_triangles(self) -> None:
        """The factors are of the transpose, so I - γP is UᵀLᵀ, in SuperLU's own final order."""
        lu, order = self._lu, self.plan.order
        upper, lower = lu.U.tocsr(), lu.L
        self._triangles = [
            (as_indices(each.indptr), as_indices(each.indices), each.data)
            for each in (upper, lower)
        ]
        self._places, self._states = np.empty_like(order), np.empty_like(order)
        self._places[order], self._states[lu.perm_r] = lu.perm_c, order
        self._work = np.zeros(len(order))


@kernel(allocates=False, fastmath={"contract", "reassoc"})
def _solve_unit(upper: Any, lower: Any, first: int, states: Ints, x: Floats, out: Floats) -> None:
    """Solve UᵀLᵀx = e, for U by rows, each led by its diagonal, and L by columns."""
    n = len(x)
    for row in range(n):
        x[row] = 0.0
    x[first] = 1.0
    indptr, indices, entries = upper
    for row in range(u64(first), u64(n)):
        if abs(x[row]) > _NEGLIGIBLE:
            x[row] = solved = x[row] / entries[indptr[row]]
            for k in range(indptr[row] + _1, u64(indptr[row + _1])):
                x[indices[k]] -= entries[k] * solved
    indptr, indices, entries = lower
    for count in range(n):
        row = u64(n - 1 - count)
        total, x[row] = x[row], 0.0  # So the diagonal adds nothing, wherever it is stored.
        for k in range(u64(indptr[row]), u64(indptr[row + _1])):
            total -= entries[k] * x[indices[k]]
        x[row] = out[states[row]] = total if abs(total) > _NEGLIGIBLE else 0.0
