"""A workbook with a sheet for each action, whose matrices together make one wide table."""

import csv
import io
from collections.abc import Mapping

from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.csv_input import Sheet

# Each row's number in its sheet, its state, and its cells by their headers.
Matrix = list[tuple[int, str, dict[str, str]]]


class _Stack(Source):
    """A text whose lines come from several sheets."""

    def __init__(self, book: Source, text: str, places: list[str]) -> None:
        super().__init__(book.path)
        self.text = text.encode()
        self.places = places

    def where(self, line: int) -> str:
        return self.places[line - 1]


def stacked(book: Source, sheets: Mapping[str, Source]) -> tuple[Sheet, list[str]] | None:
    """The wide table, and the names of the sheets in it, if any sheet holds a square matrix."""
    matrices = {name: matrix for name, text in sheets.items() if (matrix := _matrix(text))}
    if not matrices:
        return None
    columns = list(dict.fromkeys(name for matrix in matrices.values() for name in matrix[0][2]))
    header = ["state", "action", *columns]
    out, places = io.StringIO("\n"), [str(book.path)]
    out.seek(1)  # The header's line stays empty.
    writer = csv.writer(out, lineterminator="\n")
    for action, matrix in matrices.items():
        for number, state, cells in matrix:
            writer.writerow([state, action, *(cells.get(name, "") for name in columns)])
            places.append(sheets[action].where(number))
    return Sheet(_Stack(book, out.getvalue(), places), header, ",", 1, 1), list(matrices)


def _matrix(sheet: Source) -> Matrix:
    """The rows, if the sheet has the same states along its top and down its side."""
    lines = enumerate(csv.reader(io.StringIO(sheet.text.decode())), start=1)
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in lines if any(cells)]
    while rows and sum(map(bool, rows[0][1])) < 2:
        rows.pop(0)  # A title.
    if len(rows) < 2:
        return []
    (_, top), *below = rows
    side = next((at for at, cell in enumerate(below[0][1]) if cell), 0)
    names = {at: name for at, name in enumerate(top) if name and at > side}
    states = [cells[side] for _, cells in below]
    known = set(names.values())
    if len(known) < len(names) or sum(state in known for state in states) <= len(states) / 2:
        return []
    return [
        (number, cells[side], {name: cells[at] for at, name in names.items()})
        for number, cells in below
    ]
