"""Give each terminal state one placeholder pair, in place of whatever it had.

The placeholder ends the episode, and its reward is the state's value. Solvers are told only of the
terminal states that are worth 0. To them, one with another value is a state like any other.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.alignment import Axis, aligned, is_default, is_labelled
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.inputs import as_floats, require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, Mask, Rows
from gpi_lab.model.sets import Scope, read_states
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn


class Terminals(NamedTuple):
    """The positions of the terminal states, in order, and their values: NaN where none is given."""

    states: Ints
    values: Floats

    @classmethod
    def read(cls, labels: Labels, given: Any) -> "Terminals":
        """From a set of states, or from a mapping of states to their values."""
        if isinstance(given, cls):
            return given
        scope = Scope(labels, {}, {})
        if is_labelled(given) and _holds_values(labels, given):
            given = dict(
                zip(labels, aligned(given, "terminal", Axis(labels), fill=np.nan), strict=True)
            )
            given = {state: value for state, value in given.items() if not np.isnan(value)}
        if not gives_values(given):
            states = np.flatnonzero(read_states(scope, given, "terminal state"))
            return cls(states, np.full(len(states), np.nan))
        numbers = as_floats("The values of terminal states", list(given.values()))
        if numbers.ndim != 1 or np.isnan(numbers).any():
            raise InvalidModelError(f"terminal must map states to numbers, not be {quoted(given)}.")
        if len(numbers) == len(labels) > 1 and set(numbers) == {0, 1}:
            raise InvalidModelError(
                "As values, a 0 or 1 for each state would make them all terminal. If they are "
                "flags, pass them as booleans, with .astype(bool)."
            )
        values = np.full(len(labels), np.nan)
        for state, number in zip(given, numbers, strict=True):
            found = labels.find(state)
            values[read_states(scope, [state], "terminal state") if found is None else found] = (
                number
            )
        states = np.flatnonzero(~np.isnan(values))
        return cls(states, values[states])

    def joined(self, others: Mask) -> "Terminals":
        """With more states, which are meant to be worth 0 unless they have a value here."""
        values = np.where(others, 0.0, np.nan)
        values[self.states] = np.where(np.isnan(self.values), values[self.states], self.values)
        states = np.union1d(self.states, np.flatnonzero(others))
        return Terminals(states, values[states])


def _holds_values(labels: Labels, series: Any) -> bool:
    """Whether a Series has values by state, as opposed to flags or a list of states."""
    if series.ndim != 1 or series.dtype.kind not in "fi" or not len(series):
        return False
    if is_default(series.index) and series.dtype.kind == "i":
        return False
    states = Axis(labels)
    if not states.names_all(series):
        return True
    if is_default(series.index) or not states.names_all(series.index):
        return False
    if series.dtype.kind == "i" and series.tolist() != series.index.tolist():
        warn(
            "terminal is a Series of states whose index names states too. It is read as a list. "
            "Pass its .tolist() to say so, or its .to_dict() for values by state.",
            ModelWarning,
        )
    return series.dtype.kind == "f"


def gives_values(terminal: Any) -> bool:
    """Whether `terminal=` maps states to values, rather than lists or flags them."""
    if not isinstance(terminal, Mapping):
        return False
    return not all(isinstance(value, bool | np.bool_) for value in terminal.values())


def for_search(make: Any, terminal: Any) -> tuple[Any, Any]:
    """What builds a model whose states are yet to be found, and where the search for them stops."""
    if is_labelled(terminal) and terminal.ndim == 1:
        # Integers under an index of integers are a list of states, as a frame's column is.
        kind = terminal.dtype.kind
        is_list = kind not in "bfi" or kind == terminal.index.dtype.kind == "i"
        is_list |= kind == "f" and is_default(terminal.index)
        if not is_list:
            terminal = terminal.to_dict()
    if gives_values(terminal):
        return partial(_with_values, make, terminal), list(terminal)
    if isinstance(terminal, Mapping):
        return make, [state for state, flag in terminal.items() if flag]
    return make, terminal


def _with_values(make: Any, values: Mapping[Any, Any], *arrays: Any, **options: Any) -> Any:
    """Give values to the terminal states that the search reached."""
    labels = options["state_labels"]
    reached = {state: value for state, value in values.items() if labels.find(state) is not None}
    return make(*arrays, **options | {"terminal": reached})


def placeholders(naming: Naming, rows: Rows) -> Ints:
    """The positions of all terminal states, whatever their values."""
    actions = naming.given_actions
    if actions is None or actions.names.dtype != object:
        return np.empty(0, np.int64)
    firsts = naming.state_ptr[:-1]
    lone = (np.diff(naming.state_ptr) == 1) & (rows.indptr[firsts] == rows.indptr[firsts + 1])
    states = np.flatnonzero(lone)
    return states[np.array([action is None for action in actions[firsts[states]]], bool)]


def zeroed(naming: Naming, states: Ints, rewards: Floats) -> Floats:
    """New rewards for a model, in which these terminal states stay worth 0."""
    pairs = naming.state_ptr[states]
    if rewards[pairs].any():
        warn_of_lost_rewards(naming, states, rewards)
    return _with_entries(rewards, pairs, 0.0)


def with_values(rewards: Floats, old_rewards: Floats, placeholders: Ints) -> Floats:
    """New rewards for a model, with the old value of each terminal state that they leave at 0."""
    unset = placeholders[rewards[placeholders] == 0]
    return _with_entries(rewards, unset, old_rewards[unset])


def _with_entries(array: NDArray[Any], places: Ints, entries: Any) -> NDArray[Any]:
    """The array if it has these entries, or else a copy that has."""
    if (array[places] != entries).any():
        array = array.copy()
        array[places] = entries
    return array


def warn_of_lost_rewards(
    naming: Naming, states: Ints, rewards: Floats, matrix: sp.csr_array | None = None
) -> None:
    """Say so if any of these terminal states, which were given no value, has a reward."""
    counts = np.diff(naming.state_ptr)
    is_terminal = np.zeros(len(counts), bool)
    is_terminal[states] = True
    pairs = np.flatnonzero(np.repeat(is_terminal, counts))
    lost = pairs[np.abs(rewards[pairs]) > 0]
    if matrix is not None:
        # An empty row with an infinite reward only says that there is no such action.
        lost = lost[np.isfinite(rewards[lost]) | (matrix.indptr[lost] < matrix.indptr[lost + 1])]
    if lost.size:
        owners = np.unique(np.searchsorted(naming.state_ptr, lost, side="right") - 1)
        label, reward = quoted(naming.states[owners[0]]), rewards[lost[0]]
        written = f"{reward:g}".replace("inf", "np.inf")
        warn(
            f"A terminal state is worth 0, so the reward {reward:g} of state {label} is never "
            f"earned ({len(owners):,} of {len(states):,} terminal states have rewards). To give "
            f"such states values, build the model with terminal={{{label}: {written}, ...}}. "
            "A value of 0 there says that this is meant.",
            ModelWarning,
        )


def check_every_state_acts(naming: Naming, terminal: Ints) -> None:
    """Refuse a state that has no action and is not terminal."""
    idle = naming.state_ptr[1:] == naming.state_ptr[:-1]
    idle[terminal] = False
    if idle.any():
        state = int(np.argmax(idle))
        label = naming.states[state]
        raise InvalidModelError(
            f"State {label!r} has no action ({idle.sum()} of {idle.size} states have none). Give "
            f"it one or, if the episode ends there, declare it with terminal=[{label!r}] "
            f"(--terminal {label} on the command line). It is then worth 0; "
            f"terminal={{{label!r}: value}} gives it another value.",
            state=state,
        )


class Layout:
    """A model's pairs once each terminal state has its placeholder, and the way there from before.

    If each already has one empty row, as in a saved model, nothing moves: `source` is None, and an
    array is copied only if it has to change.
    """

    def __init__(self, state_ptr: Ints, matrix: sp.csr_array, terminal: Ints) -> None:
        self.state_ptr = state_ptr
        self.source: Ints | None = None
        firsts, ends = state_ptr[terminal], state_ptr[terminal + 1]
        if ((ends != firsts + 1) | (matrix.indptr[firsts] != matrix.indptr[ends])).any():
            self.state_ptr, self.source = placeholder_layout(state_ptr, terminal)
        self.placeholders = self.state_ptr[terminal]

    def rows(self, matrix: sp.csr_array) -> sp.csr_array:
        """The transitions, with an empty row for each placeholder."""
        return matrix if self.source is None else pick_rows(matrix, self.source)

    def per_pair(self, array: NDArray[Any], at_placeholders: Any) -> NDArray[Any]:
        """An array that has an entry per pair, with the given ones for the placeholders."""
        if self.source is None:
            return _with_entries(array, self.placeholders, at_placeholders)
        moved = array[self.source] if len(array) else np.empty(len(self.source), array.dtype)
        moved[self.placeholders] = at_placeholders
        return moved

    def ending(self, given: Floats | None) -> Floats:
        """The probability that the episode ends, which is 1 at the placeholders."""
        if given is not None:
            return self.per_pair(given, 1.0)
        ending = np.zeros(self.state_ptr[-1])
        ending[self.placeholders] = 1
        return ending

    def naming(self, naming: Naming) -> Naming:
        """The labels, with None for the placeholders."""
        assert naming.actions.codes is not None
        names = naming.actions.names.tolist()
        if None not in names:
            names.append(None)
        codes = self.per_pair(naming.actions.codes, names.index(None))
        return Naming(self.state_ptr, naming.given_states, Labels(name_array(names), codes))


def placeholder_layout(state_ptr: Ints, terminal: Ints) -> tuple[Ints, Ints]:
    """The new `state_ptr`, and each new pair's old position (-1 for a placeholder)."""
    counts = np.diff(state_ptr)
    counts[terminal] = 1
    new_ptr = np.concatenate([[0], np.cumsum(counts)])
    source = np.arange(new_ptr[-1]) + np.repeat(state_ptr[:-1] - new_ptr[:-1], counts)
    source[new_ptr[terminal]] = -1
    return new_ptr, source


def pick_rows(matrix: sp.csr_array, source: Ints) -> sp.csr_array:
    """The rows `source` of a matrix, with an empty row for each -1."""
    if len(source) == matrix.shape[0]:
        moved = np.flatnonzero(source != np.arange(len(source)))
        if (source[moved] < 0).all() and (matrix.indptr[moved] == matrix.indptr[moved + 1]).all():
            return matrix
    size = matrix.data.nbytes + matrix.indices.nbytes
    require_memory(size, "Leaving out pairs, which takes a copy of the transitions,")
    indptr = np.append(matrix.indptr, matrix.indptr[-1])
    shape = matrix.shape[0] + 1, matrix.shape[1]
    return sp.csr_array((matrix.data, matrix.indices, indptr), shape=shape)[source]
