"""Run a kernel on all cores, a range of indices at a time.

These are plain threads around kernels that release the GIL. numba's own `parallel=True` would
kill forked children, compile several times slower, and spin on cores that others need. Python's own
pool refuses work once the main thread has ended.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

import numba

from gpi_lab.runtime.limits import cores_allowed

Result = TypeVar("Result")

# Waking a thread costs about as much as reading this many nonzeros.
_WORK_PER_PIECE = 100_000
# Several pieces a thread even out ranges of unequal cost.
_PIECES_PER_THREAD = 4


def thread_count() -> int:
    """The cores this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    count = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    if "NUMBA_NUM_THREADS" in os.environ:
        return count
    return math.ceil(min(count, cores_allowed()))


class _Pool:
    """Threads that wait for jobs for as long as the process lives."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Future[None], Callable[[], None]]] = SimpleQueue()
        self._size = 0

    def offer(self, job: Callable[[], None], copies: int) -> list[Future[None]]:
        """Give the job to this many threads, or to as many as the system lets it start."""
        while self._size < copies:
            try:
                threading.Thread(target=self._serve, name="gpi-lab", daemon=True).start()
            except RuntimeError:
                break
            self._size += 1
        futures: list[Future[None]] = [Future() for _ in range(min(copies, self._size))]
        for future in futures:
            self._jobs.put((future, job))
        return futures

    def _serve(self) -> None:
        while True:
            self._run(*self._jobs.get())

    @staticmethod
    def _run(future: Future[None], job: Callable[[], None]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                job()
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(None)


_pool = cache(_Pool)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run independent tasks on this thread and the pool's, and return their results in order."""
    waiting = deque(enumerate(tasks))
    results: list[Any] = [None] * len(tasks)

    def work() -> None:
        while True:
            try:
                position, task = waiting.popleft()
            except IndexError:
                return
            results[position] = task()

    futures = _pool().offer(work, min(thread_count(), len(tasks)) - 1)
    try:
        work()
    finally:
        waiting.clear()
        for future in futures:
            if not future.cancel():
                future.result()
    return results


def over_ranges(function: Callable[..., Result], count: int, work: int, *args: Any) -> list[Result]:
    """Call `function(start, stop, *args)` on ranges that cover `range(count)`.

    `work` is roughly the number of entries that all calls read together. The ranges depend on the
    number of threads, so combine the results only in ways that do not: counts, minima and maxima.
    """
    if work < 2 * _WORK_PER_PIECE:
        return [function(0, count, *args)]
    threads = thread_count()
    rounds = min(work // (_WORK_PER_PIECE * threads), _PIECES_PER_THREAD)
    pieces = min(rounds * threads or work // _WORK_PER_PIECE, count)
    if pieces < 2 or threads == 1:
        return [function(0, count, *args)]
    cuts = [count * piece // pieces for piece in range(pieces + 1)]
    return run_all([partial(function, cuts[i], cuts[i + 1], *args) for i in range(pieces)])


def in_halves(
    function: Callable[..., Result], x: Any, work: int, *args: Any, overlap: int = 0
) -> list[Result]:
    """Call `function(start, stop, x, *args)`, which updates `x[start:stop]`, on each half of x.

    Each half sees the other as it was before, so the result is the same with any number of threads.
    Each also updates `overlap` entries of the other, for its own use. With little `work` there is
    one call, on the whole.
    """
    n = len(x)
    if work < 2 * _WORK_PER_PIECE:
        return [function(0, n, x, *args)]
    other = x.copy()
    halves = (0, n // 2 + overlap, x), (n // 2 - overlap, n, other)
    results = run_all([partial(function, *half, *args) for half in halves])
    x[n // 2 :] = other[n // 2 :]
    return results
