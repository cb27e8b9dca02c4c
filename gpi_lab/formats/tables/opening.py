"""Open a table that goes with a model, such as its rewards or a policy, in any format."""

import re
from collections.abc import Callable

from gpi_lab.formats.registry import JSON, PARQUET, WORKBOOK, ZIP
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables import json_input
from gpi_lab.formats.tables.csv_input import find_sheet
from gpi_lab.formats.tables.text import TextTable
from gpi_lab.formats.tables.workbook import worksheets
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.wording import listed


def has_states(header: list[str]) -> int:
    """A score for `find_sheet`: how many columns are known, if that of the states is."""
    roles = headers.roles_in(header)
    return len(roles) if "state" in roles else 0


def only_text(source: Source, decimal: str | None = None) -> Source:
    """The file itself, or a workbook's only sheet."""
    if not source.head.startswith((*ZIP, *WORKBOOK.magic)):
        return source
    sheets = worksheets(source, decimal)
    if len(sheets) != 1:
        raise source.error(
            f"This workbook must have one sheet with cells, but has [{listed(sheets)}]. Save the "
            "sheet alone."
        )
    return next(iter(sheets.values()))


def open_table(
    source: Source, score: Callable[[list[str]], int], decimal: str | None = None
) -> Table | None:
    """The file's table. In a text it is that whose header scores highest, if any scores."""
    if source.head.startswith(PARQUET.magic):
        from gpi_lab.formats.tables import parquet

        return parquet.frame_in(source, parquet.read_table(source))
    source = only_text(source, decimal)
    if re.match(rb"\s*(?:%s)" % JSON.opening, source.text):
        return json_input.frame_in(source, json_input.read_document(source))
    sheet = find_sheet(source, score)
    return None if sheet is None else TextTable(sheet, decimal)
