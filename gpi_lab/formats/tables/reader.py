"""Read a model from a table in a text, in Parquet, in JSON or in a workbook."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpi_lab.formats.arrays.model import Arrays
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables import json_input
from gpi_lab.formats.tables.opening import find_transition_sheet, has_states, open_table
from gpi_lab.formats.tables.sheets import choose_sheets
from gpi_lab.formats.tables.text import TextTable
from gpi_lab.formats.tables.workbook import worksheets
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.tables.table import draft_of, with_slips
from gpi_lab.model.terminals import Terminals
from gpi_lab.model.wording import listed, quoted

# What a JSON object may hold beside its table, by the option that it sets.
_SETTINGS = {"discount": "discount", "gamma": "discount", "sense": "sense", "start": "start"}
_OF_ARRAYS = ("transitions", "rewards", "action_axis")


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
        choices.pop("timed", None)
        _refuse_others(source, choices, _OF_ARRAYS, "arrays")
        return Arrays({name: _as_array(name, value) for name, value in parts.items()}, **choices)
    key = choices.pop("transitions", "transitions" if "transitions" in parts else None)
    _refuse_others(source, choices, [name for name in choices if name != "action_axis"], "a table")
    if key is None:
        return with_slips(_draft(source, json_input.frame_in(source, document), None, choices))
    if key not in parts:
        raise source.error(f"There is no {quoted(key)} among the keys {listed(parts)}.")
    table = json_input.frame_in(source, parts.pop(key))
    if isinstance(second := choices.get("rewards", "rewards"), str) and second in parts:
        choices |= {"rewards": None, "reward_table": json_input.frame_in(source, parts.pop(second))}
    draft = with_slips(_draft(source, table, None, choices))
    if "discount" in parts and parts.get("gamma", parts["discount"]) != parts["discount"]:
        raise source.error("The keys 'discount' and 'gamma' differ. Keep one.")
    draft.options |= {_SETTINGS[name]: parts.pop(name) for name in _SETTINGS if name in parts}
    if "terminal" in parts and isinstance(parts["terminal"], list):
        ends = Terminals.read(draft.states, [*map(json_input.label, parts.pop("terminal"))])
        draft.terminal = np.union1d(draft.terminal, ends.states)
    if parts:
        draft.remarks.append(f"These keys are not used: {listed(parts)}.")
    return draft


def read_workbook(
    source: Source, *, sheet: str | None = None, decimal: str | None = None, **choices: Any
) -> Draft:
    """Read the sheet of transitions, and that of the rewards if they have their own."""
    sheets = worksheets(source, decimal)
    chosen = choose_sheets(source, sheets, sheet, choices.get("rewards"), choices.get("columns"))
    if chosen.rewards is not None:
        choices |= {"rewards": None, "reward_table": TextTable(chosen.rewards, decimal)}
    draft = _draft(source, TextTable(chosen.transitions, decimal), decimal, choices)
    draft.remarks += chosen.remarks
    if chosen.is_cost:
        draft.options["sense"] = "min"
    return draft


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
    try:
        return np.array(value) if isinstance(value, str) else as_floats(name, value)
    except InvalidModelError as error:
        return error  # It does no harm unless the model needs it.


def _refuse_others(
    source: Source, choices: dict[str, Any], allowed: Sequence[str], content: str
) -> None:
    for name in choices:
        if name not in allowed:
            raise source.error(f"This JSON holds {content}, to which {name} does not apply.")
