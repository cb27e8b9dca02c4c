"""Read a model from a table in a text, in Parquet, in JSON or in a workbook."""

import os
import re
from collections.abc import Sequence
from typing import Any

from gpi_lab.formats.arrays.model import Arrays
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables import json_input
from gpi_lab.formats.tables.csv_input import Sheet, find_sheet
from gpi_lab.formats.tables.opening import has_states, open_table
from gpi_lab.formats.tables.text import TextTable
from gpi_lab.formats.tables.workbook import worksheets
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.tables.roles import named_roles, naming_advice
from gpi_lab.model.tables.table import draft_of
from gpi_lab.model.wording import listed, quoted

# What a JSON object may hold beside its table, by the option that it sets.
_SETTINGS = {"discount": "discount", "gamma": "discount", "sense": "sense", "start": "start"}
_OF_ARRAYS = ("transitions", "rewards", "action_axis")


def find_transition_sheet(source: Source, columns: Any = None) -> Sheet | None:
    """The table in a text, if a line names the state and the action, or three of its columns."""
    named = named_roles(columns)

    def score(header: list[str]) -> int:
        roles = headers.roles_in(header)
        roles |= {role for role in named if headers.position_of(named[role], header) is not None}
        known = len(headers.STANDARD) - len(headers.missing_from(roles))
        return known if known > 2 or {"state", "action"} <= roles else 0

    return find_sheet(source, score)


def read_text(source: Source, *, decimal: str | None = None, **choices: Any) -> Draft:
    """Read a text in which `find_transition_sheet` finds a table."""
    sheet = find_transition_sheet(source, choices.get("columns"))
    assert sheet is not None
    return _draft(source, TextTable(sheet, decimal), decimal, choices)


def read_parquet(source: Source, **choices: Any) -> Draft:
    """Read a table, with the discount and the start if we wrote it."""
    from gpi_lab.formats.tables import parquet

    stored = parquet.read_table(source)
    draft = _draft(source, parquet.frame_in(source, stored), None, choices)
    draft.options |= parquet.stored_options(source, stored)
    return draft


def read_json(source: Source, **choices: Any) -> Draft | Arrays:
    """Read a table, an object with one under `transitions`, or an object of arrays."""
    document = json_input.read_document(source)
    parts = dict(document) if isinstance(document, dict) else {}
    if any(map(_is_tensor, parts.values())):
        _refuse_others(source, choices, _OF_ARRAYS, "arrays")
        return Arrays({name: _as_array(name, value) for name, value in parts.items()}, **choices)
    key = choices.pop("transitions", "transitions" if "transitions" in parts else None)
    _refuse_others(source, choices, [name for name in choices if name != "action_axis"], "a table")
    if key is None:
        return _draft(source, json_input.frame_in(source, document), None, choices)
    if key not in parts:
        raise source.error(f"There is no {quoted(key)} among the keys {listed(parts)}.")
    table = json_input.frame_in(source, parts.pop(key))
    if isinstance(second := choices.get("rewards", "rewards"), str) and second in parts:
        choices |= {"rewards": None, "reward_table": json_input.frame_in(source, parts.pop(second))}
    draft = _draft(source, table, None, choices)
    draft.options |= {_SETTINGS[name]: parts.pop(name) for name in _SETTINGS if name in parts}
    if parts:
        draft.remarks.append(f"These keys are not used: {listed(parts)}.")
    return draft


def read_workbook(
    source: Source, *, sheet: str | None = None, decimal: str | None = None, **choices: Any
) -> Draft:
    """Read the sheet of transitions, and that of the rewards if they have their own."""
    sheets = worksheets(source, decimal)
    rewards = choices.get("rewards")
    second = str(rewards) if str(rewards) in sheets and str(rewards) != sheet else None
    found = {
        name: held
        for name, text in sheets.items()
        if name != second and (held := find_transition_sheet(text, choices.get("columns")))
    }
    name = _chosen_sheet(source, list(sheets), found, sheet)
    table = TextTable(found[name], decimal)
    others = {
        other: beside
        for other, text in sheets.items()
        if other != name and (beside := find_sheet(text, has_states))
    }
    if rewards is None and not _has_rewards(table.header):
        offered = [other for other, beside in others.items() if _has_rewards(beside.header)]
        second = offered[0] if len(offered) == 1 else None
    if second is not None and headers.position_of(second, table.header) is None:
        if second not in others:
            raise source.error(f"The sheet {quoted(second)} has no column for state.")
        choices |= {"rewards": None, "reward_table": TextTable(others.pop(second), decimal)}
    draft = _draft(source, table, decimal, choices)
    if others and sheet is None:
        draft.remarks.append(
            f"The model is that of the sheet {quoted(name)}, and {listed(others)} is not used. If "
            "that is right, name the sheet with sheet= (--sheet) to say so."
        )
    return draft


def _chosen_sheet(source: Source, names: list[str], found: dict[str, Sheet], choice: Any) -> str:
    if choice is not None and str(choice) not in names:
        raise source.error(f"There is no sheet {quoted(choice)} with cells, only {listed(names)}.")
    if choice is not None:
        fitting = [name for name in found if name == str(choice)]
    else:
        fitting = [name for name, sheet in found.items() if not _is_of_rewards(sheet.header, found)]
    if not fitting:
        raise source.error(
            f"There is no table with the header {','.join(headers.STANDARD)} in the sheets "
            f"{listed(names if choice is None else [choice])}. {naming_advice('state')}"
        )
    if len(fitting) > 1:
        raise source.error(
            f"The sheets {listed(fitting)} each hold a table. Choose one, as with "
            f"sheet={fitting[0]!r} (--sheet {fitting[0]!r})."
        )
    return fitting[0]


def _is_of_rewards(header: list[str], found: dict[str, Sheet]) -> bool:
    """Whether a table holds no probabilities, beside one that needs its rewards or stands alone."""
    roles = headers.roles_in(header)
    unknown = [name for name in header if name and not headers.roles_in([name])]
    has_moves = roles & {"probability", "count"} or (unknown and "next_state" not in roles)
    if has_moves or len(found) == 1:
        return False
    return "next_state" not in roles or not all(_has_rewards(x.header) for x in found.values())


def _has_rewards(header: Sequence[Any]) -> bool:
    return any(re.search("reward|cost|^r$", headers.simplified(name)) for name in header)


def _draft(source: Source, table: Table, decimal: str | None, choices: dict[str, Any]) -> Draft:
    """Read a table whose `rewards` may name one of its columns, or a second file."""
    rewards = choices.get("rewards")
    if isinstance(rewards, list | tuple):
        if len(rewards) != 1:
            raise source.error("For a table, rewards names one column, sheet or file.")
        rewards = choices["rewards"] = rewards[0]
    is_column = isinstance(rewards, str) and headers.position_of(rewards, table.header) is not None
    if isinstance(rewards, str | os.PathLike) and not is_column:
        beside = source.beside(rewards)
        if os.path.exists(beside.path) or isinstance(rewards, os.PathLike):
            second = open_table(beside, has_states, decimal)
            if second is None:
                raise beside.error("A table of rewards needs the header state,action,reward.")
            choices |= {"rewards": None, "reward_table": second}
    return draft_of(table, **choices)


def _is_tensor(value: Any) -> bool:
    """Whether these are lists of lists of lists of numbers, and not rows with tuples as labels."""
    for _ in range(2):
        if not (isinstance(value, list) and value and all(isinstance(x, list) for x in value)):
            return False
        value = value[0]
    return True


def _as_array(name: str, value: Any) -> Any:
    """Numbers as an array. Anything else is of no use, but keeps its name for messages."""
    first = value
    while isinstance(first, list) and first:
        first = first[0]
    return as_floats(name, value) if type(first) in (int, float) else None


def _refuse_others(
    source: Source, choices: dict[str, Any], allowed: Sequence[str], content: str
) -> None:
    for name in choices:
        if name not in allowed:
            raise source.error(f"This JSON holds {content}, to which {name} does not apply.")
