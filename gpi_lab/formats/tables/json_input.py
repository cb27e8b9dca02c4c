"""Tables in JSON, as pandas, R and people write them."""

import json
import re
import unicodedata
from typing import Any

from gpi_lab.formats.registry import JSON
from gpi_lab.formats.source import Source
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.columns import hashable
from gpi_lab.model.tables.frames import Frame
from gpi_lab.model.wording import quoted

# Python's objects take this many times the space of their text.
_OVERHEAD = 20
# No string spans lines, so these lines are comments, or the fences of Markdown.
_NOT_JSON = re.compile(r"^[ \t]*(?:```|//|#).*", re.MULTILINE)


def read_document(source: Source) -> Any:
    """The file's value or, if it has one on each line, a list of them."""
    require_memory(_OVERHEAD * len(source.text), f"{source.path}: This JSON")
    text = _NOT_JSON.sub("", source.text.decode()).rstrip()
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    values, at = [], 0
    try:
        while at < len(text):
            while text[at].isspace():
                at += 1
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        raise source.error(f"This is not valid JSON ({error.msg}).", error.lineno) from None
    except (ValueError, RecursionError) as error:
        raise source.error(f"This is not valid JSON ({error}).") from None
    return values[0] if len(values) == 1 else values


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        repeated = next(key for key, value in pairs if found.pop(key, pairs) is pairs)
        raise ValueError(f"an object has the key {quoted(repeated)} twice")
    return found


def label(cell: Any) -> Any:
    """A cell in the form of a label: a list as a tuple, and each accent in one spelling."""
    return unicodedata.normalize("NFC", cell) if type(cell) is str else hashable(cell)


def holds_json(source: Source) -> bool:
    """Whether the text begins as an object or a list does, below any comments."""
    return bool(re.match(rb"(?:\s++|(?:```|//|#).*+)*+(?:%s)" % JSON.opening, source.text))


def frame_in(source: Source, value: Any) -> Frame:
    """A table in any of pandas' orientations: records, split, table, columns, index or values."""
    try:
        header, columns = _columns(value)
        cells = [[*map(label, column)] for column in columns]
    except RecursionError:
        raise source.error("A cell is nested too deeply to be a label.") from None
    except InvalidModelError as error:
        raise source.error(str(error)) from None
    return Frame(header, cells, str(source.path), lambda row: f"{source.path}, entry {row}")


def _columns(value: Any) -> tuple[list[Any], list[Any]]:
    if _all(value, dict, list) and isinstance(value.get("columns"), list) and "data" in value:
        return _from_lists(value["data"], value["columns"])
    if isinstance(value, dict) and "schema" in value and "data" in value:
        value = value["data"]
    if _all(value, dict, list):
        return list(value), list(value.values())
    if _all(value, dict, dict) and not all(key.isdecimal() for key in value):
        rows = dict.fromkeys(row for column in value.values() for row in column)
        _check_size(len(rows), len(value))
        return list(value), [[column.get(row) for row in rows] for column in value.values()]
    if _all(value, dict, dict):
        value = list(value.values())
    if _all(value, list, dict):
        header = list(dict.fromkeys(name for row in value for name in row))
        _check_size(len(value), len(header))
        return header, [[row.get(name) for row in value] for name in header]
    if _all(value, list, list):
        if all(isinstance(name, str) for name in value[0]):
            return _from_lists(value[1:], value[0])
        if len(value[0]) in (4, 5, 6):
            return _from_lists(value, [*headers.STANDARD, "terminated"][: len(value[0])])
    raise InvalidModelError(
        "This JSON is not a table. Write a list with an object for each transition, which has the "
        f"keys {', '.join(headers.STANDARD)}."
    )


def _all(value: Any, outer: type, inner: type) -> bool:
    """Whether this is a list or an object of the one type, with only entries of the other."""
    if not isinstance(value, outer) or not value:
        return False
    entries: Any = value.values() if isinstance(value, dict) else value
    return all(isinstance(entry, inner) for entry in entries)


def _check_size(n_rows: int, n_columns: int) -> None:
    require_memory(_OVERHEAD * n_rows * n_columns, f"These {n_rows:,} by {n_columns:,} cells")


def _from_lists(rows: list[Any], header: list[Any]) -> tuple[list[Any], list[Any]]:
    for position, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(header):
            raise InvalidModelError(
                f"Entry {position} must be a list of {len(header)} cells, but is {quoted(row)}."
            )
    return header, [[row[at] for row in rows] for at in range(len(header))]
