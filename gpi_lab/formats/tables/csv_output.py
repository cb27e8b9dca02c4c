"""Write CSV in which labels stay text when a spreadsheet opens it."""

import re
from collections.abc import Iterable, Mapping
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpi_lab.model.labels import Labels
from gpi_lab.model.tables import arrow

# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
# Labels that already have apostrophes there get one more, so that reading can take one away.
_FORMULA = r"'*\s*[=+\-@]"
_NEEDS_GUARD = re.compile(rf"(?!-\d+(\.\d+)?$){_FORMULA}", re.ASCII)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s#`%/]|\s$')
_ROWS_AT_ONCE = 1 << 18


def cell(label: Any) -> str:
    """A label as the text of a CSV cell. None is an empty cell."""
    text = "" if label is None else str(label)
    if not isinstance(label, int | float) and _NEEDS_GUARD.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguarded(column: Any) -> Any:
    """Undo the apostrophes of `cell`, in an Arrow column."""
    return pc.replace_substring_regex(column, f"^'({_FORMULA})", r"\1")


def as_text(column: np.ndarray) -> Any:
    """Numbers or booleans as Arrow strings. Floats get the fewest digits that read back exactly."""
    return pc.cast(arrow.from_numpy(column), pa.large_string())


def join(parts: Iterable[Any], separator: str) -> Any:
    """Join Arrow columns of text row by row. A plain string is the same in every row."""
    joined = [arrow.from_strings([part])[0] if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*joined, arrow.from_strings([separator])[0])


def write_lines(file: IO[bytes], lines: Any) -> None:
    """Write an Arrow column of text, an entry to a line."""
    _, offsets, data = join([lines, ""], "\n").buffers()
    file.write(data[: np.frombuffer(offsets, np.int64)[len(lines)]])


def write_csv(file: IO[bytes], columns: Mapping[str, Labels | np.ndarray], delimiter: str) -> None:
    """Write columns of labels, numbers or booleans under their names."""
    names = {
        name: arrow.from_strings([cell(label) for label in column.names.tolist()])
        for name, column in columns.items()
        if isinstance(column, Labels) and column.names.dtype == object
    }
    file.write(delimiter.join(map(cell, columns)).encode() + b"\n")
    count = len(next(iter(columns.values())))
    for first in range(0, count, _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        texts = []
        for name, column in columns.items():
            if name not in names:
                texts.append(as_text(np.asarray(column[rows])))
            elif isinstance(column, Labels) and column.codes is not None:
                texts.append(arrow.take(names[name], column.codes[rows]))
            else:
                texts.append(names[name][rows])
        write_lines(file, join(texts, delimiter))
