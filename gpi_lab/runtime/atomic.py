"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# These end a process at once, unless it has a handler. Windows has only the first.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_unfinished: set[Path] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unfinished.clear)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder; name a file", str(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", str(path))
    if target.exists() and not target.is_file():  # A pipe or device must not be replaced.
        with _errors_naming(path, target):
            yield target
        return
    temporary = target.with_name(f".{secrets.token_hex(6)}.part{Path(path).suffix}")
    with _errors_naming(path, temporary), _removed_afterwards(temporary):
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)


@contextmanager
def _errors_naming(path: str | os.PathLike[str], written: Path) -> Iterator[None]:
    """Give a failure to write the name that the user knows. A full disk's error has no name."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(written):
            raise  # It is about another file.
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno or errno.EIO, reason, str(path)) from error


@contextmanager
def _removed_afterwards(temporary: Path) -> Iterator[None]:
    """Remove the file when the block ends, or if the process is told to end within it."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING_SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, _clean_up_and_end)
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        _unfinished.add(temporary)
        stack.callback(_remove, temporary)
        yield


def _clean_up_and_end(number: int, _: object) -> None:
    for temporary in list(_unfinished):
        _remove(temporary)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # The first process of a container outlives the signal.


def _remove(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()
    _unfinished.discard(temporary)
