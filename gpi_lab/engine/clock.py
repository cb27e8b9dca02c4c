"""Lets a run's time limit reach into the searches of a graph."""

import time
import weakref

from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import StopRun

# So many entries are read whatever the time limit, so that a small model always gets its bound.
_FREE_WORK = 1_000_000


class Clock:
    """Stops a search at the problem's deadline. A weak link lets its arrays go when it does."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._work = weakref.ref(problem), 0

    def __call__(self, work: int) -> None:
        self._work += work + 100
        problem = self._problem()
        if problem and self._work > _FREE_WORK and time.perf_counter() > problem.deadline:
            raise StopRun("time_limit")
