"""What every command does with errors, warnings and the wait for compiled code."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from gpi_lab.cli.printing import duration, note

NOT_CONVERGED = 1
BAD_INPUT = 2
INTERNAL_ERROR = 70
INTERRUPTED = 130

_SHOW_TRACEBACK = "GPI_LAB_TRACEBACK"
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_COMPILING = "Compiling for this machine. The result is kept, so later runs start faster."


def guarded(command: click.Command) -> click.Command:
    """Make a command end with a message and an exit status, and never with a traceback."""
    run = command.callback
    assert run is not None

    @wraps(run)
    def callback(**arguments: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A label may hold letters that the terminal's encoding lacks.
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(), _compiling_reported():
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                run(**arguments)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get(_SHOW_TRACEBACK):
                raise
            message, status = _explained(error)
            note(message)
            sys.exit(status)

    command.callback = callback
    return command


@contextmanager
def _compiling_reported() -> Iterator[None]:
    from gpi_lab.runtime import clock
    from gpi_lab.runtime.compiling import on_first_compilation

    before = clock.compile_seconds()
    try:
        with on_first_compilation(lambda: note(_COMPILING)):
            yield
    finally:
        if seconds := clock.compile_seconds() - before:
            note(f"Compiling took {duration(seconds)}.")


def _explained(error: BaseException) -> tuple[str, int]:
    # Ctrl-C inside compiled code can surface as another error, which it caused.
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        return "Interrupted.", INTERRUPTED
    if isinstance(error, OSError) and error.filename is not None:
        return f"Error: {error.filename}: {error.strerror}.", BAD_INPUT
    if isinstance(error, OSError) and error.errno in _NO_ROOM:  # A file's error has its name.
        return f"Error: standard output: {error.strerror}.", BAD_INPUT
    if isinstance(error, ValueError | OSError | ImportError | MemoryError):
        return f"Error: {str(error) or 'There is not enough memory.'}", BAD_INPUT
    return (
        f"Internal error: {type(error).__name__}: {error}\n"
        f"This is a bug in gpi-lab. Set {_SHOW_TRACEBACK}=1 to see where it happened.",
        INTERNAL_ERROR,
    )
