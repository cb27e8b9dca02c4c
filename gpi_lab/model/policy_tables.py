"""Read a policy from a table of states by actions, or from a pandas Series or frame."""

import sys
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.model.alignment import Axis, aligned, is_default, upright
from gpi_lab.model.errors import ModelWarning
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, owners_of
from gpi_lab.model.wording import listed
from gpi_lab.runtime.alerts import warn

_EITHER = "Pass its .to_numpy() for positions, or its .to_dict() for labels."


def table_weights(mdp: MDP, table: Floats) -> Floats:
    """The weight of each pair, from a table of states by actions that has no headers."""
    return _weights(mdp, table, _columns(mdp, table.shape[1]))


def action_column(mdp: MDP, given: Any) -> Any:
    """The policy in a frame like a result's, as a Series. Anything else is left as it is."""
    if (
        given.ndim == 1
        or "action" not in given.columns
        or "action" in mdp.action_labels.names.tolist()
    ):
        return given
    given = given.set_index("state") if "state" in given.columns else given
    if "probability" in given.columns:
        return given.set_index("action", append=True)["probability"]
    return given["action"]


def frame_weights(mdp: MDP, frame: Any) -> Floats:
    """The weight of each pair, from a frame. A blank cell, or a column left out, is 0."""
    states, labels = Axis(mdp.state_labels), mdp.action_labels
    assert labels.codes is not None
    actions = Axis(Labels(labels.names), "action")
    frame = upright(frame, states, actions).fillna(0)
    named = actions.find(frame.columns) >= 0
    if named.all() or (named.any() and not is_default(frame.columns)):
        table = aligned(frame, "the policy", states, actions, fill=0.0)
        return _weights(mdp, as_floats("The policy", table), labels.codes)
    weights = table_weights(
        mdp, as_floats("The policy", aligned(frame, "the policy", states, fill=0.0))
    )
    actions.warn_if_named(frame.columns, "the columns of the policy")
    return weights


def from_series(mdp: MDP, series: Any) -> Floats | dict[Any, Any]:
    """The weight of each pair, or else each state's action by label."""
    pairs = mdp._naming.pair_axis()
    is_pair = pairs.find(series.index) >= 0
    names_pairs = is_pair.any() and not pairs.states.names_all(series.index)
    if names_pairs:
        # What it says of terminal states, and of actions that it never takes, does not matter.
        ended = np.isin(pairs.owners_in(series.index), mdp._all_terminal())
        series = series[is_pair | ~(ended | (series == 0))]
    if names_pairs or len(series) == mdp.n_pairs > mdp.n_states:
        return as_floats("The policy", aligned(series, "the policy", pairs, fill=0.0))
    choices = aligned(series, "the policy", pairs.states, fill=np.nan)
    blank = sys.modules["pandas"].isna(choices)
    if choices.dtype == object and not all(isinstance(choice, Real) for choice in choices[~blank]):
        return dict(zip(mdp.state_labels[~blank], choices[~blank], strict=True))
    is_bare = is_default(series.index) and series.name is None
    positions = _positions(mdp, np.where(blank, np.nan, choices).astype(float), is_bare)
    weights = np.zeros(mdp.n_pairs)
    weights[mdp.state_ptr[:-1] + positions] = 1
    return weights


def not_offered(mdp: MDP, state: int, chosen: str) -> ValueError:
    """The error for a choice that a state does not have."""
    first, end = mdp.state_ptr[state : state + 2]
    return ValueError(
        f"The policy chooses {chosen} at state {mdp.state_labels[state]!r}, whose actions are "
        f"{mdp.action_labels[first:end]}."
    )


def _positions(mdp: MDP, numbers: Floats, is_bare: bool) -> Ints:
    """Numbers in a Series are actions' labels. Only if they cannot be are they positions."""
    actions, firsts, counts = mdp.action_labels, mdp.state_ptr[:-1], np.diff(mdp.state_ptr)
    no_choice = np.isnan(numbers) & (counts == 1)
    no_choice[mdp._all_terminal()] = True
    names = np.array([name if isinstance(name, Real) else np.nan for name in actions.names], float)
    taken = names[actions.codes] == np.repeat(numbers, counts)
    taken[firsts[no_choice]] = True
    unmatched = ~np.logical_or.reduceat(taken, firsts)
    positions = np.where(no_choice, 0, numbers)
    are_positions = (
        (positions >= 0) & (positions < counts) & (positions == positions.round())
    ).all()
    if not unmatched.any():
        policy = np.flatnonzero(taken) - firsts
        if is_bare and are_positions and (policy != positions).any():
            warn(f"The policy's numbers are read as the labels of actions. {_EITHER}", ModelWarning)
        return policy
    if are_positions:
        if not np.isnan(names).all():
            message = "The policy's numbers are not all labels, so they are read as positions."
            warn(f"{message} {_EITHER}", ModelWarning)
        return positions.astype(np.int64)
    if mdp.n_pairs == mdp.n_states and np.allclose(numbers[~no_choice], 1):  # Probabilities.
        return np.zeros(mdp.n_states, np.int64)
    state = int(np.argmax(unmatched))
    number = numbers[state]
    raise not_offered(mdp, state, "no action" if np.isnan(number) else f"action {number:g}")


def _columns(mdp: MDP, width: int) -> Ints:
    """Each pair's column in a table of states by actions that has no headers."""
    counts = np.diff(mdp.state_ptr)
    acts = np.ones(mdp.n_states, bool)
    acts[mdp._all_terminal()] = False
    if (counts[acts] == width).all():
        return np.arange(mdp.n_pairs) - np.repeat(mdp.state_ptr[:-1], counts)
    actions = mdp.action_labels
    assert actions.codes is not None
    used = np.unique(actions.codes[np.repeat(acts, counts)])
    names = actions.names[used].tolist()
    columns = np.zeros(len(actions.names), np.int64)
    numbered = all(type(name) is int for name in names)
    if numbered and min(names) >= 0 and max(names) < width:
        columns[used] = names
    elif len(names) == width:
        columns[used] = np.argsort(np.argsort(names)) if numbered else np.arange(width)
    else:
        raise ValueError(
            f"A policy's table needs a column for each of the {len(names)} actions "
            f"{listed(names)}, but its shape is {(mdp.n_states, width)}."
        )
    return columns[actions.codes]


def _weights(mdp: MDP, table: Floats, columns: Ints) -> Floats:
    """From probabilities by state and action, given each pair's column."""
    owners = owners_of(mdp.state_ptr)
    stray = np.abs(table) > 0
    stray[owners, columns] = stray[mdp._all_terminal()] = False
    if stray.any():
        state, column = np.argwhere(stray)[0].tolist()
        raise ValueError(
            f"The policy has probability {table[state, column]:g} in column {column} at state "
            f"{mdp.state_labels[state]!r}, which lacks that action. Its actions are "
            f"{mdp.action_labels[owners == state]}."
        )
    return table[owners, columns]
