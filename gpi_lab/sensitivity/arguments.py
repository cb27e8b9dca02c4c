"""Check the arguments that the questions of this package share."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.bellman.bound import contraction_gap
from gpi_lab.model import annotations, validation
from gpi_lab.model.arguments import finite_model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, frozen
from gpi_lab.model.view import all_terminal, view


def discounted_model(mdp: Any, subject: str) -> MDP:
    """The argument, if it stores its rows, its rewards are finite and its discount is below 1."""
    mdp = finite_model(mdp, subject)
    if not contraction_gap(view(mdp).rows) > 0:
        raise InvalidModelError(
            f"{subject} is built for discounted totals, and needs a discount below 1, not "
            f"{mdp.discount}. There is none for undiscounted totals or the long-run average."
        )
    return mdp


def read_amounts(mdp: MDP, given: Any, what: str) -> Floats:
    """A number per pair, from a reward's name, a mapping by (state, action), or any rewards."""
    if isinstance(given, str):
        amounts = annotations.rewards_named(given, mdp.named_rewards)
    elif given is None:
        raise TypeError(f"{what} must be a reward's name or a number for each pair, not None.")
    else:
        given = _by_pair(mdp, given, what) if isinstance(given, Mapping) else given
        try:
            amounts = mdp.replace(named_rewards={what: given}).named_rewards[what]
        except InvalidModelError as error:
            cause = str(error).removeprefix(f"In named_rewards[{what!r}], ")
            raise InvalidModelError(f"{what} is read like rewards, and {cause}") from None
    valid = np.abs(amounts) <= validation.LARGEST_VALUE * (1 - mdp.discount)
    if not valid.all():
        pair = int(np.argmin(valid))
        raise InvalidModelError(
            f"{what} must be finite, with totals that float64 can hold, but "
            f"{view(mdp).naming.describe(pair)} has {amounts[pair]}.",
            pair=pair,
        )
    return frozen(amounts)


def read_interval(between: Any) -> tuple[float, float]:
    """Two numbers in order, which may be infinite."""
    ends = list(between) if isinstance(between, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
        raise ValueError(f"between must be (low, high) with low below high, not {between!r}.")
    return float(ends[0]), float(ends[1])


def read_start(mdp: MDP, start: Any) -> Floats:
    """A probability for each state, from the user's start or else the model's."""
    if start is not None:
        return view(mdp).naming.distribution(start)
    if mdp.start is None:
        raise ValueError(
            "The totals depend on the start, and the model has none. Give start: a state's label, "
            "a mapping from labels to probabilities, or a probability for each state."
        )
    return mdp.start


def checked_tolerance(tolerance: Any) -> float:
    """A positive number."""
    if isinstance(tolerance, bool) or not (
        isinstance(tolerance, Real) and 0 < float(tolerance) < math.inf
    ):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    return float(tolerance)


def _by_pair(mdp: MDP, given: Mapping[Any, Any], what: str) -> Floats:
    naming, amounts = view(mdp).naming, np.zeros(mdp.n_pairs)
    ends = set(all_terminal(mdp).tolist())
    for key, amount in given.items():
        if not (isinstance(key, tuple) and len(key) == 2):
            raise InvalidModelError(f"The keys of {what} must be (state, action), not {key!r}.")
        state = naming.index(key[0])
        position = naming.position(state, key[1])
        if position is None:
            offered = mdp.action_labels[mdp.state_ptr[state] : mdp.state_ptr[state + 1]]
            raise InvalidModelError(
                f"In {what}, state {key[0]!r} has no action {key[1]!r}. Its actions are {offered}."
            )
        if (number := as_floats(what, amount)).ndim:
            raise InvalidModelError(f"In {what}, {key!r} must have one number, not {amount!r}.")
        pair = mdp.state_ptr[state] + position
        if number and state in ends and not mdp.rewards[pair]:
            raise InvalidModelError(
                f"In {what}, state {key[0]!r} is terminal with a value of 0, which cannot move. "
                "Give it another value, or put the amount on the pairs that lead there."
            )
        amounts[pair] = number
    return amounts
