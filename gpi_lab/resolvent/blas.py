"""Keep BLAS on one thread where its threads would lose.

They spin while they wait for each other. Over thousands of small products that gains nothing on an
idle machine, and costs many times the work itself on a busy one.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from gpi_lab.runtime.limits import cores_allowed
from gpi_lab.runtime.waiting import on_thread
from gpi_lab.runtime.work import tally

_NEVER_THREADED, _WORTH_THREADS = 128, 900
# So many multiplications take a fraction of a second, and so many as long as reading an entry.
_QUICK_COST, _MULTIPLICATIONS_PER_ENTRY = 5e9, 20

Result = TypeVar("Result")


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  It has to be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


_lock = threading.Lock()
_limits: list[int] = []  # One for each user. The least holds, for the whole process.
_unlimited: list[int] = []  # Each library's threads before the first user came.


def _apply_limits() -> None:
    for library, count in zip(_libraries(), _unlimited, strict=True):
        library.set_num_threads(min([count, *_limits]))


@contextmanager
def at_most(threads: int) -> Iterator[None]:
    """Let BLAS use no more threads than this."""
    with _lock:
        if not _limits:
            _unlimited[:] = [library.get_num_threads() or 1 for library in _libraries()]
        _limits.append(threads)
        _apply_limits()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(threads)
            _apply_limits()


def multiplying(size: int, cost: float, function: Callable[..., Result], *args: Any) -> Result:
    """Call a kernel that makes about `cost` multiplications on matrices of this size, in time."""

    def call() -> Result:
        with threads_for(size):
            return function(*args)

    tally.check(cost / _MULTIPLICATIONS_PER_ENTRY)
    return on_thread(cost > _QUICK_COST, call)


def threads_for(size: int) -> AbstractContextManager[None]:
    """The setting for work on matrices of up to `size` rows and columns."""
    if size <= _NEVER_THREADED:
        return nullcontext()
    cores = 1 if size < _WORTH_THREADS else cores_allowed()  # BLAS itself sees no quota.
    return nullcontext() if cores == math.inf else at_most(math.ceil(cores))
