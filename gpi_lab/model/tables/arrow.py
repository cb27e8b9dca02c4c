"""Move columns between Arrow and NumPy.

Arrow's own `to_numpy`, `array` and `scalar` import pandas, which takes longer than solving a
small model. These functions go through the buffers instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpi_lab.runtime.threads import run_all


def chunks(column: Any) -> list[Any]:
    """Return the non-empty arrays that make up an Arrow array or chunked array."""
    parts = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    return [part for part in parts if len(part)]


def to_numpy(column: Any) -> np.ndarray:
    """Return a column of numbers or booleans that has no nulls. It may share Arrow's memory."""
    if pa.types.is_boolean(column.type):
        return to_numpy(pc.cast(column, pa.uint8())).view(bool)
    kind = "f" if pa.types.is_floating(column.type) else str(column.type)[0]
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    parts = [
        np.frombuffer(part.buffers()[1], dtype, len(part), part.offset * dtype.itemsize)
        for part in chunks(column)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def from_numpy(values: np.ndarray) -> Any:
    """Return an Arrow array of the numbers or booleans."""
    if values.dtype == bool:
        return pc.cast(from_numpy(values.view(np.uint8)), pa.bool_())
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def from_offsets(data: bytes | memoryview, offsets: np.ndarray) -> Any:
    """Return the strings `data[offsets[i]:offsets[i + 1]]` of UTF-8 data."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def split_lines(data: bytes | memoryview) -> Any:
    """Return the lines of UTF-8 data, each with its line feed."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
    return from_offsets(data, np.r_[0, ends, len(data)])


def from_strings(texts: Sequence[str]) -> Any:
    """Return an Arrow array of the texts."""
    encoded = [text.encode(errors="backslashreplace") for text in texts]
    return from_offsets(b"".join(encoded), np.cumsum([0, *map(len, encoded)]))


def take(column: Any, positions: np.ndarray) -> Any:
    """Return the entries at the positions."""
    return pc.take(column, from_numpy(positions))


def is_text(column: Any) -> bool:
    """Tell whether this is an Arrow column of strings."""
    return isinstance(column, pa.Array | pa.ChunkedArray) and (
        pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    )


def distinct(column: Any) -> tuple[Any, np.ndarray]:
    """Return the distinct entries in order of first appearance, and each row's place among them."""
    parts = chunks(pc.dictionary_encode(column, null_encoding="encode"))
    if not parts:
        return from_strings([]), np.empty(0, np.int32)
    return parts[-1].dictionary, to_numpy(pa.chunked_array([part.indices for part in parts]))


def plain_floats(texts: Any) -> np.ndarray | None:
    """Return the texts as floats, or None unless all are plain decimal numbers."""
    try:
        return to_numpy(pc.cast(texts, pa.float64()))
    except pa.ArrowInvalid:
        return None


def plain_integers(texts: Any) -> np.ndarray | None:
    """Return the texts as integers, or None unless each is just as `str` would write it."""
    values = np.empty(len(texts), np.int64)
    parts = chunks(texts)
    shares = np.split(values, np.cumsum([len(part) for part in parts], dtype=int))
    tasks = [partial(_read_integers, *both) for both in zip(parts, shares, strict=False)]
    return values if all(task() for task in tasks[:1]) and all(run_all(tasks[1:])) else None


def _read_integers(texts: Any, out: np.ndarray) -> bool:
    try:
        # Arrow is slow to fail on a long column of names, so a short one goes first.
        pc.cast(texts[:16], pa.int64())
        out[:] = to_numpy(pc.cast(texts, pa.int64()))
    except pa.ArrowInvalid:
        return False
    return not _has_padded_integer(texts)


def raw_text(texts: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes of an array of strings, and where each string begins and ends in them."""
    _, offsets, data = texts.buffers()
    width: Any = np.int64 if pa.types.is_large_string(texts.type) else np.int32
    bounds = np.frombuffer(offsets, width, texts.offset + len(texts) + 1)[texts.offset :]
    return np.frombuffer(data or b"", np.uint8), bounds


def _has_padded_integer(texts: Any) -> bool:
    """Find the forms that Arrow reads as integers but we keep as names: 007, 0x1F, +1, -0."""
    data, offsets = raw_text(texts)
    first = data.take(offsets[:-1])
    suspects = np.flatnonzero(first <= ord("0"))
    suspects = suspects[offsets[suspects + 1] - offsets[suspects] > 1]
    negative = first[suspects] == ord("-")
    return not np.all(negative & (data[offsets[suspects] + 1] != ord("0")))
