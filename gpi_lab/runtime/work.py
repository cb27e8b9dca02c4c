"""A count of the matrix entries that this thread's solver has read: a cost that has no noise.

Every long step counts as it goes, so this is also where one that outlasts a time limit is stopped.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gpi_lab.runtime import clock

# So much work may follow the deadline, so that a small model always ends its step and has a bound.
_OVERDRAFT = 2_000_000
# A call from Python costs about as much as reading this many entries.
_PER_CALL = 500


class OutOfTime(BaseException):
    """Like Ctrl-C, it may come between any two kernels, and no solver should catch it."""


class _Tally(threading.local):
    _nonzeros = 0
    _deadline, _overdraft = math.inf, 0.0

    @property
    def nonzeros(self) -> int:
        return self._nonzeros

    @nonzeros.setter
    def nonzeros(self, count: int) -> None:
        added, self._nonzeros = count - self._nonzeros, count
        self.check(added)

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - clock.now(), 0.0)

    def check(self, work: float = 0) -> None:
        """Stop if time is up. `work` was done but not counted, and is worth so many entries."""
        if self._deadline < math.inf and clock.now() > self._deadline:
            self._overdraft += work + _PER_CALL
            if self._overdraft > _OVERDRAFT:
                raise OutOfTime

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Raise `OutOfTime` from work that goes on past this `clock.now`."""
        outer, self._deadline, self._overdraft = self._deadline, deadline, 0
        try:
            yield
        finally:
            self._deadline = outer


tally = _Tally()
