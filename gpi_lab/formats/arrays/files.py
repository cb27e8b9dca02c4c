"""Take the arrays out of a plain `.npz` and out of a MATLAB file."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.formats import archives
from gpi_lab.formats.apart import read_apart
from gpi_lab.formats.arrays.model import Arrays
from gpi_lab.formats.source import OVERHEAD, Source
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory

_MATLAB_HEADER = 128
_COMPRESSED = 15


def read_npz(source: Source, **choices: Any) -> Arrays:
    """Read what `numpy.savez` wrote."""
    with archives.opened(source) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise source.error("This archive holds neither arrays nor a workbook. Unpack it.")
        size = sum(member.file_size for member in members)
        require_memory(OVERHEAD * size, f"{source.path}: Unpacking this file")
        names = [member.filename.removesuffix(".npy") for member in members]
        return Arrays({name: _member(archive, name) for name in names}, **choices)


def _member(archive: zipfile.ZipFile, name: str) -> Any:
    try:
        return archives.read_member(archive, name)
    except InvalidModelError as error:
        return error  # Pickled objects do no harm unless the model needs them.


def read_matlab(source: Source, **choices: Any) -> Arrays:
    """Read what MATLAB's `save` wrote, or that of Octave, R or SciPy."""
    if source.head.startswith(b"MATLAB 7.3"):
        raise source.error("This is MATLAB's version 7.3. Save it again with save(..., '-v7').")
    size = sum(_unpacked_sizes(source.data))
    require_memory(OVERHEAD * size, f"{source.path}: Unpacking this file")
    variables = read_apart(source, "MATLAB file", math.inf, "Save it again, with only the model.")
    return Arrays({name: _plain(name, value) for name, value in variables.items()}, **choices)


def _unpacked_sizes(data: bytes) -> Iterator[int]:
    """The size that each variable states for itself, in its first eight bytes."""
    tag = struct.Struct("<II" if data[_MATLAB_HEADER - 2 : _MATLAB_HEADER] == b"IM" else ">II")
    at = _MATLAB_HEADER
    while at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size
        if kind == _COMPRESSED:
            try:
                inner = zlib.decompressobj().decompress(data[at : at + 1024], tag.size)
                yield tag.unpack(inner)[1]
            except (zlib.error, struct.error):
                return  # SciPy will name the damage.
        at += size


def _plain(name: str, value: Any) -> Any:
    """A variable, with a cell array that has a matrix for each action as a list."""
    cells = [value]
    if isinstance(value, np.ndarray) and value.dtype == object and value.size in value.shape:
        cells = value.ravel().tolist()
        if cells and all(getattr(cell, "ndim", 0) == 2 for cell in cells):
            value = cells
    try:
        for matrix in filter(sp.issparse, cells):
            matrix.check_format(full_check=True)  # Converting would follow bad indices.
    except ValueError as error:
        return InvalidModelError(f"The sparse matrix {name} is damaged ({error}). Save it again.")
    return value
