"""Find a model's rates by exploring the user's functions."""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numba.extending import is_jitted

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import checked_state_ptr
from gpi_lab.model.labels import plain
from gpi_lab.model.naming import Naming
from gpi_lab.model.wording import quoted
from gpi_lab.timed.inputs import called_on_pairs

_EVENT = "(rate, next_state[, reward[, terminated]])"


def as_outcomes(events: Callable[[Any, Any], Any]) -> Callable[[Any, Any], list[Any]]:
    """The function that a search for probabilities takes, with rates in their place."""
    if is_jitted(events):  # Wrapping it would keep the search out of compiled code.
        return events

    def outcomes(state: Any, action: Any) -> list[Any]:
        given, found = events(state, action), []
        for event in given if isinstance(given, Iterable) else [given]:
            if not (isinstance(event, tuple | list) and 2 <= len(event) <= 4):
                fault = f"The events must be a list of {_EVENT} tuples, but there is"
            elif not (isinstance(event[0], Real) and 0 <= float(event[0]) < math.inf):
                fault = "A rate must be finite and not negative, but an event is"
            else:
                found.append((*event, 0.0) if len(event) == 2 else event)
                continue
            place = f"State {quoted(plain(state))}, action {quoted(plain(action))}"
            raise InvalidModelError(f"{place}: {fault} {quoted(event)}.")
        return found

    return outcomes


def checked_reward_rate(given: Any) -> Callable[[Any, Any], Any] | float:
    """A function or a number. An array has no meaning before the search has ordered the pairs."""
    if callable(given):
        return given
    if isinstance(given, Real):
        return float(given)
    raise TypeError(
        "reward_rate must be a function of the state and the action, or one number, not "
        f"{quoted(given)}."
    )


def from_search(
    make: Callable[..., Any],
    reward_rate: Callable[[Any, Any], Any] | float,
    rates: Any,
    mean_rewards: Any,
    state_ptr: Any,
    **options: Any,
) -> Any:
    """Build what the search found. Its rewards are the means over each pair's events."""
    rewards: Any
    if callable(reward_rate):
        labels = options["state_labels"], options["action_labels"]
        naming = Naming.checked(checked_state_ptr(state_ptr, *rates.shape), *labels)
        rewards = called_on_pairs(reward_rate, naming, [])
    else:
        rewards = np.full(len(mean_rewards), reward_rate)
    return make(rates, rewards, state_ptr, event_rewards=mean_rewards, **options)
