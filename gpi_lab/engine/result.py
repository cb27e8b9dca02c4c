"""What all results share: one table and one summary, for frames, files, notebooks and commands."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gpi_lab.model.labels import Labels, label_fields
from gpi_lab.model.mdp import MDP
from gpi_lab.model.notebook import SHOWN_ROWS, as_html
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = dict[str, Any]  # Each column is `Labels` or an array.


class Result:
    """A subclass supplies `_table` and `_summary`, which `table_of` and `summary_of` read."""

    values: Floats

    def _table(self, n_states: int | None) -> Table:
        """The columns for all states, or for a preview of the first so many."""
        raise NotImplementedError

    def _summary(self) -> dict[str, Any]:
        """The facts about the whole result, as numbers and text."""
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """The result as a pandas frame, with a column for each variable and field of the states."""
        return frame_of(self._table(None))

    def _notes(self) -> Table:
        """A short second table that is shown before the first, if the result has one."""
        return {}

    def _repr_html_(self) -> str:
        tables = self._notes(), self._table(SHOWN_ROWS + 1)
        return as_html(repr(self), *(_columns_of(table) for table in tables if table))


@dataclass(frozen=True, eq=False)
class Evaluation(Result):
    """A policy with its values, which no run produced."""

    mdp: MDP
    policy: Any
    values: Floats
    facts: dict[str, Any]

    def _table(self, n_states: int | None) -> Table:
        return policy_table(self.mdp, self.policy, self.values, n_states)

    def _summary(self) -> dict[str, Any]:
        return self.facts


def table_of(result: Result, n_states: int | None = None) -> Table:
    """A result's columns: for all states, or for a preview of the first so many."""
    return result._table(n_states)


def summary_of(result: Result) -> dict[str, Any]:
    """The facts about a whole result."""
    return result._summary()


def notes_of(result: Result) -> Table:
    """A result's short second table, which most do not have."""
    return result._notes()


def policy_table(
    mdp: MDP,
    policy: Ints | Floats | None,
    values: Floats,
    n_states: int | None = None,
    *,
    unused: bool = True,
) -> Table:
    """State, action and value: a row for each state, or each pair of a mixed policy.

    With a policy and values for each step, there is a row for each step and state. Without
    `unused`, a mixed policy has no rows for the pairs that it never takes.
    """
    states = np.arange(mdp.n_states)[:n_states]
    if policy is None:
        return {"state": state_column(mdp, states), "value": values[states]}
    if policy.dtype.kind == "f":
        pairs = np.arange(mdp.state_ptr[len(states)])
        states = np.repeat(states, np.diff(mdp.state_ptr[: len(states) + 1]))
        if not unused:
            states, pairs = states[policy[pairs] > 0], pairs[policy[pairs] > 0]
        numbers = {"probability": policy[pairs], "value": values[states]}
    else:
        pairs = (mdp.state_ptr[states] + policy[..., :n_states]).ravel()
        numbers = {"value": values[..., :n_states].ravel()}
    steps = {}
    if policy.ndim == 2:
        steps["step"] = np.repeat(np.arange(len(policy)), len(states))
        states = np.tile(states, len(policy))
    labels = {"state": state_column(mdp, states), "action": action_column(mdp, states, pairs)}
    return steps | labels | numbers


class _StateColumn(Labels):
    """The labels at some positions. One that repeats is held, and later written, only once."""

    def __init__(self, mdp: MDP, positions: Ints) -> None:
        self._labels = mdp.state_labels[: positions.max(initial=-1) + 1]
        self.codes, self._positions = positions, None
        self.variables = mdp.variables

    @cached_property
    def names(self) -> Any:  # type: ignore[override]
        return np.asarray(self._labels)

    def _by_field(self) -> dict[str, Labels]:
        return {name: cells[self.codes] for name, cells in label_fields(self._labels).items()}


def variables_of(column: Any) -> Table:
    """The model's variables in each row, if this is a table's column of states."""
    if not isinstance(column, _StateColumn):
        return {}
    return {name: values[column.codes] for name, values in column.variables.items()}


def state_column(mdp: MDP, states: Ints) -> Labels:
    """A table's column for these states, which brings their variables with it."""
    return _StateColumn(mdp, states)


def action_column(mdp: MDP, states: Ints, pairs: Ints) -> Labels:
    """A table's column for these pairs, which belong to these states."""
    if view(mdp).naming.given_actions is None:  # Spares making a label for every pair.
        return Labels(pairs - mdp.state_ptr[states])
    return mdp.action_labels[pairs]


def frame_of(table: Table) -> "pd.DataFrame":
    """A table as a frame, with a column for each variable and field of the states."""
    import pandas as pd

    return pd.DataFrame(_columns_of(table))


def _columns_of(table: Table) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for title, column in table.items():
        fields = label_fields(column) if isinstance(column, Labels) else {}
        for field, cells in fields.items():
            is_taken = field != title and (field in columns or field in table)
            columns[f"{title}_{field}" if is_taken else field] = cells.tolist()
        if not fields:
            columns[title] = np.asarray(column)
        for name, values in variables_of(column).items():
            if name not in fields:
                columns[f"{title}_{name}" if name in table else name] = values
    return columns
