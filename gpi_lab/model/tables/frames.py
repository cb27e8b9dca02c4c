"""Take the columns out of frames, arrays and lists of rows, without importing their libraries."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pyarrow as pa

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.tables import columns, headers
from gpi_lab.model.tables.columns import Column
from gpi_lab.model.wording import quoted

_ROW = "(state, action, next_state, probability, reward[, terminated])"


def as_column(cells: Any) -> Column:
    """One of the columns that `named_columns` returns, in a form that we can read."""
    library = type(cells).__module__.partition(".")[0]
    if library == "polars":
        cells = cells.to_list() if str(cells.dtype) == "Object" else cells.to_arrow()
    elif library == "pandas":
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiub":
            return cells.to_numpy()
        cells = pa.array(cells) if str(cells.dtype) in ("str", "string") else cells.tolist()
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return columns.from_arrow(cells)
    if isinstance(cells, np.ndarray):
        if cells.ndim == 1 and cells.dtype.kind in "fiub":
            return cells
        return list(map(tuple, cells.tolist())) if cells.ndim == 2 else cells.tolist()
    if isinstance(cells, str) or not isinstance(cells, Iterable):
        raise InvalidModelError(f"A table's column must be a sequence, not {quoted(cells)}.")
    return list(cells)


def named_columns(rows: Any) -> tuple[list[Any], list[Any]]:
    """The headers and the columns of any kind of table."""
    library = type(rows).__module__.partition(".")[0]
    if library == "polars" and hasattr(rows, "collect"):
        rows = rows.collect()
    if library == "polars" and hasattr(rows, "get_columns"):
        return rows.columns, rows.get_columns()
    if library == "pandas" and hasattr(rows, "columns"):
        if any(name is not None and name not in rows.columns for name in rows.index.names):
            rows = rows.reset_index(allow_duplicates=True)
        header = list(rows.columns)
        if header in (list(range(5)), list(range(6))):
            header = [*headers.STANDARD, "terminated"][: len(header)]
        return header, [column for _, column in rows.items()]
    if isinstance(rows, pa.Table | pa.RecordBatch):
        return rows.schema.names, rows.columns
    if isinstance(rows, Mapping):
        return list(rows), list(rows.values())
    if isinstance(rows, np.ndarray) and rows.dtype.names:
        return list(rows.dtype.names), [rows[name] for name in rows.dtype.names]
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] in (5, 6):
        return [*headers.STANDARD, "terminated"][: rows.shape[1]], list(np.asarray(rows).T)
    if isinstance(rows, str | bytes | PathLike) or not isinstance(rows, Iterable):
        raise InvalidModelError(
            f"A table is a frame or a list of {_ROW} tuples, not {quoted(rows)}. "
            "To read a file, use gpi_lab.load."
        )
    return _transposed(list(rows))


def _transposed(rows: list[Any]) -> tuple[list[Any], list[Any]]:
    if rows and all(isinstance(row, Mapping) for row in rows):
        header = list(dict.fromkeys(name for row in rows for name in row))
        return header, [[row.get(name) for row in rows] for name in header]
    fields = list(getattr(rows[0], "_fields", ())) if rows else []
    named = not headers.missing_from(headers.roles_in(fields))
    widths = (len(fields),) if named else (5, 6)
    for position, row in enumerate(rows):
        is_row = type(row) is tuple or (hasattr(row, "__len__") and not isinstance(row, str | set))
        if not is_row or isinstance(row, dict) or len(row) not in widths:
            raise InvalidModelError(f"Row {position} must be {_ROW}, but is {quoted(row)}.")
    if named:
        return fields, list(zip(*rows, strict=True))
    cells = [[row[position] for row in rows] for position in range(5)]
    if all(len(row) == 5 for row in rows):
        return list(headers.STANDARD), cells
    return [*headers.STANDARD, "terminated"], [*cells, [len(row) > 5 and row[5] for row in rows]]
