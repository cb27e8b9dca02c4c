"""Build a model by exploring a user's functions from some start states."""

from array import array
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpi_lab.model.build.drafts import Model, Transitions, first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import checked_discount, checked_sense
from gpi_lab.model.labels import Labels, name_array, plain
from gpi_lab.model.wording import listed, quoted

_OUTCOME = "(probability, next_state, reward[, terminated])"


def from_function(
    make: Callable[..., Model],
    actions: Callable[[Any], Iterable[Any]],
    outcomes: Callable[[Any, Any], Iterable[tuple[Any, ...]]],
    start_states: Iterable[Any],
    *,
    max_states: int,
    progress: bool,
    terminal: Any = (),
    **options: Any,
) -> Model:
    """See `MDP.from_function`."""
    from tqdm import tqdm

    # A slip in the options should not wait for the end of a long search.
    checked_discount(options.get("discount"))
    checked_sense(options.get("sense", "max"))
    if (
        isinstance(start_states, str)
        or hasattr(start_states, "_fields")
        or not isinstance(start_states, Iterable)
    ):
        raise InvalidModelError(
            f"start_states must be a list of states. For one, write [{quoted(start_states)}]."
        )
    search = Search(max_states)
    for state in start_states:
        search.visit(state)
    if not search.states:
        raise InvalidModelError("The model is empty: start_states needs at least one state.")
    is_terminal = _terminal_test(terminal)
    ends = []
    with tqdm(unit=" states", disable=not progress, leave=False) as bar:
        # The list grows as it is walked, which makes this a breadth-first search.
        for number, state in enumerate(search.states):
            if is_terminal(state):
                ends.append(number)
            else:
                _expand(search, number, actions, outcomes)
            if progress:
                bar.total = len(search.states)
                bar.update()
    return search.build(make, ends, options)


def _terminal_test(terminal: Any) -> Callable[[Any], Any]:
    """A declared state need not be reached: the user cannot know in advance which are."""
    if callable(terminal):
        return terminal
    if terminal is None:
        terminal = ()
    if (
        isinstance(terminal, str)
        or hasattr(terminal, "_fields")
        or not isinstance(terminal, Iterable)
    ):
        terminal = [terminal]
    # A plain tuple may be one state, or several.
    return {
        *terminal,
        *([terminal] if isinstance(terminal, tuple) and terminal else []),
    }.__contains__


def _expand(
    search: "Search", number: int, actions: Callable[..., Any], outcomes: Callable[..., Any]
) -> None:
    state = search.states[number]
    try:
        offered = actions(state)
        if isinstance(offered, str) or not isinstance(offered, Iterable):
            raise InvalidModelError(
                f"actions({quoted(state)}) must give a list of actions, not {quoted(offered)}."
            )
        for action in offered:
            search.add_pair(number, action, outcomes(state, action))
    except InvalidModelError:
        raise
    except Exception as error:
        error.add_note(f"This happened while exploring state {quoted(state)}.")
        raise


class Search:
    """The states found so far, and the outcomes of the pairs among them."""

    def __init__(self, max_states: int) -> None:
        self.states: list[Any] = []
        self._max_states = max_states
        self._numbers: dict[Any, int] = {}
        self._actions: dict[Any, int] = {}
        self._owners, self._codes, self._ends = array("q"), array("q"), array("q")
        self._targets, self._probabilities, self._rewards = array("q"), array("d"), array("d")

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
                raise InvalidModelError(
                    f"More than max_states={self._max_states:,} states can be reached; the latest "
                    f"are {listed(map(plain, self.states[-3:]))}. Bound whatever grows without "
                    "limit, or raise max_states."
                )
        return number

    def add_pair(self, number: int, action: Any, outcomes: Any) -> None:
        """Record the outcomes of an action in the state with this number."""
        try:
            self._codes.append(self._actions.setdefault(action, len(self._actions)))
        except TypeError:
            raise InvalidModelError(
                f"The action {quoted(action)} is not hashable. Use a number, a string or a tuple."
            ) from None
        self._owners.append(number)
        if not isinstance(outcomes, Iterable):
            raise self._malformed(outcomes)
        for outcome in outcomes:
            try:
                probability, target, reward, terminated = (
                    (*outcome, False) if len(outcome) == 3 else outcome
                )
                if probability == 0:  # Such an outcome often names a state that cannot exist.
                    continue
                self._probabilities.append(probability)
                self._rewards.append(reward)
                if terminated not in (False, True):
                    raise ValueError
            except (TypeError, ValueError, OverflowError):
                raise self._malformed(outcome) from None
            self._targets.append(-1 if terminated else self.visit(target))
        self._ends.append(len(self._targets))

    def build(
        self, make: Callable[..., Model], terminal: list[int], options: dict[str, Any]
    ) -> Model:
        """The model, under the options of `MDP`."""
        if options.get("ending") is not None:
            raise TypeError("Mark the outcomes that end an episode as terminated, not by `ending`.")
        pairs = np.repeat(np.arange(len(self._ends)), np.diff(np.array(self._ends), prepend=0))
        targets, probabilities = np.array(self._targets), np.array(self._probabilities)
        rewards = np.array(self._rewards)
        if (row := first_true(~(np.isfinite(probabilities) & np.isfinite(rewards)))) is not None:
            raise InvalidModelError(
                f"{self._describe(pairs[row])}: An outcome has probability {probabilities[row]} "
                f"and reward {rewards[row]}, but both must be finite. Correct it, or leave out an "
                "action that is not available."
            )
        transitions = Transitions(
            pairs,
            targets,
            probabilities,
            lambda row: self._describe(pairs[row]),
            rewards,
            targets < 0,
        )
        actions = Labels(name_array(self._actions), np.array(self._codes))
        draft = transitions.draft(Labels(name_array(self.states)), np.array(self._owners), actions)
        draft.terminal = np.array(terminal, np.int64)
        draft.locate = lambda error: None  # The model's own messages name the pair.
        return draft.build(make, **options)

    def _describe(self, pair: int) -> str:
        state, action = self.states[self._owners[pair]], list(self._actions)[self._codes[pair]]
        return f"State {quoted(plain(state))}, action {quoted(plain(action))}"

    def _malformed(self, given: Any) -> InvalidModelError:
        return InvalidModelError(
            f"{self._describe(-1)}: The outcomes must be a list of {_OUTCOME} tuples, with numbers "
            f"for the probability and the reward, but there is {quoted(given)}."
        )
