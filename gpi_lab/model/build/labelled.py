"""Turn a constructor's Series and frames into arrays, and take from them any labels it lacks."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpi_lab.model import alignment
from gpi_lab.model.alignment import Axis, PairAxis, aligned, first_labelled, is_labelled
from gpi_lab.model.annotations import entries
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import checked_state_ptr
from gpi_lab.model.labels import Labels, coded_labels, name_array, plain, state_labels_from
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Ints, owners_of

Options = dict[str, Any]


def holds_labels(arrays: Iterable[Any], options: Options) -> bool:
    """Whether any argument that has an entry for each pair is, or holds, a Series or a frame."""
    named = [each for _, each in entries("named_rewards", options.get("named_rewards"))]
    given = [*arrays, options.get("ending"), options.get("counts"), *named]
    return any(first_labelled(each, 2) for each in given)


def _goes_by_number(options: Options) -> bool:
    """Whether the caller refers to the terminal states, or to the start, by integers."""
    terminal, start = options.get("terminal"), options.get("start")
    ends = (
        list(terminal)
        if isinstance(terminal, Iterable) and not is_labelled(terminal)
        else [terminal]
    )
    starts = list(start) if isinstance(start, Mapping) else [start]
    return any(type(plain(state)) is int for state in ends[:1] + starts[:1])


def _state_axis(index: Any, n_states: int, options: Options) -> Axis:
    """The states by `state_labels`, or else by the index, whose labels the model then takes."""
    labels = options.get("state_labels")
    is_named = labels is not None
    if labels is None and index is not None:
        labels = alignment.own_labels(index)
        # If the states have to stay numbered, the index still lines up the other arguments.
        is_named = labels is not None and (index.dtype.kind == "i" or not _goes_by_number(options))
    states = state_labels_from(range(n_states) if labels is None else labels, n_states)
    options["state_labels"] = states if is_named else None
    return Axis(states)


def _each_per_pair(options: Options, align: Any) -> None:
    for name in ("ending", "counts"):
        options[name] = align(options.get(name), name)
    options["named_rewards"] = {
        name: align(each, f"named_rewards[{name!r}]")
        for name, each in entries("named_rewards", options.get("named_rewards"))
    }


def grid(P: Any, R: Any, action_axis: int, options: Options) -> tuple[Any, Any]:
    """`P` and `R` of the tensor layouts, free of pandas. The options are changed to match."""
    if not holds_labels([P, R], options):
        return P, R
    shape = _shape(P)
    if len(shape) != 3:
        return P, R  # The caller refuses it.
    indexes: list[Any] = [None] * 3
    if found := first_labelled(P, 2):
        indexes[found[1] :] = found[0].axes
    rows, columns = (axis for axis in range(3) if axis != action_axis)
    index = indexes[rows]
    if index is None or (alignment.is_default(index) and indexes[columns] is not None):
        index = indexes[columns]
    states = _state_axis(index, shape[rows], options)

    n_actions, names = shape[action_axis], indexes[action_axis]
    if names is None and is_labelled(R) and R.ndim == 2 and len(R.columns) == n_actions:
        names = R.columns
    if indexes[action_axis] is None and _has_states_last(R, states):
        names = R.index if is_labelled(R) else None
    if options.get("action_labels") is None and names is not None:
        options["action_labels"] = alignment.own_labels(names)
    given = options.get("action_labels")
    labels = coded_labels("action_labels", range(n_actions) if given is None else given)
    options["action_labels"] = None if given is None else labels
    actions = Axis(labels[:n_actions], "action")
    owners = np.repeat(np.arange(len(states)), n_actions)
    pairs = PairAxis(states.labels, owners, labels[np.arange(len(owners)) % len(labels)])
    axes = [states, states]
    axes.insert(action_axis, actions)

    def align(given: Any, what: str) -> Any:
        if first_labelled(given, 2) is None:
            return given
        if is_labelled(given) and given.ndim == 1 and (pairs.find(given.index) >= 0).any():
            return aligned(given, what, pairs).reshape(len(states), n_actions)
        if is_labelled(given) and given.shape == (len(pairs),) != (len(states),):
            return aligned(given, what, pairs).reshape(len(states), n_actions)
        if _has_states_last(given, states) and not actions.names_all(_last_index(given)):
            return np.transpose(aligned(given, what, actions, states))
        return aligned(given, what, *(axes if len(_shape(given)) == 3 else (states, actions)))

    _each_per_pair(options, align)
    return aligned(P, "P", *axes), align(R, "R")


def _last_index(given: Any) -> Any:
    """The columns of a frame, or the index of the first Series in a list."""
    found = first_labelled(given, 1)
    return None if found is None else found[0].axes[-1]


def _has_states_last(table: Any, states: Axis) -> bool:
    """Whether labels show that a table runs over actions and then states."""
    index = _last_index(table) if len(_shape(table)) == 2 else None
    if index is None or alignment.own_labels(index) is None or len(index) != len(states):
        return False
    return states.names_all(index) and not (is_labelled(table) and states.names_all(table.index))


def _shape(given: Any) -> tuple[int, ...]:
    """The shape of nested lists of arrays, going by the first of each."""
    is_nested = isinstance(given, list | tuple) or (
        isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    )
    if is_nested and len(given):
        return len(given), *_shape(given[0])
    return getattr(given, "shape", ())


def _state_index(transitions: Any) -> Any:
    """The index that lists the states of a matrix with a row per pair, if it has one."""
    found = first_labelled(transitions, 1)
    if found is None:
        return None
    columns = found[0].axes[-1]
    if found[0].ndim == 2 and not alignment.is_default(rows := found[0].index):
        # The order of the rows is the one that `state_ptr` and any plain arrays follow.
        by_columns = Axis(Labels(name_array(columns)))
        for states in (rows, alignment.levels(rows)[0] if rows.nlevels > 1 else rows):
            if by_columns.names_all(states) and states.nunique() == len(columns):
                return states.unique()
    return columns


def sorted_pairs(
    transitions: Any, rewards: Any, state_ptr: Any, options: Options
) -> tuple[Any, Any]:
    """The arguments of `MDP` itself, free of pandas. The options are changed to match."""
    shape = _shape(transitions)
    if len(shape) != 2 or not shape[1]:
        return transitions, rewards  # The caller refuses it.
    state_ptr = checked_state_ptr(state_ptr, *shape)
    states = _state_axis(_state_index(transitions), len(state_ptr) - 1, options)
    owners = owners_of(state_ptr)
    given = options.get("action_labels")
    if given is None and is_labelled(transitions) and transitions.index.nlevels > 1:
        sources, actions = alignment.levels(transitions.index)
        named = states.find(sources)
        if np.array_equal(np.sort(named), owners):
            given = actions[np.argsort(named, kind="stable")]
    naming = Naming.checked(state_ptr, states.labels, given)
    options["action_labels"] = naming.given_actions
    return for_model(naming, transitions, rewards, options)


def for_model(naming: Naming, transitions: Any, rewards: Any, options: Options) -> tuple[Any, Any]:
    """The same, for states and pairs that are already named."""
    pairs = naming.pair_axis()
    _each_per_pair(options, lambda each, what: alignment.per_pair_aligned(each, what, pairs))
    return (
        aligned(transitions, "transitions", pairs, pairs.states),
        alignment.per_pair_aligned(rewards, "rewards", pairs),
    )


class _Rows(PairAxis):
    """The pairs of `from_pairs`, which may also go by the row labels that its arguments share."""

    shared: Any = None

    def locate(self, index: Any, what: str) -> Ints | None:
        if self.shared is not None and index.equals(self.shared):
            return None
        if self.shared is None or not self.shared.is_unique or (self.find(index) >= 0).any():
            return super().locate(index, what)
        return Axis(Labels(name_array(self.shared)), "row").locate(index, what)


def loose_pairs(
    states: Any, actions: Any, transitions: Any, rewards: Any, options: Options, number: Any
) -> tuple[Any, Any, Any, Any]:
    """The arguments of `from_pairs`, free of pandas. `number` finds its states' positions."""
    n_states = _shape(transitions)[-1] if len(_shape(transitions)) == 2 else 0
    if not n_states:
        return states, actions, transitions, rewards  # The caller refuses it.
    axis = _state_axis(_last_index(transitions), n_states, options)
    shared: Any = next((each.index for each in (states, actions) if is_labelled(each)), None)
    if is_labelled(actions) and not actions.index.equals(shared):
        actions = aligned(actions, "actions", Axis(Labels(name_array(shared)), "row"))
    owners, labels = number(states, axis.labels, n_states), coded_labels("actions", actions)
    if len(owners) != len(labels):
        raise InvalidModelError(f"There are {len(owners)} states but {len(labels)} actions.")
    rows = _Rows(axis.labels, owners, labels)
    rows.shared = shared
    _each_per_pair(options, lambda each, what: aligned(each, what, rows, axis))
    return (
        owners if options["state_labels"] is None else axis.labels[owners],
        labels,
        aligned(transitions, "transitions", rows, axis),
        aligned(rewards, "rewards", rows, axis),
    )
