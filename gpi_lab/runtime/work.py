"""A count of the matrix entries that this thread's solver has read: a cost that has no noise.

Every long step counts as it goes, so this is also where one that outlasts a time limit is stopped.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# So many entries may be read after the deadline, so that a short step ends in its own way.
_OVERDRAFT = 20_000_000


class OutOfTime(BaseException):
    """Like Ctrl-C, it may come between any two kernels, and no solver should catch it."""


class _Tally(threading.local):
    _nonzeros = _overdraft = 0
    _deadline = math.inf

    @property
    def nonzeros(self) -> int:
        return self._nonzeros

    @nonzeros.setter
    def nonzeros(self, count: int) -> None:
        added, self._nonzeros = count - self._nonzeros, count
        if self._deadline < math.inf and time.perf_counter() > self._deadline:
            self._overdraft += added
            if self._overdraft > _OVERDRAFT:
                raise OutOfTime

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """Raise `OutOfTime` from work that goes on past this `time.perf_counter`."""
        outer, self._deadline, self._overdraft = self._deadline, deadline, 0
        try:
            yield
        finally:
            self._deadline = outer


tally = _Tally()
