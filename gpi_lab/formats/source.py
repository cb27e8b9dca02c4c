"""A file's content, unpacked and decoded, and the files that stand beside it."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from gpi_lab.model.checkers import tar
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.inputs import require_memory
from gpi_lab.runtime.alerts import warn

PACKERS: dict[str, Any] = {".gz": gzip, ".xz": lzma, ".bz2": bz2}
_PACKED = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma, rb"BZh\d1AY&SY": bz2}
_HEAD = 512
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Reading takes several times the content's own size.
OVERHEAD = 3
_BYTES_PER_LINE = 60
_BLANK = b" \t\r\n,;|"
# No deflated stream unpacks to more than this many times its size.
_DEFLATE_RATIO = 1032
_BLOCK = 1 << 24


def unpacked_name(path: Path) -> str:
    """The file's name without `.gz` or the like."""
    return path.stem if path.suffix.lower() in PACKERS else path.name


class Source:
    """One input file. It is read once, so it may also be a pipe."""

    def __init__(self, path: str | os.PathLike[str], encoding: str | None = None) -> None:
        self.path = Path(path)
        self.encoding = encoding
        self._opened = [str(self.path)]

    def is_named_in(self, message: str) -> bool:
        """Whether a message begins with this file's name, or that of a companion."""
        return message.startswith(tuple(name + mark for name in self._opened for mark in ",: "))

    @property
    def has_decoded(self) -> bool:
        """Whether this file was read as text, or another beside it may have been."""
        return "text" in vars(self) or len(self._opened) > 1

    def where(self, line: int) -> str:
        """Name the file and a line."""
        return f"{self.path}, line {line}"

    def error(self, message: str, line: int | None = None) -> InvalidModelError:
        """An error about the file, or about one line."""
        return InvalidModelError(f"{self.path if line is None else self.where(line)}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        """Warn about the file, or about one line."""
        warn(f"{self.path if line is None else self.where(line)}: {message}", ModelWarning)

    def check_line_count(self) -> None:
        """Refuse to split a text whose lines would not fit, however short they are."""
        count = self.text.count(b"\n")
        require_memory(_BYTES_PER_LINE * count, f"{self.path}: These {count:,} lines")

    def beside(self, path: str | os.PathLike[str]) -> "Source":
        """Another file, looked for first beside this one."""
        near = self.path.parent / path
        companion = Source(near if near.exists() else path, self.encoding)
        self._opened.append(str(companion.path))
        return companion

    def neighbour(self, name: str) -> "Source | None":
        """The file of this name beside this one, packed or not, with its extension in any case."""
        stem, suffix = os.path.splitext(name)
        found = self.neighbours.get(name) or self.neighbours.get(stem + suffix.upper())
        return self.beside(found) if found else None

    @cached_property
    def neighbours(self) -> dict[str, str]:
        """The names in the same folder, by unpacked name. A plain file hides its packed twin."""
        try:
            paths = sorted(self.path.parent.iterdir(), reverse=True)
        except OSError:
            return {}
        return dict(sorted({unpacked_name(path): path.name for path in paths}.items()))

    def open(self) -> IO[bytes]:
        """The unpacked bytes as a stream, which spares a plain file a copy in memory."""
        if self.path.is_file():
            with self.path.open("rb") as file:
                head = file.read(_HEAD)
            if _packer(head) is None and not head.startswith(tar.MAGIC, tar.MAGIC_AT):
                return self.path.open("rb")
        return io.BytesIO(self.data)

    @cached_property
    def head(self) -> bytes:
        """The first unpacked bytes."""
        with self.open() as file:
            return file.read(_HEAD)

    @cached_property
    def data(self) -> bytes:
        """The bytes, unpacked if they are compressed, or are an archive's only file."""
        data = self._decompressed()
        if not data.startswith(tar.MAGIC, tar.MAGIC_AT):
            return data
        try:
            files = list(tar.members(data).values())
        except InvalidModelError as error:
            raise self.error(str(error)) from None
        return bytes(files[0]) if len(files) == 1 else data

    def _decompressed(self) -> bytes:
        require_memory(OVERHEAD * self.path.stat().st_size, f"{self.path}: Reading this file")
        data = self.path.read_bytes()
        packer = _packer(data)
        if packer is None:
            return data
        # A whole gzip ends with its unpacked size, less any multiple of 4 GiB.
        stated = int.from_bytes(data[-4:], "little")
        if packer is gzip and _BLOCK < len(data) * _DEFLATE_RATIO >= stated:
            require_memory(OVERHEAD * stated, f"{self.path}: Unpacking this file")
        blocks: list[bytes] = []
        try:
            with packer.open(io.BytesIO(data)) as stream:
                while block := stream.read(_BLOCK):
                    if len(block) == _BLOCK and _is_blank(block):
                        raise self.error(
                            f"The file unpacks to {_BLOCK >> 20} MiB or more of blank lines and "
                            "little else. Check the step that wrote it."
                        )
                    blocks.append(block)
                    size = OVERHEAD * sum(map(len, blocks))
                    require_memory(size, f"{self.path}: Unpacking this file")
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(
                f"The compressed file is cut short or damaged ({error}). Get a new copy."
            ) from None
        return b"".join(blocks)

    @cached_property
    def text(self) -> bytes:
        """The content as valid UTF-8 whose lines end in a line feed."""
        data = self.data
        encoding = self.encoding or _wide_encoding(data)
        if encoding is not None:
            data = self._decoded(encoding).encode(errors="replace")
        elif b"\x00" in data[:32] or not (data.isascii() or _is_utf8(data)):
            data = self._as_windows_text().encode()
        data = data.removeprefix(codecs.BOM_UTF8)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data

    def _decoded(self, encoding: str) -> str:
        try:
            return self.data.decode(encoding)
        except LookupError:
            raise ValueError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeDecodeError as error:
            before = self.data[: error.start].decode(encoding, errors="replace")
            raise self.error(
                f"This is not {encoding} text, or it is cut short. Save the file as UTF-8, or name "
                "its encoding, as with encoding='cp932' (--encoding cp932).",
                before.count("\n") + 1,
            ) from None

    def _as_windows_text(self) -> str:
        if any(byte < 9 or 13 < byte < 26 for byte in self.data[:512]):
            raise self.error("This is a binary file of an unknown format, not a model.")
        text = self._decoded("cp1252")
        self.warn(
            "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give its "
            "encoding, as with encoding='cp1251' (--encoding cp1251)."
        )
        return text


def _is_blank(block: bytes) -> bool:
    """Whether there are two lines or more to each byte of content."""
    return 2 * len(block.translate(None, _BLANK)) <= block.count(b"\n")


def _packer(data: bytes) -> Any:
    return next((packer for magic, packer in _PACKED.items() if re.match(magic, data)), None)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its byte-order mark, or by the zeros in every other byte."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:64:2].count(0), data[1:64:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(data[:64]) // 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
