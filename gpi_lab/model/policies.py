"""Read a policy or values in any of the forms that users give them."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.alignment import Axis, aligned, is_labelled
from gpi_lab.model.base import Model
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policy_tables import (
    action_column,
    frame_weights,
    from_series,
    not_offered,
    table_weights,
)
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.model.validation import LARGEST_VALUE

_MISSING: Any = object()


def read_policy(mdp: MDP, policy: Any, *, fallback: Ints | None = None) -> Ints | Floats:
    """A new array: integer positions per state or, for a mixed policy, probabilities per pair.

    Where a solution of another model has nothing for a state, `fallback` gives the position.
    """
    if _is_solution(policy):
        return _from_solution(mdp, policy, fallback)
    if is_labelled(policy):
        policy = action_column(mdp, policy)
        policy = from_series(mdp, policy) if policy.ndim == 1 else frame_weights(mdp, policy)
        if isinstance(policy, np.ndarray):
            return _from_probabilities(mdp, policy)
    if isinstance(policy, list | tuple) and len(policy) == mdp.n_states and is_labelled(policy[0]):
        policy = dict(zip(mdp.state_labels, policy, strict=True))
    if isinstance(policy, Mapping):
        for state in policy:
            mdp._naming.index(state, "policy's state")
        return _by_label(mdp, lambda state: policy.get(state, _MISSING))
    if callable(policy):
        return _by_label(mdp, policy)
    if isinstance(policy, Labels) or _holds_text(policy):
        if len(policy) != mdp.n_states:
            raise ValueError(f"The policy has {len(policy)} actions for {mdp.n_states} states.")
        return _by_label(mdp, dict(zip(mdp.state_labels, policy, strict=True)).get)
    array = as_floats("A policy that is not a mapping, a function or a solution", policy)
    counts = np.diff(mdp.state_ptr)
    if array.ndim == 2 and len(array) == mdp.n_states:
        return _from_probabilities(mdp, table_weights(mdp, array))
    # With one action in every state, zeros are positions and ones are probabilities.
    if array.shape == (mdp.n_pairs,) and (mdp.n_pairs > mdp.n_states or _all_float_ones(policy)):
        return _from_probabilities(mdp, array)
    if array.shape != (mdp.n_states,):
        raise ValueError(
            f"A policy needs a position or a row of probabilities for each of {mdp.n_states} "
            f"states, or a probability for each of {mdp.n_pairs} pairs, but this one has shape "
            f"{array.shape}."
        )
    array = array.copy()
    array[mdp._all_terminal()] = 0  # Nothing is chosen there, whatever the policy says.
    valid = (array >= 0) & (array < counts) & (array == np.floor(array))
    if not valid.all():
        state = int(np.argmin(valid))
        raise ValueError(
            f"The policy gives position {array[state]:g} at state {mdp.state_labels[state]!r}, "
            f"whose positions are 0 to {counts[state] - 1}. To choose by label, pass a mapping."
        )
    return array.astype(np.int64)


def read_positions(mdp: MDP, policy: Any, *, fallback: Ints | None = None) -> Ints:
    """A new array of positions per state. A mixed policy is an error."""
    result = read_policy(mdp, policy, fallback=fallback)
    if result.dtype.kind == "f":
        pair = int(np.argmax((result > 0) & (result < 1)))
        raise ValueError(
            f"This needs a deterministic policy, but {mdp._naming.describe(pair)} "
            f"has probability {result[pair]:g}."
        )
    return result.astype(np.int64, copy=False)


def selection(mdp: MDP, policy: Ints | Floats) -> sp.csr_array:
    """The states-by-pairs matrix of a policy's probabilities, from `read_policy`'s result."""
    shape = mdp.n_states, mdp.n_pairs
    if policy.dtype.kind == "f":
        matrix = sp.csr_array((policy, np.arange(mdp.n_pairs), mdp.state_ptr), shape, copy=True)
        matrix.eliminate_zeros()
        return matrix
    pairs = mdp.state_ptr[:-1] + policy
    return sp.csr_array((np.ones(len(pairs)), pairs, np.arange(len(pairs) + 1)), shape)


def chain_rows(mdp: MDP, policy: Ints | Floats) -> Rows:
    """The Markov chain of `read_policy`'s result, with rewards to maximise."""
    weights, rows = selection(mdp, policy), mdp._rows
    return Rows.of_chain(weights @ rows.matrix(), weights @ rows.rewards, rows.discount)


def likeliest(mdp: MDP, policy: Ints | Floats) -> Ints:
    """The position of each state's likeliest action, and the first of several."""
    if policy.dtype.kind != "f":
        return policy.astype(np.int64, copy=False)
    firsts = mdp.state_ptr[:-1]
    greatest = np.repeat(np.maximum.reduceat(policy, firsts), np.diff(mdp.state_ptr))
    candidates = np.flatnonzero(~(policy < greatest))
    return candidates[np.searchsorted(candidates, firsts)] - firsts


def read_values(mdp: MDP, values: Any, *, infinite: bool = False) -> Floats:
    """A new array with a number for each state, from an array, a mapping by label or a solution.

    A state that a solution of another model lacks gets the mean of the others.
    """
    if _is_solution(values):
        if values.mdp.state_labels is mdp.state_labels:
            values = values.values
        else:
            known = dict(zip(values.mdp.state_labels, values.values.tolist(), strict=True))
            values = [known.get(state, values.values.mean()) for state in mdp.state_labels]
    elif isinstance(values, Mapping):
        missing = [state for state in mdp.state_labels if state not in values]
        if missing:
            raise ValueError(f"The values have no entry for state {missing[0]!r}.")
        values = [values[state] for state in mdp.state_labels]
    values = aligned(values, "the values", Axis(mdp.state_labels))
    array = np.array(as_floats("values", values), order="C")
    if array.shape != (mdp.n_states,):
        raise ValueError(
            f"Values need an entry for each of {mdp.n_states} states, but have shape {array.shape}."
        )
    valid = (np.abs(array) <= LARGEST_VALUE) | (infinite & np.isinf(array))
    if not valid.all():
        state = int(np.argmin(valid))
        raise ValueError(
            f"Values must be finite and within ±{LARGEST_VALUE:g}, but state "
            f"{mdp.state_labels[state]!r} has {array[state]}."
        )
    return array


def _is_solution(given: Any) -> bool:
    return isinstance(getattr(given, "mdp", None), Model) and hasattr(given, "policy")


def _holds_text(policy: Any) -> bool:
    if isinstance(policy, np.ndarray):
        if policy.ndim != 1 or policy.dtype.kind not in "UO":
            return False
    elif not isinstance(policy, list | tuple):
        return False
    return any(isinstance(action, str) for action in policy)


def _all_float_ones(policy: Any) -> bool:
    array = np.asarray(policy)
    return array.dtype.kind == "f" and bool(np.allclose(array, 1))


def _from_solution(mdp: MDP, solution: Any, fallback: Ints | None) -> Ints | Floats:
    if np.ndim(solution.policy) != 1:
        raise ValueError(
            "A finite-horizon solution has a policy for each step. "
            "Pass one of them, such as solution.policy[0]."
        )
    ours, theirs = mdp._naming, solution.mdp._naming
    policy = np.asarray(solution.policy)
    is_mixed = policy.dtype.kind == "f"
    if ours is theirs or (
        np.array_equal(ours.state_ptr, theirs.state_ptr)
        and ours.given_states == theirs.given_states
        and ours.given_actions == theirs.given_actions
    ):
        return policy.copy() if is_mixed else policy.astype(np.int64)
    if is_mixed:
        entries = list(zip(theirs.actions, policy.tolist(), strict=True))
        choices: Any = [dict(entries[a:b]) for a, b in pairwise(theirs.state_ptr.tolist())]
    else:
        choices = theirs.chosen(policy)
    chosen = dict(zip(theirs.states, choices, strict=True))
    return _by_label(mdp, lambda state: chosen.get(state, _MISSING), fallback)


def _by_label(
    mdp: MDP, choose: Callable[[Any], Any], fallback: Ints | None = None
) -> Ints | Floats:
    """Ask for each state's action label, or mapping from labels to probabilities."""
    naming, first = mdp._naming, mdp.state_ptr.tolist()
    terminal = set(mdp._all_terminal().tolist())
    shares: list[tuple[int, int, Any]] = []  # A state, a position and its probability.
    for state, label in enumerate(mdp.state_labels):
        choice = _MISSING if state in terminal else choose(label)
        if choice is _MISSING and first[state + 1] - first[state] == 1:
            shares.append((state, 0, 1))
            continue
        is_mixed = isinstance(choice, Mapping) or is_labelled(choice)
        for action, weight in choice.items() if is_mixed else [(choice, 1)]:
            position = naming.position(state, action)
            if position is None and weight == 0:
                continue
            if position is None and fallback is None:
                chosen = "no action" if choice is _MISSING else f"action {action!r}"
                raise not_offered(mdp, state, chosen)
            if position is None:
                assert fallback is not None
                position = fallback[state]
            shares.append((state, position, weight))
    states, positions, chances = np.array(shares, dtype=float).reshape(-1, 3).T
    # Most policies need no array over the pairs, which can be many times the states.
    if np.array_equal(states, np.arange(mdp.n_states)) and (chances == 1).all():
        return positions.astype(np.int64)
    pairs = mdp.state_ptr[states.astype(np.int64)] + positions.astype(np.int64)
    weights = np.bincount(pairs, chances, mdp.n_pairs).astype(float, copy=False)
    return _from_probabilities(mdp, weights)


def _from_probabilities(mdp: MDP, weights: Floats) -> Ints | Floats:
    firsts = mdp.state_ptr[:-1]
    weights = weights.copy()
    weights[firsts[mdp._all_terminal()]] = 1
    totals = np.add.reduceat(weights, firsts)
    valid = (np.abs(totals - 1) <= 1e-6) & (np.minimum.reduceat(weights, firsts) >= 0)
    if not valid.all():
        state = int(np.argmin(valid))
        given = weights[firsts[state] : mdp.state_ptr[state + 1]]
        raise ValueError(
            f"A policy's probabilities must not be negative and must sum to 1 in each state, but "
            f"state {mdp.state_labels[state]!r} has {np.array2string(given, threshold=12)}."
        )
    used = np.flatnonzero(weights)
    if len(used) == mdp.n_states:
        return used - firsts
    return weights / np.repeat(totals, np.diff(mdp.state_ptr))
