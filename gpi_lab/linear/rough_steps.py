"""Plain steps in single precision, on the change since the last backup.

Inexact policy iteration asks an evaluation for a few digits only. Half the bytes then do, and twice
as many values stay in the cache. Each backup finds the true residual again, so no error builds up.
"""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.rows import Floats, Rows
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.prefetch import NEAR, STREAM, fetch_targets, jumps_far, prefetch
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

_1, _NEAR, _STREAM = u64(1), u64(NEAR), u64(STREAM)
_EPSILON = float(np.finfo(np.float32).eps)
_LEAST_UNIT = 1e-300


@kernel(allocates=False, fastmath={"contract"})
def _step(
    start: int, stop: int, far: Any, matrix: Any, discount: Any, right: Any, x: Any, out: Any
) -> tuple[Any, Any]:
    indptr, indices, probs = matrix
    low, high, k = np.float32(np.inf), np.float32(-np.inf), u64(indptr[start])
    for row in range(u64(start), u64(stop)):
        prefetch(probs, k + _STREAM)
        prefetch(indices, k + _STREAM)
        if far is not None and row + _NEAR < u64(stop):
            fetch_targets(indptr[row + _NEAR], indptr[row + _NEAR + _1], indices, x)
        total, end = np.float32(0), u64(indptr[row + _1])
        while k + _1 < end:
            total += probs[k] * x[indices[k]] + probs[k + _1] * x[indices[k + _1]]
            k += _1 + _1
        if k < end:
            total += probs[k] * x[indices[k]]
            k += _1
        out[row] = new = right[row] + discount * total
        change = new - x[row]
        low, high = change if change < low else low, change if change > high else high
    return low, high


@kernel(allocates=False)
def _subtract(
    start: int, stop: int, values: Any, before: Any, scale: float, right: Any, x: Any
) -> None:
    for state in range(u64(start), u64(stop)):
        right[state] = x[state] = scale * (values[state] - before[state])


@kernel(allocates=False)
def _add(start: int, stop: int, before: Any, unit: float, x: Any, shift: float, out: Any) -> None:
    for state in range(u64(start), u64(stop)):
        out[state] = before[state] + (unit * x[state] + shift)


class LastStep(NamedTuple):
    """The step that led to some values: those `before` it, and the largest change."""

    before: Floats
    size: float


class RoughSteps:
    """Steps from `values`, which are overwritten, on a chain in single precision."""

    def __init__(self, chain: Rows, values: Floats, last: LastStep) -> None:
        self._chain, self._before, self._values = chain, last.before, values
        self._unit, n = max(last.size, _LEAST_UNIT), len(values)
        # Two of these values fit in a double. For None, numba leaves the fetching out.
        self._far = jumps_far(chain.indices, n // 2) or None
        self._right, self._x, self._spare = np.empty((3, n), np.float32)
        over_ranges(_subtract, n, n, values, last.before, 1 / self._unit, self._right, self._x)

    def step(self) -> tuple[float, float]:
        chain = self._chain
        arguments = chain[1:4], np.float32(chain.discount), self._right, self._x, self._spare
        parts = over_ranges(_step, chain.n_states, len(chain.probs), self._far, *arguments)
        self._x, self._spare = self._spare, self._x
        tally.nonzeros += len(chain.probs)
        return self._unit * min(parts)[0], self._unit * max(high for _, high in parts)

    def noise(self) -> float:
        # A sample will do: if it misses the largest entries, a few steps are wasted.
        sample = np.abs(self._x[:: 1 + len(self._x) // 1000])
        return 2 * _EPSILON * self._unit * float(sample.max(initial=1))

    def values(self, shift: float) -> Floats:
        n = len(self._values)
        over_ranges(_add, n, n, self._before, self._unit, self._x, shift, self._values)
        return self._values
