"""ZIP archives, of which `.npz` files and workbooks are made, and NumPy's arrays in them."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from tokenize import TokenError
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from gpi_lab.formats.source import Source
from gpi_lab.model.errors import InvalidModelError

DAMAGE = (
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
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InvalidModelError(
            f"The array {name} holds pickled objects, which are never loaded. Save it as a dense "
            "array of numbers, or build the model in Python and write it with gpi_lab.save."
        )
    if math.prod(shape) * dtype.itemsize != size - stream.tell():
        raise ValueError(f"{name} does not have the size that it claims")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """One array of a `.npz`."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        return read_array(stream, member.file_size, name)
