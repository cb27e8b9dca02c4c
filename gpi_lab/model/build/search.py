"""Explore a user's functions in Python, whatever their states and actions are."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.build.near_states import rounding_advice
from gpi_lab.model.build.outcomes import (
    BATCH,
    ENDED,
    Batch,
    Collector,
    pair_in_words,
    too_many_states,
)
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.user_code import why_not_compiled

_OUTCOME = "(probability, next_state, reward[, terminated])"
_PLAIN_NUMBERS = float, int
_STATES_BETWEEN_REPORTS = 256


def with_place(error: Exception, state: Any) -> Exception:
    """The error of a user's function, with the state at which it arose."""
    if isinstance(error, NumbaError):
        return InvalidModelError(
            f"At state {quoted(state)}, a function cannot be compiled: {why_not_compiled(error)}."
        )
    if not isinstance(error, InvalidModelError):
        error.add_note(f"This happened while exploring state {quoted(state)}.")
    return error


class Search:
    """The states found so far, and the outcomes of the pairs among them."""

    def __init__(self, max_states: int, weight: str = "probability") -> None:
        self.states: list[Any] = []
        self.terminal: list[int] = []
        self._max_states = max_states
        self._numbers: dict[Any, int] = {}
        self._actions: dict[Any, int] = {}
        self._batch: Any = [[] for _ in Batch._fields]
        self._collector = Collector(self._describe, weight)
        self._declared: Iterable[Any] = ()

    def explore(
        self, actions: Callable[..., Any], outcomes: Callable[..., Any], terminal: Any
    ) -> Iterator[tuple[int, int]]:
        """Now and then, yield how many states are done and how many are known."""
        is_terminal = terminal if callable(terminal) else terminal.__contains__
        self._declared = () if callable(terminal) else terminal
        # The list grows as it is walked, which makes this a breadth-first search.
        for number, state in enumerate(self.states):
            try:
                if is_terminal(state):
                    self.terminal.append(number)
                else:
                    for action in self._checked(state, actions(state)):
                        self.add_pair(number, action, outcomes(state, action))
            except Exception as error:
                raise with_place(error, state) from error.__cause__
            if number % _STATES_BETWEEN_REPORTS == 0:
                yield number + 1, len(self.states)

    def visit(self, state: Any) -> int:
        """The state's number, which is a new one if it has not been seen."""
        try:
            number = self._numbers.setdefault(state, len(self.states))
        except TypeError:
            raise InvalidModelError(
                f"The state {quoted(state)} is not hashable. Use a number, a string or a tuple."
            ) from None
        if number == len(self.states):
            self.states.append(state)
            if number >= self._max_states:
                advice = rounding_advice(self.states)
                raise too_many_states(self._max_states, self.states[-3:], advice)
        return number

    def add_pair(self, number: int, action: Any, outcomes: Any) -> None:
        """Record the outcomes of an action in the state with this number."""
        owners, codes, ends, targets, probabilities, rewards = self._batch
        number_of = self._numbers.get
        try:
            codes.append(self._actions.setdefault(action, len(self._actions)))
        except TypeError:
            raise InvalidModelError(
                f"The action {quoted(action)} is not hashable. Use a number, a string or a tuple."
            ) from None
        owners.append(number)
        if type(outcomes) is not list and not hasattr(outcomes, "__iter__"):
            raise self._malformed(outcomes)
        for outcome in outcomes:
            try:
                if len(outcome) == 3:
                    probability, target, reward = outcome
                    terminated = False
                else:
                    probability, target, reward, terminated = outcome
                if probability == 0:  # Such an outcome often names a state that cannot exist.
                    continue
                if type(probability) is not float or type(reward) not in _PLAIN_NUMBERS:
                    probability, reward = array("d", (probability, reward))  # It takes no text.
                probabilities.append(probability)
                rewards.append(reward + 0.0)
                if terminated is not False and terminated not in (False, True):
                    raise ValueError
            except (TypeError, ValueError, OverflowError):
                raise self._malformed(outcome) from None
            try:
                found = ENDED if terminated else number_of(target)
            except TypeError:
                found = None
            targets.append(self.visit(target) if found is None else found)
        ends.append(len(targets))
        if len(targets) >= BATCH:
            self._hand_over()

    def draft(self) -> Draft:
        """The model. The search cannot go on afterwards."""
        self._hand_over()
        missed = [state for state in self._declared if state not in self._numbers]
        self._numbers = {}
        if advice := rounding_advice(self.states + missed):
            warn(advice, ModelWarning)
        draft = self._collector.draft(Labels(_names(self.states)), name_array(self._actions))
        draft.terminal = np.array(self.terminal, np.int64)
        return draft

    def _checked(self, state: Any, offered: Any) -> Any:
        if isinstance(offered, str) or not hasattr(offered, "__iter__"):
            raise InvalidModelError(
                f"actions({quoted(state)}) must give a list of actions, not {quoted(offered)}."
            )
        return offered

    def _hand_over(self) -> None:
        self._collector.add(Batch(*map(np.fromiter, self._batch, "iiiidd")))
        for part in self._batch:
            part.clear()

    def _describe(self, state: int, code: int) -> str:
        return pair_in_words(self.states[state], list(self._actions)[code])

    def _malformed(self, given: Any) -> InvalidModelError:
        place = self._describe(self._batch[0][-1], self._batch[1][-1])
        return InvalidModelError(
            f"{place}: The outcomes must be a list of {_OUTCOME} tuples, with numbers "
            f"for the probability and the reward, but there is {quoted(given)}."
        )


def _names(states: list[Any]) -> Any:
    """Tuples of plain values need no look at each."""
    are_tuples = all(issubclass(kind, tuple) for kind in set(map(type, states)))
    if are_tuples and set(map(type, chain.from_iterable(states))) <= {int, bool, float, str}:
        return np.fromiter(states, dtype=object, count=len(states))
    return name_array(states)
