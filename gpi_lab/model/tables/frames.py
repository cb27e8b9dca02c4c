"""Take the columns out of frames, arrays and lists of rows, without importing their libraries."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pyarrow as pa

from gpi_lab.model.build.drafts import Where
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.tables import columns, headers
from gpi_lab.model.tables.cells import Cells
from gpi_lab.model.tables.columns import Column
from gpi_lab.model.wording import quoted

# The columns of a table without headers.
_WITH_PROBABILITIES = (*headers.STANDARD, "terminated")
_WITH_RATES = ("state", "action", "next_state", "rate", "reward", "reward_rate")


@dataclass(frozen=True)
class Frame:
    """A table whose columns are in memory, as their library keeps them."""

    header: list[Any]
    columns: list[Any]
    place: str = "The table"
    where: Where = "Row {}".format

    def read(self, labels: Sequence[int], numbers: Sequence[int] = ()) -> Cells:
        """The columns at these positions."""
        chosen = {at: _as_column(self.columns[at]) for at in (*labels, *numbers)}
        if len({len(column) for column in chosen.values()}) > 1:
            lengths = ", ".join(f"{self.header[at]} {len(cells)}" for at, cells in chosen.items())
            raise InvalidModelError(f"{self.place}: The columns differ in length: {lengths}.")
        cells = Cells(chosen, self.where, numbers)
        if not len(cells):
            raise InvalidModelError(f"{self.place} is empty. It needs a row for each transition.")
        return cells


def frame_of(rows: Any, *, with_rewards: bool = True, with_rates: bool = False) -> Frame:
    """Any kind of table. Unless it is `with_rewards`, rows without names may lack the reward."""
    widths = (5, 6) if with_rewards else (4, 5, 6)
    return Frame(*_named_columns(rows, widths, _WITH_RATES if with_rates else _WITH_PROBABILITIES))


def reward_frame_of(rewards: Any) -> Frame:
    """A table of rewards, from a frame, from a mapping by state or pair, or from `R[s][a]`."""
    place, where = "The rewards", "Row {} of the rewards".format
    is_series = _library(rewards) == "pandas" and not hasattr(rewards, "columns")
    if is_series or (isinstance(rewards, Mapping) and "state" not in headers.roles_in([*rewards])):
        rewards = list(rewards.items())
    elif _library(rewards) == "pandas" and "state" not in headers.roles_in(rewards.columns):
        is_named = "state" in headers.roles_in(rewards.index.names)
        indexed = rewards if is_named else rewards.rename_axis("state")
        return Frame(*_named_columns(indexed, ()), place, where)
    elif _is_positional(rewards):
        rewards = [
            ((state, action), reward)
            for state, row in enumerate(rewards)
            for action, reward in enumerate(row)
        ]
    else:
        return Frame(*_named_columns(rewards, ()), place, where)
    keys = [key if type(key) is tuple else (key,) for key, _ in rewards]
    if {len(key) for key in keys} not in ({1}, {2}, {3}):
        raise InvalidModelError(
            "The rewards must be keyed by state, by (state, action) or by (state, action, "
            "next_state), and all alike."
        )
    cells = [*zip(*keys, strict=True), [reward for _, reward in rewards]]
    return Frame([*headers.STANDARD[: len(keys[0])], "reward"], cells, place, where)


def _is_positional(rewards: Any) -> bool:
    if isinstance(rewards, np.ndarray):
        return rewards.ndim == 2
    return isinstance(rewards, list) and all(isinstance(x, list | np.ndarray) for x in rewards)


def _library(given: Any) -> str | None:
    """The library of a frame or a column. A subclass of the user's counts as its base."""
    packages = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    return next((name for name in ("pandas", "polars") if name in packages), None)


def _as_column(cells: Any) -> Column:
    library = _library(cells)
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


def _named_columns(
    rows: Any, widths: tuple[int, ...], names: tuple[str, ...] = _WITH_PROBABILITIES
) -> tuple[list[Any], list[Any]]:
    """The headers and the columns of a table. One without headers has one of these widths."""
    library = _library(rows)
    if library == "polars" and hasattr(rows, "collect"):
        rows = rows.collect()
    if library == "polars" and hasattr(rows, "get_columns"):
        return rows.columns, rows.get_columns()
    if library == "pandas" and hasattr(rows, "columns"):
        if any(name is not None and name not in rows.columns for name in rows.index.names):
            rows = rows.reset_index(allow_duplicates=True)
        header = list(rows.columns)
        if header in [list(range(width)) for width in widths]:
            header = list(names[: len(header)])
        return header, [column for _, column in rows.items()]
    if isinstance(rows, pa.Table | pa.RecordBatch):
        return rows.schema.names, rows.columns
    if hasattr(rows, "__arrow_c_stream__") and library is None:
        return _named_columns(pa.table(rows), widths)
    if isinstance(rows, Mapping):
        return list(rows), list(rows.values())
    if isinstance(rows, np.ndarray) and rows.dtype.names:
        return list(rows.dtype.names), [rows[name] for name in rows.dtype.names]
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] in widths:
        return list(names[: rows.shape[1]]), list(np.asarray(rows).T)
    if isinstance(rows, str | bytes | PathLike) or not isinstance(rows, Iterable):
        raise InvalidModelError(
            f"A table is a frame or a list of {_row(names)} tuples, not {quoted(rows)}. "
            "To read a file, use gpi_lab.load."
        )
    return _transposed(list(rows), widths, names)


def _row(names: tuple[str, ...]) -> str:
    return f"({', '.join(names[:-1])}[, {names[-1]}])"


def _transposed(
    rows: list[Any], widths: tuple[int, ...], names: tuple[str, ...]
) -> tuple[list[Any], list[Any]]:
    if rows and all(isinstance(row, Mapping) for row in rows):
        header = list(dict.fromkeys(name for row in rows for name in row))
        return header, [[row.get(name) for row in rows] for name in header]
    fields = list(getattr(rows[0], "_fields", ())) if rows else []
    # Fields that only partly have known names go by position, if their number allows it.
    missing = headers.missing_from(headers.roles_in(fields))
    is_log = missing == ["probability"] and "terminated" in headers.roles_in(fields)
    named = bool(fields) and (
        not missing or is_log or "rate" in fields or len(fields) not in widths
    )
    if named:
        widths = (len(fields),)
    elif not widths:
        raise InvalidModelError(
            "The rewards must be a frame, a mapping by state or by (state, action), or a list "
            "for each state."
        )
    elif 4 in widths:
        widths = (4,) if rows and hasattr(rows[0], "__len__") and len(rows[0]) == 4 else (5, 6)
    for position, row in enumerate(rows):
        is_row = type(row) is tuple or (hasattr(row, "__len__") and not isinstance(row, str | set))
        if not is_row or isinstance(row, dict) or len(row) not in widths:
            raise InvalidModelError(f"Row {position} must be {_row(names)}, but is {quoted(row)}.")
    if named:
        return fields, list(zip(*rows, strict=True))
    cells = [[row[position] for row in rows] for position in range(min(widths))]
    if all(len(row) <= 5 for row in rows):
        return list(names[: len(cells)]), cells
    return list(names), [*cells, [len(row) > 5 and row[5] for row in rows]]
