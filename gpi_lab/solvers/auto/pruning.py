"""Backups that skip the pairs which an earlier backup showed to be too far behind.

If the values have since risen by at most d, an action value has risen by at most γd. Where a
state's second best, plus those rises, is still below the policy's pair, no other need be read.
"""

import numpy as np

from gpi_lab.bellman.backup import Backup, backup, extent, future_ceiling, magnitude, row_error
from gpi_lab.model.rows import Floats, Ints, Rows


class Pruning:
    """Remembers each state's second best action value, relative to how far values have risen."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.rivals = rows, np.full(rows.n_states, np.inf)
        self.drift = 0.0
        self.previous: Floats | None = None

    def backup(
        self, values: Floats, policy: Ints, out: Floats, skips: bool | None = None
    ) -> Backup:
        """Write TV to `out`, and improve `policy` in place."""
        rows, previous = self.rows, self.previous
        if previous is None:
            self.previous = values.copy()
        else:
            self.drift += future_ceiling(rows, *extent(np.subtract(values, previous, out=previous)))
            self.drift += 2 * row_error(rows, magnitude(values) + abs(self.drift))
            previous[:] = values
        return backup(rows, values, policy, out, rivals=self.rivals, drift=self.drift, skips=skips)
