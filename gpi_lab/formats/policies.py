"""Read a policy from a file, and match it to a model by label."""

import json
import os
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.fields import Lines, parse_index, parse_number
from gpi_lab.formats.solutions import as_json
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.csv_input import filled_rows, find_sheet
from gpi_lab.model.build.drafts import Where, first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.tables import columns, headers
from gpi_lab.model.tables.written_numbers import NumberStyle
from gpi_lab.model.view import view
from gpi_lab.model.wording import listed, quoted


def _as_text(label: Any) -> str:
    return unicodedata.normalize("NFC", "" if label is None else str(label)).strip()


class _Choices(NamedTuple):
    """A file's rows as text. `spell` writes one of the model's labels in the same way."""

    states: list[str]
    actions: list[str]
    where: Where
    weights: NDArray[Any] | None = None
    spell: Callable[[Any], str] = _as_text


def read_policy_file(path: str | os.PathLike[str], mdp: MDP, *, part: bool = False) -> NDArray[Any]:
    """See `load_policy`. With `part`, the model has only some of the file's states."""
    source = Source(path)
    if source.head.startswith(b"PAR1"):
        choices = _from_parquet(source)
    elif source.text.lstrip().startswith(b"{"):
        choices = _from_json(source)
    else:
        choices = _from_sheet(source) or _from_lines(source, mdp)
    weights = _matched(choices, mdp, part)
    totals = np.add.reduceat(weights, mdp.state_ptr[:-1])
    # Where there is only one action, the file need not say so.
    obvious = (totals == 0) & (np.diff(mdp.state_ptr) == 1)
    weights[mdp.state_ptr[:-1][obvious]] = 1
    if (state := first_true((totals == 0) & ~obvious)) is not None:
        raise source.error(f"No action is given for state {quoted(mdp.state_labels[state])}.")
    try:
        return read_policy(mdp, weights)
    except ValueError as error:
        raise source.error(str(error)) from None


def _matched(choices: _Choices, mdp: MDP, part: bool) -> NDArray[Any]:
    """The probability of each pair."""
    states = {choices.spell(label): state for state, label in enumerate(mdp.state_labels)}
    names = [choices.spell(name) for name in mdp.action_labels.names.tolist()]
    offered = np.array(names, dtype=object)[mdp.action_labels.codes].tolist()
    by_position = all(parse_index(name) is None for name in names)
    first, terminal = mdp.state_ptr.tolist(), set(view(mdp).terminal.tolist())
    weights = np.zeros(mdp.n_pairs)
    seen = set()
    for row, (name, action) in enumerate(zip(choices.states, choices.actions, strict=True)):
        state = states.get(name)
        if state is None and part:
            continue
        if state is None:
            raise InvalidModelError(
                f"{choices.where(row)}: The state {quoted(name)} is not in the model, whose states "
                f"are {listed(mdp.state_labels)}."
            )
        if state in seen and choices.weights is None:
            raise InvalidModelError(
                f"{choices.where(row)}: The state {quoted(name)} is given twice. Keep one row, or "
                "add a probability column for a policy that mixes actions."
            )
        seen.add(state)
        if state in terminal:
            continue
        own = offered[first[state] : first[state + 1]]
        position = own.index(action) if action in own else None
        if position is None and by_position:
            position = parse_index(action)
        if position is None or position >= len(own):
            raise InvalidModelError(
                f"{choices.where(row)}: State {quoted(name)} has no action {quoted(action)}. "
                f"Its actions are {listed(own)}."
            )
        weights[first[state] + position] += 1 if choices.weights is None else choices.weights[row]
    return weights


def _positions(header: list[str]) -> dict[str, int]:
    """Where the state, the action and any probability stand."""
    found = {}
    for role in ("state", "action", "probability"):
        holders = [at for at, name in enumerate(header) if role in headers.roles_in([name])]
        if holders:
            # A variable's column, such as `state_from`, must not pass for the state.
            found[role] = max(holders, key=lambda at: (header[at] == role, len(header[at])))
    return found


def _from_columns(cells: dict[str, Any], where: Where) -> _Choices:
    weights = None
    if "probability" in cells:
        column = columns.from_arrow(cells["probability"])
        style = NumberStyle.shown_by(columns.telling_texts(column), default=".")
        weights = columns.read_numbers(column, "probability", where, style)
    states, actions = ([*map(_as_text, cells[role].to_pylist())] for role in ("state", "action"))
    return _Choices(states, actions, where, weights)


def _from_parquet(source: Source) -> _Choices:
    from gpi_lab.formats.tables.parquet import read_table

    table = read_table(source)
    found = _positions(table.column_names)
    if not {"state", "action"} <= found.keys():
        raise source.error(f"A policy needs state and action, not {listed(table.column_names)}.")
    cells = {role: table.column(position) for role, position in found.items()}
    return _from_columns(cells, lambda row: f"{source.path}, row {row}")


def _from_sheet(source: Source) -> _Choices | None:
    sheet = find_sheet(source, lambda roles: {"state", "action"} <= roles)
    if sheet is None:
        return None
    sheet.check_quotes()
    found = _positions(sheet.header)
    texts = sheet.read_text(list(found.values()))
    rows = filled_rows(texts)
    cells = {
        role: sheet.labels(columns.pick(text, rows))
        for role, text in zip(found, texts, strict=True)
    }
    return _from_columns(cells, lambda row: sheet.where(int(rows[row])))


def _from_json(source: Source) -> _Choices:
    try:
        document = json.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"This is not valid JSON ({error}). Save the solution again.") from None
    states, actions = document.get("states"), document.get("actions")
    if not (isinstance(states, list) and isinstance(actions, list) and len(states) == len(actions)):
        raise source.error('A policy in JSON needs the lists "states" and "actions", equally long.')
    weights = document.get("probabilities")
    if weights is not None:
        numbers = isinstance(weights, list) and all(type(w) in (int, float) for w in weights)
        if not (numbers and len(weights) == len(states) and all(0 <= w <= 1 for w in weights)):
            raise source.error('"probabilities" needs a number from 0 to 1 for each of "states".')
    return _Choices(
        [*map(json.dumps, states)],
        [*map(json.dumps, actions)],
        lambda row: f"{source.path}, entry {row}",
        None if weights is None else np.array(weights, dtype=float),
        spell=lambda label: json.dumps(as_json(label)),
    )


def _from_lines(source: Source, mdp: MDP) -> _Choices:
    lines = Lines.of(source)
    if len(lines) != mdp.n_states:
        raise source.error(
            f"There are {len(lines)} lines for {mdp.n_states} states. Give one action a line, in "
            "the order of the states, or a table with the header state,action."
        )
    names = {_as_text(name) for name in mdp.action_labels.names.tolist()}
    actions = [_as_text(line) for line in lines]
    for row, line in enumerate(actions):
        value, *rest = line.split()
        if line not in names and len(rest) == 1 and parse_number(value) is not None:
            actions[row] = rest[0]  # CS747's solutions put the value first.
    return _Choices([*map(_as_text, mdp.state_labels)], actions, lines.where)
