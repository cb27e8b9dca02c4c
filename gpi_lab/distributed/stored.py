"""An array inside a file, of which only the wanted range is read."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import MAX_INDEX, Ints

# Checking and renumbering a slice takes a few copies of it.
_COPIES = 4


class StoredArray(NamedTuple):
    """`size` numbers of type `dtype`, from byte `offset` on."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    size: int

    @property
    def end(self) -> int:
        return self.offset + self.size * self.dtype.itemsize

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """The entries from `start` up to `stop`, in this machine's byte order."""
        start, count, width = int(start), int(stop - start), self.dtype.itemsize
        if not 0 <= start <= start + count <= self.size:
            raise damaged(self.path, "it points beyond its own arrays")
        require_memory(_COPIES * count * width, f"{self.path}: This rank's part")
        entries = np.fromfile(self.path, self.dtype, count, offset=self.offset + start * width)
        if len(entries) != count:
            raise damaged(self.path, "it ends early")
        return entries.astype(self.dtype.newbyteorder("="), copy=False)


def row_pointers(indptr: Ints) -> NDArray[Any]:
    """Pointers from 0, in 32 bits if they fit: scipy would widen the columns to match them."""
    indptr = indptr - indptr[0]
    return indptr.astype(np.int32) if indptr[-1] <= MAX_INDEX else indptr


def damaged(path: Path, reason: Any) -> InvalidModelError:
    """The error for a file that contradicts itself."""
    return InvalidModelError(
        f"{path}: The file is cut short or damaged ({reason}). Save or copy it again."
    )
