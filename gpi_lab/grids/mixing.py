"""Anderson's mixing: go on from the blend of the last few backups whose changes cancel best.

Stock that ages or orders under way make the error of plain backups swing, and so shrink slowly. A
change that is equal in all states is left out of account, since a shift removes it anyway.
"""

from collections import deque
from typing import Any

import numpy as np

from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import kernel

# A longer memory saved no backups on the gallery's models.
_BACKUPS_KEPT = 3
# A blend need not contract. After it has made the residual grow so often, it is given up.
_MOST_SETBACKS = 10
_RIDGE = 1e-10


@kernel(allocates=False, fastmath={"reassoc", "contract"})
def _dot(left: Any, right: Any) -> float:
    """BLAS would split the sum among its threads, and runs would not repeat."""
    total = 0.0
    for state in range(len(left)):
        total += left[state] * right[state]
    return total


@kernel(allocates=False)
def _add(weight: float, values: Any, out: Any) -> None:
    for state in range(len(out)):
        out[state] += weight * values[state]


class Mixing:
    """Remembers the last backups of one run."""

    def __init__(self) -> None:
        self._backups: deque[Floats] = deque(maxlen=_BACKUPS_KEPT)
        self._changes: deque[Floats] = deque(maxlen=_BACKUPS_KEPT)
        self._products = np.zeros((0, 0))
        self._setbacks = 0

    def after(self, values: Floats, backed_up: Floats) -> Floats:
        """The values to back up next. `backed_up` is T of `values`, plus any constant."""
        if self._setbacks >= _MOST_SETBACKS:
            return backed_up
        change = backed_up - values
        change -= change.mean()
        square = _dot(change, change)
        if self._changes and not square < self._products[-1, -1]:
            self._setbacks += 1
            self._backups.clear()
            self._changes.clear()
        self._backups.append(backed_up)
        self._changes.append(change)

        count, earlier = len(self._changes), self._products
        self._products = products = np.empty((count, count))
        products[:-1, :-1] = earlier[len(earlier) - count + 1 :, len(earlier) - count + 1 :]
        products[-1] = products[:, -1] = [_dot(change, other) for other in self._changes]
        if count == 1 or not (square > 0 and np.isfinite(products).all()):
            return backed_up
        products = products / products[0, 0]
        weights = np.linalg.solve(products + _RIDGE * np.diag(products.diagonal()), np.ones(count))
        blend = np.zeros_like(backed_up)
        for weight, backup in zip(weights / weights.sum(), self._backups, strict=True):
            _add(weight, backup, blend)
        return blend
