"""Start processes that compile ahead, tell them what this one calls, and end them with it.

They share nothing with this process but the cache, so it never depends on them.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import config

from gpi_lab.runtime.kernel_cache import claims, writable_folder
from gpi_lab.runtime.processes import may_start_python
from gpi_lab.runtime.threads import thread_count

BEGAN, ENDED, EVERYTHING = "began", "ended", "everything"

_SWITCH = "GPI_LAB_COMPILE_AHEAD"
# More would find nothing likely to compile for one run.
_MOST_FOR_A_RUN = 3
# About three times what one takes, which leaves the rest to the model.
_BYTES_EACH = 1_000_000_000
_SECONDS_TO_END = 2.0
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from gpi_lab.runtime.ahead.assistant import main; main()"
)

# By the claim of each one's seat, which all processes that share the cache compete for.
_running: dict[str, subprocess.Popen[bytes]] = {}
_called: list[str] = []


def note_call(name: str) -> None:
    """This process is about to load or compile a kernel."""
    _called.append(name)
    _tell(name)


@contextmanager
def helping() -> Iterator[None]:
    """A block in which this process compiles, and so is likely to need more."""
    if not _running and os.environ.get(_SWITCH) != "0":
        _start(min(thread_count() - 1, _MOST_FOR_A_RUN))
        _tell(*_called[-100:])
    _tell(BEGAN)
    try:
        yield
    finally:
        _tell(ENDED)


@contextmanager
def compiling_everything() -> Iterator[int]:
    """A block during which the other cores compile all that is forecast. Yields their number."""
    _start(thread_count() - 1)
    _tell(EVERYTHING)
    try:
        yield len(_running)
    finally:
        dismiss()


@atexit.register
def dismiss() -> None:
    for seat in list(_running):
        _end(seat)


def _start(count: int) -> None:
    from gpi_lab.runtime.memory import available_bytes

    is_in_a_pool = multiprocessing.parent_process() is not None
    if count < 1 or is_in_a_pool or not may_start_python() or writable_folder() is None:
        return
    # With no switch, an assistant would start assistants of its own.
    settings = {_SWITCH: "0", "OPENBLAS_NUM_THREADS": "1"}
    settings["NUMBA_CACHE_DIR"] = str(vars(config)["CACHE_DIR"])
    for number in range(min(count, available_bytes() // _BYTES_EACH)):
        seat = f"assistant {number}"
        if seat in _running or not claims().take(seat):
            continue
        try:
            _running[seat] = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(os.path.abspath, sys.path)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except (OSError, RuntimeError, TypeError, ValueError):
            claims().release(seat)


def _tell(*lines: str) -> None:
    for seat, process in list(_running.items()):
        if process.poll() is not None:
            _end(seat)
        elif process.stdin:
            with suppress(OSError):
                process.stdin.write("".join(f"{line}\n" for line in lines).encode())


def _end(seat: str) -> None:
    process = _running.pop(seat)
    process.terminate()  # It removes any file that it is writing.
    try:
        process.wait(_SECONDS_TO_END)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    if process.stdin:
        process.stdin.close()
    claims().release(seat)


def _disown() -> None:
    """A forked child must neither end its parent's assistants nor hold their input open."""
    while _running:
        _, process = _running.popitem()
        process.returncode = 0
        if process.stdin:
            process.stdin.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
