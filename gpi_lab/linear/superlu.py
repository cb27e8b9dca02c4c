"""The calls of SciPy's SuperLU. A worker process may run them, so this file imports little."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

_NO_PIVOTING: Any = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Triangles(NamedTuple):
    """A system as UᵀLᵀ, in SuperLU's final order. U is by rows, each led by its diagonal."""

    upper: tuple[Any, Any, Any]
    lower: tuple[Any, Any, Any]
    row_ranks: Any
    column_ranks: Any


def factorised(system: sp.csr_array, ordering: str = "NATURAL") -> Any:
    """SuperLU's factors of the transpose, whose CSC arrays are the system's CSR arrays."""
    from scipy.sparse.linalg import splu

    return splu(system.T, permc_spec=ordering, panel_size=4, relax=2, **_NO_PIVOTING)


def copied(factors: Any) -> Triangles:
    """The factors as plain arrays."""
    upper, lower = ((t.indptr, t.indices, t.data) for t in (factors.U.tocsr(), factors.L))
    return Triangles(upper, lower, factors.perm_r.copy(), factors.perm_c.copy())


def triangles_of(system: sp.csr_array) -> Triangles:
    """Factors that can be sent to another process."""
    return copied(factorised(system))


def minimum_degree_ranks(graph: sp.csr_array) -> Any:
    """Each vertex's place in the order of minimum degree."""
    from scipy.sparse.linalg import spilu

    # SciPy gives the order only with a factorisation, so ask for one that drops all it can.
    n = graph.shape[0]
    pattern = sp.csc_array((np.ones(graph.nnz), graph.indices, graph.indptr), shape=(n, n))
    factors = spilu(
        sp.csc_array(pattern + 2.0 * n * sp.eye_array(n)),
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        panel_size=1,
        relax=1,
        **_NO_PIVOTING,
    )
    return factors.perm_c.astype(np.int64)
