"""What happens when a kernel is first called with some types of arguments."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from gpi_lab.runtime import clock
from gpi_lab.runtime.ahead import assistants
from gpi_lab.runtime.ahead.forecast import name_of
from gpi_lab.runtime.kernel_cache import claims

_announcements: list[Callable[[], None]] = []


def load_or_compile(kernel: Any, signature: Any) -> Any:
    """Load the code, after compiling it or waiting for the process that already is."""
    with global_compiler_lock, ExitStack() as stack:
        if signature not in kernel.overloads:
            name = name_of(kernel)
            # The forecast knows our own kernels, and only where Python calls them.
            is_forecast = name.startswith("gpi_lab.") and not clock.is_stopped()
            if is_forecast:
                assistants.note_call(name)
            if not kernel._cache.holds(signature):
                while _announcements:
                    _announcements.pop()()
                stack.enter_context(clock.compiling())
                if is_forecast:
                    stack.enter_context(assistants.helping())
                stack.enter_context(claims().turn(kernel._cache.claim_for(signature)))
        return type(kernel).compile(kernel, signature)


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
