"""The sheets of a workbook, each as the CSV that it would be saved as."""

import csv
import io
import re
from importlib.util import find_spec
from typing import Any

from gpi_lab.formats import archives
from gpi_lab.formats.apart import read_apart
from gpi_lab.formats.registry import ZIP
from gpi_lab.formats.source import Source
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.memory import format_bytes

# A sheet with all of Excel's 1,048,576 rows unpacks to about a quarter of this.
MOST_UNPACKED = 10**9
_MOST_MEMORY = 2 * 10**9
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")


class _Worksheet(Source):
    """One sheet, whose lines are its rows."""

    def __init__(self, book: Source, name: str, text: str) -> None:
        super().__init__(book.path)
        self.name = name
        self.text = text.encode(errors="replace")

    def where(self, line: int) -> str:
        return f"{self.path}, sheet {quoted(self.name)}, row {line}"


def worksheets(source: Source, decimal: str | None = None) -> dict[str, Source]:
    """The sheets that are not empty, by name."""
    if source.head.startswith(ZIP):
        with archives.opened(source) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MOST_UNPACKED:
            raise source.error(
                f"The workbook unpacks to {format_bytes(size)}, and the limit is "
                f"{format_bytes(MOST_UNPACKED)}. Save the sheet as CSV."
            )
    if find_spec("python_calamine") is None:
        raise ImportError(
            f"{source.path}: Reading a workbook needs python-calamine. Install it with "
            "pip install 'gpi-lab[excel]', or save the sheet as CSV."
        )
    remedy = "Save it again, delete any cells far from the table, or save the sheet as CSV."
    sheets = read_apart(source, "workbook", _MOST_MEMORY, remedy)
    return {
        name: _Worksheet(source, name, _as_csv(rows, decimal))
        for name, rows in sheets.items()
        if rows
    }


def _as_csv(rows: list[list[Any]], decimal: str | None) -> str:
    texts = (cell for row in rows for cell in row if type(cell) is str)
    has_commas = decimal == "," or any(map(_COMMA_IN_NUMBER.search, texts))

    def spelt(cell: Any) -> str:
        if type(cell) is not float:
            return " ".join(str(cell).splitlines())
        text = repr(cell).removesuffix(".0")
        # Beside text such as 1,5 the number 1.234 could be taken for 1234, but not 1.2340.
        return text + "0" if has_commas and _LIKE_THOUSANDS.fullmatch(text) else text

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(spelt, row) for row in rows)
    return out.getvalue()
