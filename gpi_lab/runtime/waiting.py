"""Wait for a call that cannot pause, with an ear for Ctrl-C and an eye on the time limit."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from gpi_lab.runtime.work import tally

Result = TypeVar("Result")

# A few passes over more entries than this, in no useful order, can take a good part of a second.
MANY_ENTRIES = 2_000_000
_SECONDS_BETWEEN_LOOKS = 0.05


def on_thread(is_long: bool, function: Callable[..., Result], *args: Any) -> Result:
    """Call a function that releases the GIL: if it `is_long`, in a way that can be abandoned.

    It then runs on to its end, so it must take seconds at most, and nobody may trust the arrays
    that it writes. Python waits for it before exiting, since BLAS would crash if unloaded under it.
    """
    if not is_long:
        return function(*args)
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)

    tally.check(math.inf)
    try:
        threading.Thread(target=run, name="gpi-lab", daemon=False).start()
    except RuntimeError:  # The system allows no more threads.
        return function(*args)
    while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
        tally.check(math.inf)
    return future.result()
