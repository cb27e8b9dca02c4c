"""A model as the plain arrays that kernels take."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).smallest_subnormal)
WIDE_ROW = 16
MAX_INDEX = int(np.iinfo(np.int32).max)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. numba compiles anew for each mix of writable and read-only arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_indices(array: NDArray[Any]) -> Indices:
    """Read-only and unsigned, which spares kernels the test for a negative index."""
    if array.dtype == np.int32 and array.flags.c_contiguous:
        return frozen(array.view(np.uint32))
    return frozen(np.ascontiguousarray(array, dtype=np.uint32))


def owners_of(state_ptr: NDArray[Any]) -> Ints:
    """The state of each pair."""
    return np.repeat(np.arange(len(state_ptr) - 1), np.diff(state_ptr))


class Rows(NamedTuple):
    """One CSR row per pair, with rewards to maximise. All arrays are read-only.

    State s owns rows `state_ptr[s]:state_ptr[s + 1]`. A Markov chain has one row per state.
    Kernels spot a row without gaps by its first and last index, if it has `WIDE_ROW` entries or
    more. So keep the indices of such rows sorted and distinct.
    """

    state_ptr: Indices
    indptr: Indices
    indices: Indices
    probs: Floats
    rewards: Floats
    discount: float
    least_sum: float  # No row's exact sum is below this,
    greatest_sum: float  # or above this.
    widest: int  # The most entries in a row.

    @property
    def arrays(self) -> tuple[Indices, Indices, Indices, Floats, Floats, float]:
        """The leading arguments of most kernels."""
        return self[:6]

    @property
    def n_states(self) -> int:
        return len(self.state_ptr) - 1

    @property
    def contracts(self) -> bool:
        """Whether the discount alone makes every policy's I - γP regular."""
        return self.discount < 1

    @property
    def leaks(self) -> bool:
        """Whether some row ends the episode with more than rounding's probability."""
        return self.least_sum < 1 - 16 * EPSILON * (self.widest + 1)

    def matrix(self) -> sp.csr_array:
        """The rows as a scipy matrix that shares their memory."""
        parts = self.probs, self.indices.view(np.int32), self.indptr.view(np.int32)
        return sp.csr_array(parts, shape=(len(self.rewards), self.n_states), copy=False)

    @classmethod
    def of_chain(cls, matrix: sp.csr_array, rewards: Floats, discount: float) -> "Rows":
        """Wrap a square, non-negative matrix, unchecked."""
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        sums = matrix @ np.ones(matrix.shape[1])
        widest = int(np.diff(matrix.indptr).max())
        return cls(
            as_indices(np.arange(matrix.shape[0] + 1)),
            as_indices(matrix.indptr),
            as_indices(matrix.indices),
            frozen(np.ascontiguousarray(matrix.data, dtype=float)),
            frozen(np.ascontiguousarray(rewards, dtype=float)),
            float(discount),
            float(sums.min()) * (1 - widest * EPSILON),
            float(sums.max()) * (1 + widest * EPSILON),
            widest,
        )
