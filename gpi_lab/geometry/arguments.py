"""The checks and conversions that geometry's functions share."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from gpi_lab.model.arguments import finite_model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.rows import Floats, Ints, owners_of
from gpi_lab.model.view import view
from gpi_lab.runtime.memory import available_bytes, format_bytes


def discounted(mdp: MDP) -> MDP:
    """The model, if every one of its policies has a value."""
    if not view(finite_model(mdp, "The value polytope")).rows.contracts:
        raise ValueError(
            "The value polytope needs a discount below 1: at 1, a policy that never ends may have "
            "no value. Use mdp.replace(discount=0.99) (--discount 0.99 on the command line)."
        )
    return mdp


def checked_count(name: str, count: Any, least: int = 0) -> int:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {count!r}.")
    return int(count)


def check_room(numbers: float, what: str, remedy: str) -> None:
    """Refuse at once to make an array of this many floats, if it would crowd the memory."""
    if 8 * numbers > available_bytes() / 2:
        raise MemoryError(f"{what} would take {format_bytes(8 * numbers)}. {remedy}")


def distinct_states(mdp: MDP, labels: Iterable[Any], name: str) -> Ints:
    """The positions of the states with these labels."""
    if isinstance(labels, str | set | frozenset) or not isinstance(labels, Iterable):
        raise TypeError(f"{name} must be a list of state labels, not {labels!r}.")
    states = np.array([mdp.index(label) for label in labels], dtype=np.int64)
    distinct, counts = np.unique(states, return_counts=True)
    if len(distinct) < len(states):
        repeated = mdp.state_labels[distinct[counts.argmax()]]
        raise ValueError(f"{name} names state {repeated!r} more than once.")
    return states


def owners(mdp: MDP) -> Ints:
    """The state of each pair."""
    return owners_of(mdp.state_ptr)


def probabilities(mdp: MDP, policy: Any) -> Floats:
    """A policy in any form, as a new array of probabilities per pair."""
    given = read_policy(mdp, policy)
    if given.dtype.kind == "f":
        return given.astype(np.float64, copy=False)
    weights = np.zeros(mdp.n_pairs)
    weights[mdp.state_ptr[:-1] + given.astype(np.int64)] = 1
    return weights


def normalised(mdp: MDP, weights: Floats) -> Floats:
    """Weights per pair, along the last axis, scaled to sum to 1 in each state."""
    return weights / np.add.reduceat(weights, mdp.state_ptr[:-1], axis=-1)[..., owners(mdp)]
