"""ZIP archives, of which `.npz` files and workbooks are made, and NumPy's arrays in them."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from lzma import LZMAError
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gpi_lab.formats.source import Source
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.runtime.mapping import MappedBytes

# Ctrl-C is heard between pieces.
PIECE_BYTES = 1 << 22
# A member's own header, which ends with the lengths of the two fields that follow it.
_LOCAL_HEADER = struct.Struct("<26xHH")
_ZIP64_FIELD_BYTES = 20
# ZIP's extra field for alignment: its tag, its length, the alignment, and then zeros.
_PADDING = struct.Struct("<HHH")
_PADDING_TAG = 0xA11E

DAMAGE = (
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    EOFError,
    LookupError,
    LZMAError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
)


@contextmanager
def refusing_damage(source: Source) -> Iterator[None]:
    """Turn whatever a damaged archive or array raises into an error about the file."""
    try:
        yield
    except InvalidModelError:
        raise
    except DAMAGE as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise source.error(
            f"The file is cut short or damaged ({reason}). Save or copy it again."
        ) from None


@contextmanager
def opened(source: Source) -> Iterator[zipfile.ZipFile]:
    """The file as an archive."""
    with source.open() as file, refusing_damage(source), zipfile.ZipFile(file) as archive:
        yield archive


def read_array(stream: IO[bytes], size: int, name: str) -> NDArray[Any]:
    """Read a `.npy` of `size` bytes, after checking that its header promises no more than that."""
    _read_header(stream, size, name)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """One array of a `.npz`."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        return read_array(stream, member.file_size, name)


def map_member(archive: zipfile.ZipFile, name: str) -> NDArray[Any] | None:
    """One vector of a `.npz`, left in the file, or None if it has to be read.

    Only what `write_arrays` padded is mapped, since other writers overwrite their files in place.
    """
    member, file = archive.getinfo(f"{name}.npy"), archive.fp
    if not _is_padded(member) or member.compress_type != zipfile.ZIP_STORED or file is None:
        return None
    with archive.open(member) as stream:
        shape, dtype = _read_header(stream, member.file_size, name)
        header_size = stream.tell()
    offset = content_offset(file, member)
    if len(shape) != 1 or not dtype.isnative or (offset + header_size) % dtype.alignment:
        return None
    try:
        mapping = MappedBytes(file, offset, member.file_size, member.CRC)
    except OSError:
        return None
    if not mapping.is_intact():
        raise ValueError(f"{name} fails its checksum")
    return mapping.array(dtype, shape[0])


def content_offset(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    """Where in the file a member's bytes begin."""
    file.seek(member.header_offset)
    lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    return member.header_offset + _LOCAL_HEADER.size + sum(lengths)


def _is_padded(member: zipfile.ZipInfo) -> bool:
    """Walk the extra fields, since a large file's sizes and offsets may hold the tag's bytes."""
    place = 0
    while place + _PADDING.size <= len(member.extra):
        tag, length, _ = _PADDING.unpack_from(member.extra, place)
        if tag == _PADDING_TAG:
            return True
        place += 4 + length
    return False


def _read_header(stream: IO[bytes], size: int, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InvalidModelError(
            f"The array {name} holds pickled objects, which are never loaded. Save it as a dense "
            "array of numbers, or build the model in Python and write it with gpi_lab.save."
        )
    if math.prod(shape) * dtype.itemsize != size - stream.tell():
        raise ValueError(f"{name} does not have the size that it claims")
    return shape, dtype


class Pieces(NamedTuple):
    """An array that need not be in memory at once: its entries, in consecutive vectors."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    vectors: Iterable[NDArray[Any]]

    @classmethod
    def of(cls, given: Any) -> "Pieces":
        """The pieces of an array or a scalar."""
        array = np.asarray(given)
        entries, step = array.reshape(-1), max(PIECE_BYTES // array.itemsize, 1)
        vectors = (entries[first : first + step] for first in range(0, array.size, step))
        return cls(array.dtype, array.shape, vectors)


def write_arrays(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """Write arrays or `Pieces` as `numpy.savez` does, but aligned so that they can be mapped."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            dtype, shape, vectors = array if isinstance(array, Pieces) else Pieces.of(array)
            header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
            with archive.open(_aligned(f"{name}.npy", archive), "w", force_zip64=True) as stream:
                npy.write_array_header_1_0(stream, header)
                for vector in vectors:
                    stream.write(np.ascontiguousarray(vector, dtype).view(np.uint8).data)


def _aligned(filename: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The next member's header, padded so that its content begins on NumPy's alignment."""
    assert archive.fp is not None
    member = zipfile.ZipInfo(filename)
    member.external_attr = 0o644 << 16
    headers = _LOCAL_HEADER.size + len(filename) + _PADDING.size + _ZIP64_FIELD_BYTES
    missing = -(archive.fp.tell() + headers) % npy.ARRAY_ALIGN
    member.extra = _PADDING.pack(_PADDING_TAG, 2 + missing, npy.ARRAY_ALIGN) + bytes(missing)
    return member
