"""Choose a workbook's sheet of transitions, and that of its rewards."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.csv_input import Sheet, find_sheet
from gpi_lab.formats.tables.matrices import stacked
from gpi_lab.formats.tables.opening import find_transition_sheet, has_states
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.rewards import names_costs
from gpi_lab.model.tables.roles import naming_advice
from gpi_lab.model.wording import listed, quoted

# A table, and the names of the sheets that it comes from.
Found = tuple[Sheet, list[str]]

_OF_REWARDS = re.compile("reward|cost", re.IGNORECASE)
_OF_SETTINGS = re.compile(rb'^"?(discount|gamma|sense)"?(\W|$)', re.IGNORECASE | re.MULTILINE)


class Chosen(NamedTuple):
    """The tables that make the model, and what to tell of the sheets that are left."""

    transitions: Sheet
    rewards: Sheet | None
    remarks: list[str]
    # Whether the name of the sheet of rewards says that they are costs, and no header differs.
    is_cost: bool


def choose_sheets(
    book: Source, sheets: dict[str, Source], sheet: Any, rewards: Any, columns: Any
) -> Chosen:
    """Apply the user's options, of which `rewards` may also name a column or a file."""
    second = str(rewards) if str(rewards) in sheets and str(rewards) != str(sheet) else None
    if sheet is not None and str(sheet) not in sheets:
        raise book.error(f"There is no sheet {quoted(sheet)} with cells, only {listed(sheets)}.")
    candidates = {
        name: text
        for name, text in sheets.items()
        if name != second and (sheet is None or name == str(sheet))
    }
    alone = _sheet_of_transitions(book, candidates, columns)
    table, used = alone or _matrices(book, candidates if sheet is None else {}, list(candidates))
    others = {
        name: found
        for name, text in sheets.items()
        if name not in used and (found := _unless_prose(find_sheet(text, has_states)))
    }
    if rewards is None and not _names_rewards(table.header):
        offered = [name for name in others if _names_rewards([name, *others[name].header])]
        second = offered[0] if len(offered) == 1 else None
    if second is not None and headers.position_of(second, table.header) is not None:
        second = None
    if second is not None and second not in others:
        raise book.error(f"The sheet {quoted(second)} has no column for state.")
    unused = [name for name in (others if alone else sheets) if name not in (*used, second)]
    remedy = (
        "If that is right, name the sheet of transitions with sheet= (--sheet) to say so."
        if alone
        else "An action's sheet needs the same states along its top and down its side."
    )
    remark = f"These sheets are not used: {listed(unused)}. {remedy}"
    remarks = [remark] if unused and sheet is None else []
    remarks += [
        f"The sheet {quoted(name)} seems to hold settings, which are not read. Give the discount "
        "and the sense as options (--discount, --minimize)."
        for name, text in sheets.items()
        if name not in (*used, second) and _OF_SETTINGS.search(text.text)
    ]
    if second is None:
        return Chosen(table, None, remarks, is_cost=False)
    is_cost = names_costs(second) and not _names_rewards(others[second].header)
    return Chosen(table, others[second], remarks, is_cost)


def _sheet_of_transitions(book: Source, sheets: dict[str, Source], columns: Any) -> Found | None:
    found = {
        name: table
        for name, text in sheets.items()
        if (table := _unless_prose(find_transition_sheet(text, columns)))
    }
    fitting = [name for name, table in found.items() if not _is_of_rewards(table.header, found)]
    if len(fitting) > 1:
        raise book.error(
            f"The sheets {listed(fitting)} each hold a table. Choose one, as with "
            f"sheet={fitting[0]!r} (--sheet {fitting[0]!r})."
        )
    return (found[fitting[0]], fitting) if fitting else None


def _matrices(book: Source, sheets: dict[str, Source], searched: list[str]) -> Found:
    actions = {name: x for name, x in sheets.items() if not _OF_REWARDS.search(name)}
    stack = stacked(book, actions)
    if stack is None:
        raise book.error(
            f"There is no table with the header {','.join(headers.STANDARD)} in the sheets "
            f"{listed(searched)}. {naming_advice('state')}"
        )
    return stack


def _unless_prose(table: Sheet | None) -> Sheet | None:
    """Words within one cell, such as "a state", are no header."""
    return None if table is None or table.delimiter == " " else table


def _is_of_rewards(header: list[str], found: dict[str, Sheet]) -> bool:
    """Whether a table has rewards and no probabilities, and is no log that stands for itself."""
    roles = headers.roles_in(header)
    has_rates = "rate" in map(headers.simplified, header)
    if roles & {"probability", "count"} or has_rates or not _names_rewards(header):
        return False
    if "next_state" in roles:
        return not all(_names_rewards(other.header) for other in found.values())
    found_at = headers.candidates(header)
    keys = {found_at[role][0] for role in ("state", "action") if role in found_at}
    return all(at in keys or not name or _names_rewards([name]) for at, name in enumerate(header))


def _names_rewards(names: Sequence[str]) -> bool:
    return any(_OF_REWARDS.search(name) or "reward" in headers.roles_in([name]) for name in names)
