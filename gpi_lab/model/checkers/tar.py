"""The files in a tar archive, as views of its bytes. Nothing is extracted."""

import io
import tarfile

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.wording import quoted

MAGIC = b"ustar\x00", b"ustar  \x00"
MAGIC_AT = 257
_MOST_MEMBERS = 100_000


def members(data: bytes) -> dict[str, memoryview]:
    """The content of each file, by its path in the archive."""
    files: dict[str, memoryview] = {}
    try:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            end = 0
            for count, member in enumerate(archive):
                if count == _MOST_MEMBERS:
                    raise ValueError(f"it has more than {_MOST_MEMBERS:,} members")
                name = member.name.removeprefix("./").lstrip("/")
                end = member.offset_data + member.size
                if not member.offset_data <= end <= len(data):
                    raise ValueError(f"{quoted(name)} does not have the size that it claims")
                if member.isdir():
                    continue
                if not member.isfile() or member.issparse() or name in files:
                    raise ValueError(f"{quoted(name)} is repeated, or is not a plain file")
                files[name] = memoryview(data)[member.offset_data : end]
        # tarfile takes a damaged or missing header for the archive's end, which is all zeros.
        end += -end % tarfile.BLOCKSIZE
        if data[end : end + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise ValueError("its end is missing")
    except (tarfile.TarError, ValueError, OverflowError, RecursionError) as error:
        raise InvalidModelError(
            f"The archive is cut short or damaged ({error}). Get a new copy."
        ) from None
    return files
