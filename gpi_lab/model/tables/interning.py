"""Number the distinct strings of long columns.

Arrow's own table of strings misses the cache several times a row. Numbering 64-bit fingerprints
instead is faster, and comparing the result with the strings keeps it exact.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpi_lab.model.tables import arrow
from gpi_lab.runtime.threads import run_all, thread_count

_FEW_ROWS = 1 << 16
_LONGEST = 64
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def intern(columns: Sequence[Any]) -> tuple[Any, list[NDArray[Any]]]:
    """The distinct strings of equally long columns, by first appearance, and each row's code."""
    parts = [part for column in columns for part in arrow.chunks(column)]
    if len({part.type for part in parts}) > 1:
        parts = [part.cast(pa.large_string()) for part in parts]
    found = _by_fingerprint(parts) if len(columns[0]) > _FEW_ROWS else None
    names, codes = found or arrow.distinct(pa.chunked_array(parts))
    return names, np.split(codes, len(columns))


def _by_fingerprint(parts: list[Any]) -> tuple[Any, NDArray[Any]] | None:
    """None if there are nulls or long strings, or if two strings share a fingerprint."""
    bounds = np.cumsum([0, *map(len, parts)])
    prints = np.empty(bounds[-1], np.uint64)
    shares = np.split(prints, bounds[1:-1])
    longest = max(
        run_all([partial(_fingerprint, *both) for both in zip(parts, shares, strict=True)])
    )
    if longest > _LONGEST or any(part.null_count for part in parts):
        return None
    codes, firsts = _number(prints)
    cuts = np.searchsorted(firsts, bounds)
    names = pa.concat_arrays(
        [
            arrow.take(part, firsts[cuts[at] : cuts[at + 1]] - bounds[at])
            for at, part in enumerate(parts)
        ]
    )
    # Below eight bytes, a string and its length fit into the fingerprint whole.
    checks = zip(parts, np.split(codes, bounds[1:-1]), strict=True) if longest >= 8 else ()
    return (
        (names, codes) if all(run_all([partial(_agree, names, *both) for both in checks])) else None
    )


def _fingerprint(texts: Any, out: NDArray[np.uint64]) -> int:
    """Fill `out`, unless a string is too long. Return the greatest length."""
    data, offsets = arrow.raw_text(texts)
    lengths = np.diff(offsets)
    longest = int(lengths.max())
    if longest <= _LONGEST:
        padded = np.concatenate([data[offsets[0] : offsets[-1]], np.zeros(_LONGEST + 8, np.uint8)])
        words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
        begins = offsets[:-1] - offsets[0]
        out[:] = lengths.astype(np.uint64) << 56
        for skip in range(0, max(longest, 1), 8):
            left = lengths - skip
            mixed = (out ^ (words[begins + skip] & _MASKS.take(left, mode="clip"))) * _MIXER
            np.copyto(out, mixed ^ (mixed >> 32), where=left >= 0 if skip == 0 else left > 0)
    return longest


def _number(values: NDArray[np.uint64]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each value's code in order of first appearance, and the row where each code first appears."""
    codes = np.empty(len(values), np.int32)
    cuts = np.linspace(0, len(values), 2 * thread_count() + 1).astype(int).tolist()
    pieces = [slice(first, end) for first, end in pairwise(cuts) if first < end]
    found = run_all([partial(_number_piece, values[piece]) for piece in pieces])
    rows = np.concatenate([at + piece.start for (_, at), piece in zip(found, pieces, strict=True)])
    merged, firsts = _number_piece(values[rows])
    moves = np.split(merged, np.cumsum([len(at) for _, at in found[:-1]], dtype=int))
    run_all(
        [
            partial(moved.take, own, out=codes[piece], mode="clip")
            for moved, (own, _), piece in zip(moves, found, pieces, strict=True)
        ]
    )
    return codes, rows[firsts]


def _number_piece(values: NDArray[np.uint64]) -> tuple[NDArray[Any], NDArray[Any]]:
    _, codes = arrow.distinct(arrow.from_numpy(values))
    highest = np.maximum.accumulate(codes)
    return codes, np.flatnonzero(np.concatenate([[True], highest[1:] != highest[:-1]]))


def _agree(names: Any, texts: Any, codes: NDArray[Any]) -> bool:
    return bool(pc.all(pc.equal(arrow.take(names, codes), texts)).as_py())
