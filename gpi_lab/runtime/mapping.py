"""Arrays that stay in their file, and are read as they are used.

Kernels trust arrays that were checked once, but another program can write over a file or shorten
it. So a mapping keeps its checksum, and is checked again whenever its file's size or times differ.
A file that is replaced or deleted lives on, unchanged, for as long as it is mapped.
"""

import errno
import mmap
import os
import sys
import weakref
import zlib
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

# Ctrl-C is heard between pieces.
_PIECE = 1 << 24


class MappedBytes(mmap.mmap):
    """`size` bytes of an open file, from `offset` on, whose CRC-32 should be `checksum`.

    Raises:
        OSError: If the file cannot be mapped, so that it has to be read.
    """

    _path: str
    _descriptor: int
    _first: int
    _end_in_file: int
    _checksum: int
    _last_checked: tuple[int, int, int] | None = None

    def __new__(cls, file: IO[bytes], offset: int, size: int, checksum: int) -> Self:
        if sys.platform == "win32":
            raise OSError("Windows would not let the file be replaced while it is mapped.")
        first = offset % mmap.ALLOCATIONGRANULARITY
        self = super().__new__(
            cls, file.fileno(), first + size, access=mmap.ACCESS_READ, offset=offset - first
        )
        self._path, self._descriptor = file.name, os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        self._first, self._end_in_file, self._checksum = first, offset + size, checksum
        return self

    def array(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        """The last bytes, as a read-only array of `count` entries."""
        return np.ndarray(count, dtype, self, len(self) - count * dtype.itemsize)

    def is_intact(self) -> bool:
        """Whether the bytes are all there, and have their checksum."""
        status = os.fstat(self._descriptor)
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns  # `cp -p` sets the mtime.
        if self._last_checked == stamp:
            return True
        if status.st_size < self._end_in_file:
            return False
        checksum, content = 0, memoryview(self)
        for start in range(self._first, len(self), _PIECE):
            checksum = zlib.crc32(content[start : start + _PIECE], checksum)
        if checksum != self._checksum:
            return False
        self._last_checked = stamp
        return True


def mapping_of(array: Any) -> MappedBytes | None:
    """The mapping that an array is a view of, if there is one."""
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, MappedBytes) else None


def check_unchanged(*arrays: NDArray[Any]) -> None:
    """Refuse to go on with an array whose file has been written over."""
    for array in arrays:
        if (mapping := mapping_of(array)) is not None and not mapping.is_intact():
            raise OSError(
                errno.ESTALE,
                "The model is mapped from this file, which has since been written over. Load it "
                "again, and write new versions with gpi_lab.save or under another name",
                mapping._path,
            )
