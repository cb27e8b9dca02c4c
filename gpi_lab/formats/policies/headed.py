"""A policy as a table with a header: of states and actions, or with a column for each action."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpi_lab.formats.policies.choices import Choices
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.tables import arrow, headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.tables.columns import Column, is_missing
from gpi_lab.model.tables.wide import as_text, headed_labels
from gpi_lab.model.wording import listed

_OF_ACTIONS = ("policy", "bestaction", "optimalaction")
# pandas leaves the header of an index empty, and gives it these names later.
_OF_AN_INDEX = ("", "unnamed0", "index", "indexlevel0")


def columns_of(header: Sequence[Any], mdp: MDP) -> tuple[int | None, int | None, dict[int, Any]]:
    """The columns of the states and of the actions or else, by position, the action of each."""
    found = headers.candidates(header)
    names = [headers.simplified(name) for name in header]
    # A variable's column, such as `state_from`, must not pass for the state.
    state = next(iter(found.get("state", ())), None)
    if state is not None and mdp.state_labels.find(header[state]) is not None:
        state = state if names[state] == "state" else None  # This is a row, such as `s0,a1`.
    if state is None:
        state = next((at for at, name in enumerate(names) if name in _OF_AN_INDEX), None)
    rest = [at for at, name in enumerate(names) if at != state and name not in _OF_AN_INDEX]
    actions = [name for name in mdp.action_labels.names.tolist() if name is not None]
    by_action = headed_labels(header, rest, actions)
    if len(by_action) > 1 and "action" not in names:
        return state, None, by_action
    chosen = found.get("action") or [at for at, name in enumerate(names) if name in _OF_ACTIONS]
    return state, next(iter(chosen), None), {}


def score(header: list[str], mdp: MDP) -> int:
    """For `find_sheet`: more than 0 if this is a policy's header."""
    state, action, by_action = columns_of(header, mdp)
    if state is None:
        return int(bool(by_action) and not any(name[:1].isdigit() for name in header))
    return 2 * (action is not None or bool(by_action))


def choices_in(table: Table, mdp: MDP) -> Choices:
    """The table's rows."""
    state, action, by_action = columns_of(table.header, mdp)
    if by_action:
        return _by_action(table, state, by_action, mdp)
    if state is None or action is None:
        raise InvalidModelError(
            f"{table.place}: A policy needs state and action, not {listed(table.header)}."
        )
    found = headers.candidates(table.header)
    if any(headers.simplified(table.header[at]) == "action" for at in found.get("action", ())[1:]):
        raise InvalidModelError(f"{table.place}: Two columns are headed action. Remove one.")
    weighted = found.get("probability", [])[:1]
    cells = table.read([state, action], weighted)
    weights = cells.numbers(weighted[0], "probability") if weighted else None
    return Choices(
        _texts(cells.columns[state]), _texts(cells.columns[action]), cells.where, weights
    )


def _by_action(table: Table, state: int | None, actions: dict[int, Any], mdp: MDP) -> Choices:
    cells = table.read([] if state is None else [state], list(actions))
    if state is None and len(cells) != mdp.n_states:
        raise InvalidModelError(
            f"{table.place}: There are {len(cells)} rows for {mdp.n_states} states. Add a column "
            "headed state."
        )
    states = _texts(mdp.state_labels.tolist() if state is None else cells.columns[state])
    weights = [cells.numbers(at, "probability", blank_is_zero=True) for at in actions]
    return Choices(
        states * len(actions),
        [as_text(action) for action in actions.values() for _ in states],
        lambda entry: cells.where(entry % len(states)),
        np.concatenate(weights),
    )


def _texts(column: Column) -> list[str]:
    if not isinstance(column, list):
        column = column.to_pylist() if arrow.is_text(column) else column.tolist()
    return ["" if is_missing(cell) else as_text(cell) for cell in column]
