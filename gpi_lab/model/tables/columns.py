"""Read one column of a table as labels, numbers or flags.

A column is a NumPy array, a list of Python values, or an Arrow array of strings.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Where, first_true, number_integers
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import name_array, plain
from gpi_lab.model.rows import Floats
from gpi_lab.model.tables import arrow
from gpi_lab.model.tables.interning import intern
from gpi_lab.model.tables.written_numbers import NumberStyle
from gpi_lab.model.wording import quoted

Column = Any

_PART = 1 << 14
# Tools that hold a whole table as floats write state 12 as 12.0 or 1.2e+01.
_WHOLE = re.compile(r"0(\.0*([eE]\+0+)?)?|-?[1-9]\d{0,17}(\.\d*)?([eE]\+\d\d?)?", re.ASCII)
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", ""], False),
}


def from_arrow(column: Any) -> Column:
    """An Arrow column of any type, in one of the three forms."""
    if pa.types.is_dictionary(column.type):
        # Arrow cannot look up rows among string views, in which polars keeps its categories.
        kind = column.type.value_type
        kind = pa.large_string() if pa.types.is_string_view(kind) else kind
        parts = [part.dictionary.cast(kind).take(part.indices) for part in arrow.chunks(column)]
        column = pa.chunked_array(parts, kind)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    kind = column.type
    if arrow.is_text(column):
        return column
    if not column.null_count and (
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
    ):
        return arrow.to_numpy(column)
    if pa.types.is_integer(kind):
        with suppress(pa.ArrowInvalid):  # Too large for floats, which can mark a gap with NaN.
            return arrow.to_numpy(column.cast(pa.float64()).fill_null(np.nan))
    return [hashable(value) for value in column.to_pylist()]


def hashable(value: Any) -> Any:
    """A cell with its lists and records as tuples, which can be labels."""
    value = list(value.values()) if isinstance(value, dict) else value
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def pick(column: Column, rows: NDArray[Any]) -> Column:
    """The entries at these positions."""
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    return column[rows] if isinstance(column, np.ndarray) else arrow.take(column, rows)


def zero_filled(column: Column) -> Column:
    """The column with 0 in its empty cells."""
    if isinstance(column, list):
        return [0.0 if is_missing(value) else value for value in column]
    if isinstance(column, np.ndarray):
        return np.where(np.isnan(column), 0.0, column)
    filled = pc.replace_substring_regex(column, r"^\s*$", "0")
    return filled.fill_null("0") if filled.null_count else filled


def is_missing(value: Any) -> bool:
    """Whether a cell is empty, in any library's way."""
    if isinstance(value, str):
        return not value
    # pandas marks a gap with NaN or with NA, whose comparisons cannot be used as truth values.
    return value is None or type(value).__name__ == "NAType" or value != value


def read_labels(
    columns: Sequence[Column], where: Where, *, typed: bool
) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """The distinct labels of some columns, and a code for each entry, or -1 where it is empty.

    Labels that are all integers are sorted, and others keep their order of first appearance.
    Without `typed` the columns are a file's text, where `7` is an integer and `007` is a name.
    """
    integers = [_as_integers(column, typed) for column in columns]
    if all(column is not None for column in integers):
        return number_integers([column for column in integers if column is not None])
    written, codes = _distinct(columns, where)
    if typed:
        names = [None if is_missing(name) else plain(name) for name in written]
    else:
        names = [unicodedata.normalize("NFC", name.strip()) or None for name in written]
    if all(name is None or _is_whole(name, typed) for name in names):
        names = [None if name is None else int(Decimal(name)) for name in names]
        kept = sorted({name for name in names if name is not None})
    elif None not in names and names == written:
        kept = names
    else:
        kept = [name for name in dict.fromkeys(names) if name is not None]
    if kept != names:
        positions = {name: position for position, name in enumerate(kept)}
        moved = np.fromiter((positions.get(name, -1) for name in names), np.int32, len(names))
        codes = [moved[column] for column in codes]
    is_text = kept and all(type(name) is str for name in kept)
    return np.array(kept, dtype=object) if is_text else name_array(kept), codes


def _is_whole(name: Any, typed: bool) -> bool:
    if typed:
        return type(name) is int or (type(name) is float and name.is_integer())
    return bool(_WHOLE.fullmatch(name)) and Decimal(name) == int(Decimal(name))


def _as_integers(column: Column, typed: bool) -> NDArray[np.int64] | None:
    if isinstance(column, list) and set(map(type, column)) == {int}:
        column = np.array(column)
    if isinstance(column, np.ndarray):
        fits = column.dtype.kind in "iu" and (column.itemsize < 8 or column.max() < 2**63)
        whole = column.dtype.kind == "f" and (np.abs(column) < 2.0**53).all()
        if fits or (whole and (column == np.floor(column)).all()):
            return column.astype(np.int64, copy=False)
    return None if typed else arrow.plain_integers(column)


def _distinct(columns: Sequence[Column], where: Where) -> tuple[list[Any], list[NDArray[Any]]]:
    if all(map(arrow.is_text, columns)) and len(columns[0]):
        names, coded = intern(columns)
        return names.to_pylist(), coded
    if all(isinstance(column, np.ndarray) and column.dtype == float for column in columns):
        names, codes = arrow.distinct(arrow.from_numpy(np.concatenate(columns)))
        return names.to_pylist(), np.split(codes, len(columns))
    seen: dict[Any, int] = {}
    coded = []
    for column in columns:
        found: list[int] = []
        values = column.to_pylist() if arrow.is_text(column) else column
        try:
            for value in values.tolist() if isinstance(values, np.ndarray) else values:
                found.append(seen.setdefault(value, len(seen)))
        except TypeError:
            raise InvalidModelError(
                f"{where(len(found))}: {quoted(value)} cannot be a label, because it is not "
                "hashable. Use a number, a string or a tuple."
            ) from None
        coded.append(np.array(found, dtype=np.int64))
    return list(seen), coded


def telling_texts(column: Column, decimal: str | None = ".") -> Iterator[str]:
    """The strings in a column that could show its style of numbers.

    Of a long column, those parts are left out that are plain under the given decimal mark.
    """
    if arrow.is_text(column):
        for number, part in enumerate(_parts(column)):
            if number == 0 or _plain_numbers(part, decimal) is None:
                yield from arrow.distinct(part)[0].to_pylist()
    elif isinstance(column, list):
        yield from {value for value in column if isinstance(value, str)}


def _parts(texts: Any) -> Iterator[Any]:
    """Slices, so that one odd cell does not send a whole column down the slow path."""
    return (texts[first : first + _PART] for first in range(0, len(texts), _PART))


def _plain_numbers(texts: Any, decimal: str | None) -> Floats | None:
    if decimal is None or (decimal == "," and pc.any(pc.match_substring(texts, ".")).as_py()):
        return None
    texts = pc.replace_substring(texts, ",", ".") if decimal == "," else texts
    return None if texts.null_count else arrow.plain_floats(pc.ascii_trim_whitespace(texts))


def _written_numbers(texts: Any, style: NumberStyle) -> Floats:
    values = _plain_numbers(texts, style.decimal)
    if values is not None:
        return values
    distinct, codes = arrow.distinct(texts)
    return _each_number(distinct.to_pylist(), style)[codes]


def read_numbers(column: Column, what: str, where: Where, style: NumberStyle) -> Floats:
    """Floats, from numbers or from text in any of the usual spellings.

    Only a reward or a cost may be infinite, for ruin. The model checks its sign.
    """
    if isinstance(column, list) and set(map(type, column)) == {float}:
        column = np.array(column)
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        values = column.astype(float, copy=False)
    elif arrow.is_text(column):
        values = np.concatenate([[], *(_written_numbers(part, style) for part in _parts(column))])
    else:
        values = _each_number(column, style)
    if (
        row := first_true(np.isnan(values) if what in ("reward", "cost") else ~np.isfinite(values))
    ) is not None:
        cell = column[row].as_py() if arrow.is_text(column) else plain(column[row])
        fault = "is not a finite number. Correct it, or remove the row"
        try:
            style.read("" if cell is None else cell if isinstance(cell, str) else "0")
        except ValueError as error:
            fault = str(error)
        shown = "" if cell is None or str(cell) == "" else f" {quoted(cell)}"
        raise InvalidModelError(f"{where(row)}: The {what}{shown} {fault}.")
    return values


def _each_number(cells: Sequence[Any], style: NumberStyle) -> Floats:
    """Convert one by one, with NaN for whatever is not a number."""

    def number(cell: Any) -> float:
        try:
            return style.read(cell) if isinstance(cell, str) else float(cell)
        except (TypeError, ValueError, ArithmeticError):
            return np.nan

    return np.fromiter(map(number, cells), float, len(cells))


def read_flags(column: Column, where: Where) -> NDArray[np.bool_]:
    """Booleans, from true and false, yes and no, or 1 and 0. An empty cell is false."""
    if isinstance(column, np.ndarray) and column.dtype == bool:
        return column
    values, (codes,) = _distinct([column], where)
    flags = [False if is_missing(v) else _FLAGS.get(str(v).strip().casefold()) for v in values]
    if None in flags:
        code = flags.index(None)
        raise InvalidModelError(
            f"{where(int(np.argmax(codes == code)))}: Whether the episode is terminated must be "
            f"true or false (or 1 or 0), not {quoted(values[code])}."
        )
    return np.array(flags, dtype=bool)[codes]
