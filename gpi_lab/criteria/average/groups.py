"""States that share one gain."""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import extent
from gpi_lab.model.rows import Floats, Ints, Mask


class Groups(NamedTuple):
    """By default all states are one group.

    Attributes:
        leaders: For each state, the first of its group, if there are several groups.
        counted: Of a single group, the states that can recur, if that is known.
    """

    leaders: Ints | None = None
    counted: Mask | None = None

    def extent(self, values: Floats) -> tuple[Any, Any]:
        """The least and the greatest value in each state's group: as numbers, if there is one."""
        if self.leaders is None:
            return extent(values if self.counted is None else values[self.counted])
        low, high = values.copy(), values.copy()
        np.minimum.at(low, self.leaders, values)
        np.maximum.at(high, self.leaders, values)
        return low[self.leaders], high[self.leaders]

    def middle(self, values: Floats) -> Any:
        """Halfway between those."""
        low, high = self.extent(values)
        return low / 2 + high / 2

    def radius(self, values: Floats) -> float:
        """The furthest that a value is from the middle of its group."""
        low, high = self.extent(values)
        return float(np.max(high / 2 - low / 2))
