"""Run a long call of another library in a process that can be killed.

A thread would not do: METIS holds the GIL, SuperLU leaks what another thread allocated, and an
abandoned call could keep a core and gigabytes for hours. `multiprocessing` would either fork a
process with threads, or run the user's script again.
"""

import atexit
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from gpi_lab.runtime.processes import may_start_python
from gpi_lab.runtime.waiting import on_thread
from gpi_lab.runtime.work import tally

Result = TypeVar("Result")

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_READY = b"+"


class _NoWorker(Exception):
    """This system cannot start one."""


class _Worker:
    """A Python process that answers one call at a time."""

    def __init__(self) -> None:
        if not may_start_python():
            raise _NoWorker
        command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
        pipe = subprocess.PIPE
        try:
            self._process: Any = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
        except OSError:
            raise _NoWorker from None
        self._is_ready = False

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, call: Any) -> tuple[Any, Exception | None]:
        """The call's result, or what it raised."""
        process = self._process
        if not self._is_ready and not process.stdout.readline().endswith(_READY + b"\n"):
            raise _NoWorker
        self._is_ready = True
        try:
            _send(call, process.stdin)
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            # These libraries also crash when an allocation fails.
            raise MemoryError(
                "The process that ran a long step was ended, most likely for want of memory."
            ) from None

    def kill(self) -> None:
        self._process.kill()
        # Leaving the block closes the pipes, and waits.
        with suppress(OSError), self._process:
            pass


# A worker is kept for the next call, since its imports take longer than some calls do.
_idle: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def _dismiss() -> None:
    while _idle:
        _idle.pop().kill()


def in_worker(is_long: bool, function: Callable[..., Result], *args: Any) -> Result:
    """Call a function: if it `is_long`, in a process that Ctrl-C and the time limit kill.

    The function, its arguments and its result must pickle. Where no process starts, it runs here.
    """
    if is_long:
        tally.check(math.inf)
        with suppress(_NoWorker):
            return _answer(function, args)
    return function(*args)


def _answer(function: Callable[..., Result], args: Any) -> Result:
    worker = _take()
    try:
        result, error = on_thread(True, worker.ask, (function, args))
    except BaseException:
        worker.kill()
        raise
    _idle.append(worker)
    if error:
        raise error
    return result


def _take() -> _Worker:
    with suppress(IndexError):
        while not (worker := _idle.pop()).is_alive:
            worker.kill()
        return worker
    return _Worker()


def _send(message: Any, pipe: Any) -> None:
    pickle.dump(message, pipe, protocol=5)  # This one writes arrays without a copy.
    pipe.flush()


def serve() -> None:
    """The worker's side. It ends when its input does, even in the middle of a call."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller decides what Ctrl-C means.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Libraries may print.
    calls: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    answers.write(_READY + b"\n")
    answers.flush()
    while True:
        _send(_outcome(*calls.get()), answers)


def _outcome(function: Callable[..., Any], args: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*args), None
    except Exception as error:
        return None, error
