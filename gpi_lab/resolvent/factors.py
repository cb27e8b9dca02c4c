"""A sparse LU that gives single columns of Q quickly."""

from gpi_lab.linear.lu import Factors, Plan
from gpi_lab.linear.superlu import copied
from gpi_lab.model.rows import Floats, Rows
from gpi_lab.runtime.work import tally

# Columns fade with distance, and arithmetic on subnormal numbers is many times slower.
_NEGLIGIBLE = 1e-290
# Copying the factors out of SuperLU costs about as much as it saves on this many columns.
_COLUMNS_BEFORE_COPYING = 4


class ColumnFactors(Factors):
    """SuperLU reads both factors whole, where a unit vector touches little of the first."""

    def __init__(self, chain: Rows, plan: Plan) -> None:
        super().__init__(chain, plan)
        self._n_columns = 0

    def write_column(self, state: int, out: Floats) -> None:
        """Write column `state` of Q."""
        self._n_columns += 1
        if self._lu is not None and self._n_columns <= _COLUMNS_BEFORE_COPYING:
            out[:] = 0
            out[state] = 1
            out[:] = self.solve(out)
            return
        if self._lu is not None:
            self._adopt(copied(self._lu))
        self._work[:] = 0
        self._work[self._places[state]] = 1
        self._substitute(self._places[state], _NEGLIGIBLE, out)
        tally.check(self.plan.entries)
