"""Columns of Q by iteration, for a model whose factors would fill in. Such chains mix quickly."""

from collections.abc import Iterator

import numpy as np

from gpi_lab.bellman.gather import picked_rows
from gpi_lab.linear.evaluation import LinearSystem
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.resolvent.columns import Columns

# Starting afresh costs only a copy of the policy's rows, so few corrections are kept.
_CORRECTIONS = 16


class IteratedQ(Columns):
    """Solves for each column when it is asked for, and keeps only the last."""

    name = "iterated"

    def __init__(self, rows: Rows, policy: Ints) -> None:
        super().__init__(rows, policy, 1, _CORRECTIONS)

    def _compute(self) -> Iterator[None]:
        self._system = LinearSystem(picked_rows(self._chosen_rows(), self.pairs))
        self._slots[:] = -1
        yield

    def _stored_product(self, vector: Floats) -> Floats:
        return self._system.solve(vector)

    def _load(self, state: int) -> None:
        unit = np.zeros(len(self.pairs))
        unit[state] = 1
        self._store[0] = self._system.solve(unit)
        self._slots[:] = -1
        self._slots[state] = 0
