"""Bring pairs in any order, tensors and per-action matrices into one row per pair."""

from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.alignment import is_labelled
from gpi_lab.model.annotations import checked_counts, checked_named_rewards, entries
from gpi_lab.model.build import labelled, ragged
from gpi_lab.model.build.axes import LAYOUTS, fits, other_layouts, suggesting_layout
from gpi_lab.model.build.drafts import Model
from gpi_lab.model.build.labelled import Options
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_csr, as_floats, as_integers, checked_sense, per_pair
from gpi_lab.model.labels import Labels, coded_labels, state_labels_from
from gpi_lab.model.rows import Floats, Ints, Mask
from gpi_lab.model.terminals import pick_rows
from gpi_lab.model.validation import RESCALED_AT_MOST, expected_rewards
from gpi_lab.model.wording import listed


def from_pairs(
    build: Callable[..., Model],
    states: Any,
    actions: Any,
    transitions: Any,
    rewards: Any,
    options: Options,
) -> Model:
    if labelled.holds_labels([states, actions, transitions, rewards], options):
        given = states, actions, transitions, rewards
        states, actions, transitions, rewards = labelled.loose_pairs(
            *given, options, _state_numbers
        )
    matrix = as_csr("transitions", transitions)
    n_pairs, n_states = matrix.shape
    ending = options.get("ending")
    ending = None if ending is None else per_pair("ending", ending, n_pairs)
    rewards = expected_rewards(rewards, matrix, ending=ending)
    names = options.get("state_labels")
    if names is not None:
        names = options["state_labels"] = state_labels_from(names, n_states)
    owners = _state_numbers(states, names, n_states)
    labels = coded_labels("actions", actions)
    if not len(owners) == len(labels) == n_pairs:
        raise InvalidModelError(
            f"transitions has {n_pairs} rows, so states and actions need {n_pairs} entries each, "
            f"but they have {len(owners)} and {len(labels)}."
        )
    assert labels.codes is not None
    keys = owners * len(labels.names) + labels.codes
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2].tolist()
        state = int(owners[first]) if names is None else names[owners[first]]
        raise InvalidModelError(
            f"The pair of state {state!r}, action {labels[first]!r} is given twice, at positions "
            f"{first} and {second}. Keep one, or use MDP.from_table, where repeats add up.",
            pair=second,
        )
    options["action_labels"] = _relabelled(labels, options.get("action_labels"))[order]
    options["ending"] = None if ending is None else ending[order]
    if (counts := checked_counts(options.get("counts"), matrix, ending)) is not None:
        options["counts"] = counts[order]
    named = checked_named_rewards(options.get("named_rewards"), matrix)
    options["named_rewards"] = {name: earned[order] for name, earned in named.items()}
    if not (keys[1:] > keys[:-1]).all():
        matrix = matrix[order]
    elif sp.issparse(transitions) and transitions.format == "csr":
        matrix = transitions  # The caller's own object, whose arrays the model may adopt.
    state_ptr = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=n_states))])
    try:
        return build(matrix, rewards[order], state_ptr, **options)
    except InvalidModelError as error:
        error.pair = None if error.pair is None else int(order[error.pair])
        raise


def _state_numbers(states: Any, names: Labels | None, n_states: int) -> Ints:
    if names is not None and isinstance(states, Iterable):
        states = states if isinstance(states, np.ndarray) else list(states)
        found = [names.find(state) for state in states]
        if None not in found:
            return np.array(found, dtype=np.int64)
        if not all(isinstance(state, int | np.integer) for state in states):
            pair = found.index(None)
            raise InvalidModelError(
                f"states[{pair}] is {states[pair]!r}, which is not in state_labels.", pair=pair
            )
    numbers = as_integers("states (without state_labels)", states)
    outside = np.flatnonzero((numbers < 0) | (numbers >= n_states))
    if outside.size:
        pair = int(outside[0])
        raise InvalidModelError(
            f"states[{pair}] is {numbers[pair]}, but transitions has {n_states} columns, so the "
            f"states are numbered 0 to {n_states - 1}.",
            pair=pair,
        )
    return numbers


def _relabelled(actions: Labels, given: Any) -> Labels:
    """Apply `action_labels`: one for each pair as given, or one for each action's number."""
    if given is None:
        return actions
    labels = coded_labels("action_labels", given)
    if len(labels) == len(actions):
        return labels
    numbers = np.asarray(actions)
    if numbers.dtype == object or numbers.min() < 0 or numbers.max() >= len(labels):
        raise InvalidModelError(
            f"action_labels has {len(labels)} entries. Give one for each of the {len(actions)} "
            "pairs, or one for each action's number."
        )
    return labels[numbers]


def from_tensor(
    build: Callable[..., Model], P: Any, R: Any, options: Options, action_axis: int = 1
) -> Model:
    if isinstance(action_axis, bool) or action_axis not in (*LAYOUTS, -1):
        raise InvalidModelError(f"action_axis must be 0, 1 or 2, not {action_axis!r}.")
    action_axis = int(action_axis) % 3
    P, R = labelled.grid(P, R, action_axis, options)
    if action_axis == 1:
        P, R = ragged.padded(P, R, options)
    P = P if sp.issparse(P) else as_floats("P", P)
    if not fits(P.shape, action_axis):
        raise InvalidModelError(
            f"{LAYOUTS[action_axis]} needs three axes, and the two for states equally long, but P "
            f"has shape {P.shape}. {other_layouts(P.shape, action_axis)}".rstrip()
        )
    matrix = as_csr("P", _as_rows(P, action_axis))
    flatten = partial(_tensor_rewards, P.shape, action_axis)
    with suggesting_layout(matrix, action_axis):
        return _from_grid(build, matrix, R, flatten, P.shape[action_axis], options)


def _as_rows(tensor: Any, action_axis: int) -> Any:
    """The matrix whose row `s * n_actions + a` belongs to state s and action a."""
    if action_axis != 1:
        tensor = tensor.transpose((1, 0, 2) if action_axis == 0 else (0, 2, 1))
    n_states, n_actions, _ = tensor.shape
    return tensor.reshape((n_states * n_actions, n_states))


def _tensor_rewards(shape: tuple[int, ...], action_axis: int, R: Any) -> Any:
    n_states, n_actions = shape[1 if action_axis == 0 else 0], shape[action_axis]
    R = R if sp.issparse(R) and R.ndim == 3 else as_floats("R", R)
    if R.shape not in (shape, (n_states, n_actions), (n_states,)):
        raise InvalidModelError(
            f"P has shape {shape}, so R must have shape {(n_states,)}, {(n_states, n_actions)} or "
            f"{shape}, but has shape {R.shape}."
        )
    if R.ndim == 3:
        return _as_rows(R, action_axis)
    return R.ravel() if R.ndim == 2 else np.repeat(R, n_actions)


def from_action_matrices(build: Callable[..., Model], Ps: Any, R: Any, options: Options) -> Model:
    Ps, R = _unpacked(Ps), _unpacked(R)
    if isinstance(Ps, Mapping):
        if options.get("action_labels") is None:
            options["action_labels"] = list(Ps)
        Ps = _by_action("Ps", Ps, options)
    if isinstance(R, Mapping):
        R = _by_action("R", R, options)
    Ps, R = labelled.grid(Ps, R, 0, options)
    matrix, n_actions = _interleaved("Ps", Ps)
    flatten = partial(_action_rewards, matrix, n_actions)
    with suggesting_layout(matrix, 0):
        return _from_grid(build, matrix, R, flatten, n_actions, options)


def _unpacked(given: Any) -> Any:
    """A Series of matrices as a mapping, and a stream or a view of them as a list."""
    if is_labelled(given) and given.ndim == 1 and len(given) and np.ndim(given.iloc[0]) == 2:
        return dict(given.items())
    return list(given) if isinstance(given, Iterator | ValuesView) else given


def _by_action(what: str, given: Mapping[Any, Any], options: Options) -> list[Any]:
    """The matrices of a mapping, in the order of the actions."""
    labels = options.get("action_labels")
    labels = coded_labels("action_labels", range(len(given)) if labels is None else labels)
    if set(labels) != set(given):
        raise InvalidModelError(
            f"{what} has the keys {listed(given)}, but the actions are {labels}."
        )
    if not all(np.ndim(each) == 2 or is_labelled(each) for each in given.values()):
        raise InvalidModelError(
            f"As a mapping, {what} needs a matrix for each action. Rewards by state and action "
            "can be a frame, with a column for each action."
        )
    return [given[label] for label in labels]


def _action_rewards(matrix: sp.csr_array, n_actions: int, R: Any) -> Any:
    n_states = matrix.shape[1]
    if _holds_matrices(R):
        rewards, n_reward_matrices = _interleaved("R", R)
        if rewards.shape != matrix.shape:
            raise InvalidModelError(
                f"Ps holds {n_actions} matrices of {n_states} states, but R holds "
                f"{n_reward_matrices} of {rewards.shape[1]}."
            )
    else:
        R = as_floats("R", R)
        if R.shape not in ((n_states, n_actions), (n_states,)):
            raise InvalidModelError(
                f"R must have shape (states, actions), which is {(n_states, n_actions)}, or hold "
                f"one matrix for each action, but has shape {R.shape}."
            )
        rewards = R.ravel() if R.ndim == 2 else np.repeat(R, n_actions)
    return rewards


def _holds_matrices(R: Any) -> bool:
    if isinstance(R, np.ndarray) and (R.dtype != object or R.ndim != 1):
        return R.ndim == 3
    if not isinstance(R, list | tuple | np.ndarray) or not len(R):
        return False
    return (R[0] if sp.issparse(R[0]) else as_floats("R[0]", R[0])).ndim == 2


def _interleaved(what: str, given: Any) -> tuple[sp.csr_array, int]:
    """Stack one matrix per action so that row `s * n_actions + a` is row s of matrix a."""
    if sp.issparse(given) or not isinstance(given, Iterable):
        raise InvalidModelError(f"{what} must be a list with one matrix for each action.")
    matrices = [as_csr(f"{what}[{action}]", matrix) for action, matrix in enumerate(given)]
    if not matrices:
        raise InvalidModelError(f"The model is empty: {what} needs at least one matrix.")
    n_states = matrices[0].shape[0]
    for action, matrix in enumerate(matrices):
        if matrix.shape != (n_states, n_states):
            alike = all(other.shape == matrix.shape for other in matrices)
            others = other_layouts((len(matrices), *matrix.shape), 0) if alike else ""
            raise InvalidModelError(
                f"{what}[{action}] must have shape {(n_states, n_states)}, a row and a column for "
                f"each state, but has shape {matrix.shape}. {others}".rstrip()
            )
    order = np.arange(len(matrices) * n_states).reshape(len(matrices), n_states).T.ravel()
    return sp.vstack(matrices, format="csr")[order], len(matrices)


def _from_grid(
    build: Callable[..., Model],
    matrix: sp.csr_array,
    R: Any,
    flatten: Callable[[Any], Any],
    n_actions: int,
    options: Options,
) -> Model:
    """Build from a row for every state and action, less those that the rewards rule out.

    `flatten` turns rewards in the caller's layout into a number or a row for each pair.
    """
    given = flatten(R)
    n_pairs, n_states = matrix.shape
    if n_pairs == 0:
        raise InvalidModelError("The model is empty: it needs at least one state and action.")
    forbidden = -np.inf if checked_sense(options.get("sense", "max")) == "max" else np.inf
    ending = options.get("ending")
    if ending is not None:
        ending = per_pair("ending", as_floats("ending", ending).ravel(), n_pairs)
    rewards = expected_rewards(given, matrix, ending=ending)
    available = rewards != forbidden
    if given.ndim == 2:  # The row of a missing action is often empty, so that nothing is earned.
        marked = (given == forbidden).sum(axis=1) > 0
        available &= ~(marked & (matrix.sum(axis=1) == 0))
    observed = options.get("counts")
    if observed is not None:
        observed = checked_counts(flatten(observed), matrix, ending)
    ruined = ~available.reshape(n_states, n_actions).any(axis=1)
    if ruined.any():
        matrix, ending, kept = _with_ruined_states(matrix, ending, ruined)
        rewards[kept], available[kept] = forbidden, True
    options["ending"] = None if ending is None else ending[available]
    options["counts"] = None if observed is None else observed[available]
    options["named_rewards"] = {
        name: expected_rewards(flatten(earned), matrix)[available]
        for name, earned in entries("named_rewards", options.get("named_rewards"))
    }
    if not available.all():
        labels = options.get("action_labels")
        labels = coded_labels("action_labels", range(n_actions) if labels is None else labels)
        if len(labels) == n_actions:
            labels = labels[np.tile(np.arange(n_actions), n_states)]
        options["action_labels"] = labels[available] if len(labels) == n_pairs else labels
        matrix, rewards = matrix[available], rewards[available]
    counts = available.reshape(n_states, n_actions).sum(axis=1)
    return build(matrix, rewards, np.concatenate([[0], np.cumsum(counts)]), **options)


def _with_ruined_states(
    matrix: sp.csr_array, ending: Floats | None, ruined: Mask
) -> tuple[sp.csr_array, Floats | None, Mask]:
    """The rows, the ending, and the pairs to keep in states where every action is marked.

    They keep the actions whose rows sum to 1. Without any, the first action ends the episode.
    """
    totals = matrix.sum(axis=1) + (0 if ending is None else ending)
    kept = (np.abs(totals - 1) <= RESCALED_AT_MOST).reshape(len(ruined), -1) & ruined[:, None]
    blank = np.flatnonzero(ruined & ~kept.any(axis=1))
    if blank.size:
        kept[blank, 0] = True
        pairs, sources = blank * kept.shape[1], np.arange(kept.size)
        ending = np.zeros(kept.size) if ending is None else ending
        ending[pairs], sources[pairs] = 1, -1
        matrix = pick_rows(matrix, sources)
    return matrix, ending, kept.ravel()
