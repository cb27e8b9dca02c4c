"""Read the columns of a table in a text, quickly if it is regular and else cell by cell."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from gpi_lab.formats.tables.csv_input import Sheet, filled_rows
from gpi_lab.model.tables import columns
from gpi_lab.model.tables.cells import Cells
from gpi_lab.model.tables.written_numbers import NumberStyle
from gpi_lab.runtime.threads import run_all

_NUMBER = re.compile(r"[-+ .]*\d[-+ .,/%eE\d]*")


class TextTable:
    """A sheet as a `Table`. `decimal` is the user's word on its decimal mark."""

    def __init__(self, sheet: Sheet, decimal: str | None = None) -> None:
        self.sheet = sheet.fitted()
        self.decimal = decimal

    @property
    def header(self) -> list[str]:
        """The columns' names."""
        return self.sheet.header

    @property
    def place(self) -> str:
        """The header's line."""
        return self.sheet.source.where(self.sheet.line)

    def read(self, labels: Sequence[int], numbers: Sequence[int] = ()) -> Cells:
        """The columns at these positions."""
        sheet = self.sheet
        self._check_nothing_above(numbers)
        sheet.check_quotes()
        first = (row[at] for row in sheet.sample if len(row) == len(self.header) for at in numbers)
        mark = self._style(first).decimal
        cells = self._read_regular(labels, numbers, mark)
        if cells is None:
            cells = self._read_irregular(labels, numbers, mark)
        if not len(cells):
            raise sheet.source.error(
                "The table is empty: it has no row below its header.", sheet.line
            )
        for position in labels:
            cells.columns[position] = sheet.labels(cells.columns[position])
        return cells

    def _check_nothing_above(self, numbers: Sequence[int]) -> None:
        """Refuse rows above the header, where sorting a whole file can put them."""
        sheet = self.sheet
        above = sheet.source.text[: sheet.offset].decode().split("\n")[: sheet.line - 1]
        for line, text in enumerate(above if numbers else (), start=1):
            cells = next(csv.reader([text], delimiter=sheet.delimiter), [])
            if len(cells) == len(self.header) and all(
                _NUMBER.fullmatch(cells[at]) for at in numbers
            ):
                raise sheet.source.error(
                    "This looks like a transition, but stands above the header on line "
                    f"{sheet.line}. Move the header to the top.",
                    line,
                )

    def _style(self, texts: Iterator[str]) -> NumberStyle:
        if self.decimal is not None:
            return NumberStyle.stated(self.decimal)
        # Semicolons are the sign of a spreadsheet in which a point may mark thousands.
        return NumberStyle.shown_by(texts, default=None if self.sheet.delimiter == ";" else ".")

    def _read_regular(
        self, labels: Sequence[int], numbers: Sequence[int], mark: str | None
    ) -> Cells | None:
        """Read a table whose rows are all whole and whose numbers are all plain, or return None."""
        if mark is None or not numbers:  # Without numbers, an empty row would pass for regular.
            return None
        types = dict.fromkeys(labels, pa.string()) | dict.fromkeys(numbers, pa.float64())
        try:
            parsed = self.sheet.read(types, mark)
        except pa.ArrowInvalid:
            return None
        converted: list[Any] = run_all([partial(columns.from_arrow, column) for column in parsed])
        return Cells(dict(zip(types, converted, strict=True)), self.sheet.where, typed=False)

    def _read_irregular(
        self, labels: Sequence[int], numbers: Sequence[int], mark: str | None
    ) -> Cells:
        """Read every cell as text. `mark` is what the first rows suggest."""
        positions = list(dict.fromkeys([*labels, *numbers]))
        sheet, parsed = self.sheet.read_text(positions)
        cells = Cells(dict(zip(positions, parsed, strict=True)), sheet.where, typed=False)
        if len(rows := filled_rows(parsed)) < len(cells):
            cells = cells.pick(rows)
        texts = (text for at in numbers for text in columns.telling_texts(cells.columns[at], mark))
        return replace(cells, stated_style=self._style(texts))
