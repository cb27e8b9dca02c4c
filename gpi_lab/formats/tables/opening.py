"""Find a table in a file of any format: a model's transitions, its rewards, or a policy."""

import shlex
from collections.abc import Callable
from typing import Any

from gpi_lab.formats.registry import PARQUET, WORKBOOK, ZIP
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables import json_input
from gpi_lab.formats.tables.csv_input import Sheet, find_sheet, split_line
from gpi_lab.formats.tables.text import TextTable
from gpi_lab.formats.tables.workbook import worksheets
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.tables.roles import named_roles
from gpi_lab.model.tables.timing import names_rates
from gpi_lab.model.wording import listed, quoted


def find_transition_sheet(source: Source, columns: Any = None) -> Sheet | None:
    """The table in a text, if a line names the state and the action, or three of its columns."""
    named = named_roles(columns)

    def score(header: list[str]) -> int:
        roles = headers.roles_in(header)
        roles |= {role for role in named if headers.position_of(named[role], header) is not None}
        known = len(headers.STANDARD) - len(headers.missing_from(roles))
        return known if known > 2 or {"state", "action"} <= roles else 0

    return find_sheet(source, score)


def refuse_unknown_headers(source: Source, text: str, line: int, choices: dict[str, Any]) -> None:
    """If a line looks like a header, ask at once for all the columns that the reader needs."""
    delimiter = max(",;\t|", key=text.count)
    header = [cell.strip() for cell in split_line(text, delimiter)]
    if len(header) < 4 or not all(cell[:1].isalpha() for cell in header):
        return
    given = named_roles(choices.get("columns"))
    named = {
        role: name for role, name in given.items() if headers.position_of(name, header) is not None
    }
    roles = headers.roles_in(header) | set(named)
    if "rewards" in choices:
        roles.add("reward")
    if "rate" in named or names_rates(header) or choices.get("layout") == "log":
        roles.add("probability")
    if missing := headers.missing_from(roles):
        wanted = dict.fromkeys(missing, "NAME") | named
        flag = ",".join(f"{role}={name}" for role, name in wanted.items())
        lacking = [f"{role} ({quoted(given[role])})" if role in given else role for role in missing]
        raise source.error(
            f"There is no column for {', '.join(lacking)} among {listed(header)}. Name them, as "
            f"with columns={wanted} (--columns {shlex.quote(flag)}).",
            line,
        )


def has_states(header: list[str]) -> int:
    """A score for `find_sheet`. The states' column may be the first, under an empty corner."""
    roles = headers.roles_in(header)
    return 1 + len(roles) if "state" in roles else int(not header[0] and all(header[1:]))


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
    if json_input.holds_json(source):
        return json_input.frame_in(source, json_input.read_document(source))
    sheet = find_sheet(source, score)
    return None if sheet is None else TextTable(sheet, decimal)
