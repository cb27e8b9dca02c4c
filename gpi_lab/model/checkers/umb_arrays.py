"""The kinds of array in a UMB archive. Each is checked against its size before it is read."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.checkers.conventions import INTERVAL_REWARDS
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.sets import Mask
from gpi_lab.model.wording import quoted


class Arrays:
    """An archive's files. A fault is a `ValueError` or `KeyError` that names the file."""

    def __init__(self, files: Mapping[str, memoryview]) -> None:
        self.files = files

    def values(self, name: str, dtype: str, count: int) -> NDArray[Any]:
        """A value for each of `count` things. Without the file, all are 0."""
        if name not in self.files:
            return np.zeros(count, dtype)
        found, needed = len(self.files[name]), count * np.dtype(dtype).itemsize
        if found != needed:
            raise ValueError(f"{quoted(name)} has {found:,} bytes, but the index needs {needed:,}")
        return np.frombuffer(self.files[name], dtype)

    def indices(self, name: str, dtype: str, count: int, limit: int) -> NDArray[Any]:
        """Values that must all be below a limit."""
        values = self.values(name, dtype, count)
        if count and values.max() >= limit:
            entry = int(np.argmax(values >= limit))
            raise ValueError(
                f"entry {entry} of {quoted(name)} is {values[entry]}, but must be below {limit:,}"
            )
        return values

    def pointers(self, name: str, count: int, total: int) -> Ints:
        """Where the items of each of `count` things begin. Without the file, each has one."""
        if name not in self.files and count != total:
            raise KeyError(name)
        if name not in self.files:
            return np.arange(count + 1)
        pointers = self.values(name, "<i8", count + 1)
        if pointers[0] != 0 or pointers[-1] != total or (pointers[1:] < pointers[:-1]).any():
            raise ValueError(f"{quoted(name)} does not rise from 0 to {total:,}")
        return pointers

    def flags(self, name: str, count: int) -> Mask:
        """A bit for each of `count` things, in whole words of 64."""
        packed = self.values(name, "u1", (count + 63) // 64 * 8)
        return np.unpackbits(packed, count=count, bitorder="little").view(bool)

    def intervals(
        self, name: str, kind: Mapping[str, Any], count: int
    ) -> tuple[Floats, Floats | None]:
        """Lower and upper ends, or else plain numbers and None."""
        if not kind["type"].endswith("-interval"):
            return self.numbers(name, kind, count), None
        end = {"type": kind["type"].removesuffix("-interval"), "size": kind.get("size", 256) // 2}
        lower, upper = self.numbers(name, end, 2 * count).reshape(-1, 2).T.copy()
        return lower, upper

    def numbers(self, name: str, kind: Mapping[str, Any], count: int) -> Floats:
        """Doubles, fractions rounded to the nearest double, or intervals of one point."""
        if kind["type"].endswith("-interval"):
            lower, upper = self.intervals(name, kind, count)
            if (lower != upper).any():
                raise InvalidModelError(INTERVAL_REWARDS)
            return lower
        if kind["type"] == "double" or name not in self.files:
            return self.values(name, "<f8", count)
        bits = kind.get("size", 128)
        if kind["type"] != "rational" or bits <= 0 or bits % 128:
            raise ValueError(f"{quoted(name)} has the type {quoted(kind)}")
        distinct, codes = np.unique(self.values(name, f"V{bits // 8}", count), return_inverse=True)
        return np.array([_quotient(fraction) for fraction in distinct.tolist()], float)[codes]

    def strings(self, folder: str, count: int) -> list[str]:
        """The texts that a folder's indices refer to."""
        text = bytes(self.files.get(f"{folder}/strings.bin", b""))
        ends = self.pointers(f"{folder}/string-mapping.bin", count, len(text))
        return [text[first:end].decode() for first, end in pairwise(ends.tolist())]


def _quotient(fraction: bytes) -> float:
    half = len(fraction) // 2
    numerator = int.from_bytes(fraction[:half], "little", signed=True)
    return numerator / int.from_bytes(fraction[half:], "little")
