"""Read a transition table from CSV, TSV or the like."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.csv_input import Sheet, filled_rows, find_sheet
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.tables import columns, headers
from gpi_lab.model.tables.table import Table
from gpi_lab.model.tables.written_numbers import NumberStyle
from gpi_lab.runtime.threads import run_all

_NUMERIC = ("probability", "count", "reward", "cost")
_SAMPLE_ROWS = 300
_NUMBER = re.compile(r"[-+ .]*\d[-+ .,/%eE\d]*")


def find_transition_sheet(source: Source) -> Sheet | None:
    """The transition table in a text, if a line names at least three of its columns."""
    return find_sheet(source, lambda roles: 3 - len(headers.missing_from(roles)))


def read(source: Source, *, outcome: Any = None, decimal: str | None = None) -> Draft:
    """Read a text in which `find_transition_sheet` finds a table."""
    sheet = find_transition_sheet(source)
    assert sheet is not None
    found = headers.find_columns(sheet.header, sheet.source.where(sheet.line))
    _check_nothing_above(sheet, found)
    sheet.check_quotes()
    mark = _style(sheet, _first_numbers(sheet, found), decimal).decimal
    table = _read_regular(sheet, found, mark) or _read_irregular(sheet, found, mark, decimal)
    if not len(table.columns["state"]):
        raise sheet.source.error("The table is empty: it has no row below its header.", sheet.line)
    for role in ("state", "action", "next_state"):
        table.columns[role] = sheet.labels(table.columns[role])
    return table.choose(outcome).draft()


def _check_nothing_above(sheet: Sheet, found: dict[str, int]) -> None:
    """Refuse transitions above the header, where sorting a whole file can put them."""
    above = sheet.source.text[: sheet.offset].decode().split("\n")[: sheet.line - 1]
    for line, text in enumerate(above, start=1):
        cells = next(csv.reader([text], delimiter=sheet.delimiter), [])
        numbers = (cells[position] for position in _numeric(found))
        if len(cells) == len(sheet.header) and all(map(_NUMBER.fullmatch, numbers)):
            raise sheet.source.error(
                f"This looks like a transition, but stands above the header on line {sheet.line}. "
                "Move the header to the top.",
                line,
            )


def _style(sheet: Sheet, texts: Iterator[str], decimal: str | None) -> NumberStyle:
    if decimal is not None:
        return NumberStyle.stated(decimal)
    # Semicolons are the sign of a spreadsheet in which a point may mark thousands.
    return NumberStyle.shown_by(texts, default=None if sheet.delimiter == ";" else ".")


def _numeric(found: dict[str, int]) -> list[int]:
    return [position for role, position in found.items() if role in _NUMERIC]


def _first_numbers(sheet: Sheet, found: dict[str, int]) -> Iterator[str]:
    for _, cells in islice(sheet.records(1 << 16), _SAMPLE_ROWS):
        if len(cells) == len(sheet.header):
            yield from (cells[position] for position in _numeric(found))


def _read_regular(sheet: Sheet, found: dict[str, int], mark: str | None) -> Table | None:
    """Read a table whose rows are all whole and whose numbers are all plain, or return None."""
    if mark is None:
        return None
    types = {at: pa.float64() if at in _numeric(found) else pa.string() for at in found.values()}
    try:
        cells = sheet.read(types, mark)
    except pa.ArrowInvalid:
        return None
    converted = run_all([partial(columns.from_arrow, column) for column in cells])
    return _table(sheet, dict(zip(found, converted, strict=True)))


def _read_irregular(
    sheet: Sheet, found: dict[str, int], mark: str | None, decimal: str | None
) -> Table:
    """Read every cell as text. `mark` is what the first rows suggest, `decimal` the user's word."""
    cells = sheet.read_text(list(found.values()))
    table, rows = _table(sheet, dict(zip(found, cells, strict=True))), filled_rows(cells)
    if len(rows) < len(cells[0]):
        table = table.pick(rows)
    numeric = [table.columns[role] for role in found if role in _NUMERIC]
    texts = (text for column in numeric for text in columns.telling_texts(column, mark))
    return replace(table, style=_style(sheet, texts, decimal))


def _table(sheet: Sheet, cells: dict[str, Any]) -> Table:
    return Table(cells, sheet.where, headers.is_craam(sheet.header), typed=False)
