"""Locks by which processes that share a cache avoid doing the same work.

Each is one byte of one empty file, and the system frees it when its process ends. They only save
time: where locking fails, every claim is granted.
"""

import errno
import os
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# The holder may have been suspended.
_MOST_SECONDS = 20.0
_SECONDS_BETWEEN_TRIES = 0.005
_TAKEN = errno.EACCES, errno.EAGAIN

if sys.platform == "win32":
    import msvcrt

    def _set(file: int, place: int, locked: bool) -> None:
        os.lseek(file, place, os.SEEK_SET)
        msvcrt.locking(file, msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    def _set(file: int, place: int, locked: bool) -> None:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN, 1, place)


class Claims:
    """Keep one for a folder: closing any copy of the file would free all of a process's locks."""

    def __init__(self, folder: Path | None) -> None:
        self._file: int | None = None
        if folder is not None:
            with suppress(OSError):
                self._file = os.open(folder / "claims.lock", os.O_RDWR | os.O_CREAT, 0o666)

    def take(self, name: str) -> bool:
        """Claim it, unless another process has."""
        return self._change(name, True)

    def release(self, name: str) -> None:
        self._change(name, False)

    @contextmanager
    def turn(self, name: str) -> Iterator[None]:
        """Claim it for a block, after waiting a while for any process that has."""
        try:
            give_up = time.monotonic() + _MOST_SECONDS
            while not self.take(name) and time.monotonic() < give_up:
                time.sleep(_SECONDS_BETWEEN_TRIES)
            yield
        finally:
            self.release(name)

    def _change(self, name: str, locked: bool) -> bool:
        try:
            if self._file is not None:
                _set(self._file, zlib.crc32(os.fsencode(name)) >> 2, locked)
        except OSError as error:
            return error.errno not in _TAKEN
        return True
