"""The clock of all durations and deadlines. It stands still while code is compiled.

So a first run reports the time that it took to solve, and has as long to solve as any other.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

# The seconds of all finished pauses, and the start of the present one. Threads read both at once.
_state: tuple[float, float | None] = 0.0, None


def now() -> float:
    """Seconds since some moment, less those in which this process waited for a compiler."""
    lost, since = _state
    return (time.perf_counter() if since is None else since) - lost


def compile_seconds() -> float:
    """How long this process has waited for a compiler so far."""
    return _state[0]


def is_stopped() -> bool:
    return _state[1] is not None


@contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock. Call it under numba's compiler lock, so that pauses nest and never cross."""
    global _state
    lost, since = _state
    if since is not None:
        yield
        return
    since = time.perf_counter()
    try:
        _state = lost, since
        yield
    finally:
        _state = lost + time.perf_counter() - since, None
