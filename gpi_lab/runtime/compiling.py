"""What happens when a kernel is first called with some types of arguments."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from gpi_lab.runtime import clock
from gpi_lab.runtime.kernel_cache import claims

_announcements: list[Callable[[], None]] = []


def load_or_compile(kernel: Any, signature: Any) -> Any:
    """Load the code, after compiling it or waiting for the process that already is."""
    by_numba = type(kernel).compile
    with global_compiler_lock:
        if signature in kernel.overloads:
            return by_numba(kernel, signature)
        if kernel._cache.holds(signature):
            return by_numba(kernel, signature)
        while _announcements:
            _announcements.pop()()
        with clock.compiling(), claims().turn(kernel._cache.claim_for(signature)):
            return by_numba(kernel, signature)


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, rather than loaded from disk."""
    _announcements.append(announce)
    try:
        yield
    finally:
        if announce in _announcements:
            _announcements.remove(announce)


class _ClockStopper(event.Listener):
    """Stops the clock for what is no kernel, too: a user's rules are compiled in each process."""

    def __init__(self) -> None:
        self._pauses: list[AbstractContextManager[None]] = []

    def on_start(self, event: Any) -> None:
        self._pauses.append(clock.compiling())
        self._pauses[-1].__enter__()

    def on_end(self, event: Any) -> None:
        if self._pauses:
            self._pauses.pop().__exit__(None, None, None)


event.register("numba:compile", _ClockStopper())
