"""An approximate Q: Gauss-Seidel sweeps, with corrections from ever coarser groups of states.

A sweep carries value along the flow but barely moves an error that is smooth. On groups of states
such an error is rough again. This is aggregation multigrid with Notay's K-cycle.

It is kept beside PyAMG's solvers because it is several times as quick as the best of them on each
family that needs it. See docs/performance.md.

References:
    Notay, "An aggregation-based algebraic multigrid method", Electronic Transactions on Numerical
    Analysis 37, 2010.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.linear.conjugate_residuals import minimise_residual
from gpi_lab.linear.grouping import find_groups, merged_system, visits_after_flow
from gpi_lab.linear.superlu import factorised
from gpi_lab.linear.system import System
from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import kernel

_SWEEPS = 3
# The last level is solved exactly. Where rows stay narrow, its factors stay sparse.
_DENSE_SIZE, _NARROW_SIZE, _NARROW_ROW = 200, 2000, 10


@kernel(allocates=False)
def _restrict(group_of: Any, visits: Any, right: Any, diagonal: Any, coarse: Any) -> None:
    for group in range(len(coarse)):
        coarse[group] = 0.0
    for state in range(len(right)):
        coarse[group_of[state]] += visits[state] * right[state]
    for group in range(len(diagonal)):
        coarse[group] /= diagonal[group]


@kernel(allocates=False)
def _prolong(group_of: Any, coarse: Any, x: Any) -> None:
    for state in range(len(x)):
        x[state] = coarse[group_of[state]]


class Multigrid:
    """One level, with all those below it."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.below: Multigrid | None = None
        is_narrow = len(system.weights) <= _NARROW_ROW * system.size
        is_small = system.size <= (_NARROW_SIZE if is_narrow else _DENSE_SIZE)
        self.factors = _factors(system) if is_small else None
        if is_small:
            return
        groups = find_groups(system)
        if not 0 < groups.size < 0.7 * system.size:
            return
        self.visits = visits_after_flow(system, system.diagonal)
        coarse = merged_system(system, groups, self.visits)
        self.group_of, self.below = groups.group_of, Multigrid(coarse)
        # Two steps a level keep the cycle's cost linear only where levels shrink by over half.
        twice = 2 * len(coarse.weights) < len(system.weights) and self.below.factors is None
        self.space = np.empty((2, 2 if twice else 1, coarse.size))
        self.coarse_right, self.coarse_x = np.zeros(coarse.size + 1), np.zeros(coarse.size + 1)

    def __call__(self, right: Floats, x: Floats, image: Floats) -> None:
        """Set x to about (I - W)⁻¹ right, and `image` to exactly (I - W)x."""
        self.approximate(right, x)
        self.system.multiply(x, image)

    def approximate(self, right: Floats, x: Floats) -> None:
        if self.factors is not None:
            x[:] = self.factors.solve(right, "T")
            return
        if self.below is None:
            x.fill(0)
        else:
            diagonal = self.below.system.diagonal
            _restrict(self.group_of, self.visits, right, diagonal, self.coarse_right)
            coarse_right, coarse_x = self.coarse_right[:-1], self.coarse_x[:-1]
            if self.space.shape[1] == 1:
                self.below.approximate(coarse_right, coarse_x)
            else:
                coarse_x.fill(0)
                minimise_residual(self.below, coarse_right, coarse_x, self.space, 0.0)
            _prolong(self.group_of, self.coarse_x, x)
        self.system.sweep(right, x, _SWEEPS, backwards=False)


def _factors(system: System) -> Any:
    """The LU of a small system, or None if that is singular to rounding."""
    widths = (system.ends - system.starts).astype(np.int64)
    indptr = np.concatenate([[0], np.cumsum(widths)])
    entries = np.repeat(system.starts - indptr[:-1], widths) + np.arange(indptr[-1])
    parts = system.weights[entries], system.indices[entries], indptr
    moves = sp.csr_array(parts, (system.size, system.size))
    try:
        return factorised(sp.eye_array(system.size, format="csr") - moves, "MMD_AT_PLUS_A")
    except RuntimeError:
        return None
