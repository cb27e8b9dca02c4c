"""Explore functions that numba has compiled, without returning to Python for each state.

Where many states wait, three stages run at once on different batches: expanding states, numbering
the states that they lead to, and collecting rows. Numbering goes in order, so the numbers are those
of a plain breadth-first search.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np

from gpi_lab.model.build.compiled_loop import Room, Unsuited, compiled_loop
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.build.numbering import Numbering
from gpi_lab.model.build.outcomes import BATCH, Batch, Collector, pair_in_words, too_many_states
from gpi_lab.model.build.search import with_place
from gpi_lab.model.columns import ColumnLabels
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import MAX_INDEX
from gpi_lab.runtime.threads import run_all, thread_count
from gpi_lab.runtime.user_code import freeze, why_not_compiled

# A thread is worth waking for states that have about this many outcomes.
_OUTCOMES_IN_TASK = 8000
# A task aims to fill this share of a batch, so that it seldom needs a second.
_FILLING = 0.8
_TASKS_PER_THREAD = 2
_BYTES_PER_OUTCOME = 200
_NO_SLOTS = np.empty(0, np.uint64)


class _Expansion(NamedTuple):
    """What one call of the loop wrote. It stopped before the state `done`, perhaps by an error."""

    room: Room
    is_numbered: bool
    error: Exception | None
    done: int
    n_states: int
    n_pairs: int
    n_outcomes: int
    n_ended: int


class CompiledSearch:
    """Finds the states in the same order as `Search`, and makes the same model."""

    def __init__(
        self,
        actions: Any,
        outcomes: Any,
        terminal: Any,
        starts: list[Any],
        max_states: int,
        weight: str,
    ) -> None:
        self._form = form = _Form(starts[0])
        if any(_Form(state) != form for state in starts):
            raise Unsuited("the start states are of several types")
        test = _compiled_test(terminal)
        try:
            self._loop = compiled_loop(actions, outcomes, test, form.kind, form.parts)
        except Unsuited:
            raise
        except Exception as error:
            raise Unsuited(why_not_compiled(error)) from None
        declared = [] if callable(terminal) else list(filter(None, map(form.words, terminal)))
        self._states = Numbering(len(form.parts), [form.words(state) for state in starts])
        self._declared = Numbering(len(form.parts), declared)
        self._actions = Numbering(self._loop.action_width)
        self._action_names: list[Any] = []
        self._max_states = min(max_states, MAX_INDEX)
        self._collector = Collector(self._describe, weight)
        self._terminal: list[Any] = []
        self._spare_rooms: list[Room] = []
        self._room_size = BATCH
        self._outcomes_per_state = 1.0

    def explore(self) -> Iterator[tuple[int, int]]:
        """After each round, yield how many states are done and how many are known."""
        states, done, most_tasks = self._states, 0, _TASKS_PER_THREAD * thread_count()
        expanded: list[_Expansion] = []
        numbered: list[tuple[Batch, Room]] = []
        while expanded or numbered or done < states.count:
            ahead = (states.count - done) * self._outcomes_per_state
            tasks = min(int(ahead // _OUTCOMES_IN_TASK), most_tasks)
            if tasks or expanded or numbered:
                count = min(states.count - done, tasks * self._states_in_batch())
                cuts = [done, *(done + count * (task + 1) // tasks for task in range(tasks))]
                stages: list[Any] = [
                    partial(self._number, expanded),
                    partial(self._collect, numbered),
                ]
                stages += [partial(self._expand_all, *cut) for cut in pairwise(cuts)]
                numbered, _, *found = run_all(stages)
                expanded, done = [each for some in found for each in some], cuts[-1]
            else:
                expansion = self._expand(done, states.count, numbering=True)
                self._collect(self._number([expansion]))
                done = expansion.done
            yield done, states.count

    def draft(self) -> Draft:
        """The model. The search cannot go on afterwards."""
        keys = self._states.keys[: self._states.count]
        del self._states, self._spare_rooms
        labels = self._form.labels(keys)
        del keys
        draft = self._collector.draft(labels, name_array(self._action_names))
        draft.terminal = np.concatenate(self._terminal)
        return draft

    def _states_in_batch(self) -> int:
        return int(_FILLING * BATCH / self._outcomes_per_state) + 1

    def _expand_all(self, first: int, stop: int) -> list[_Expansion]:
        found: list[_Expansion] = []
        while first < stop and not (found and found[-1].error):
            found.append(self._expand(first, stop, numbering=False))
            first = found[-1].done
        return found

    def _expand(self, first: int, stop: int, *, numbering: bool) -> _Expansion:
        room, states = self._room(), self._states
        if numbering:
            states.reserve(len(room.owners))
        tally, error = np.array([first, 0, 0, 0, 0], np.int64), None
        tables = states.keys, states.slots if numbering else _NO_SLOTS
        try:
            self._loop.expand(
                tally, stop, *tables, self._declared.keys, self._declared.slots, tuple(room)
            )
        except Exception as raised:  # It is raised in its turn, after any of an earlier state.
            error = raised
        if tally[0] == first and not error:
            self._room_size = max(self._room_size, 4 * len(room.owners))
        return _Expansion(room, numbering, error, *tally.tolist())

    def _room(self) -> Room:
        while True:
            try:
                room = self._spare_rooms.pop()
            except IndexError:
                require_memory(self._room_size * _BYTES_PER_OUTCOME, "The outcomes of one state")
                return Room.of(self._room_size, self._loop.action_width, len(self._form.parts))
            if len(room.owners) >= self._room_size:
                return room

    def _number(self, expansions: list[_Expansion]) -> list[tuple[Batch, Room]]:
        states, batches = self._states, []
        for room, is_numbered, error, done, n_states, n_pairs, n_outcomes, n_ended in expansions:
            if error:
                raise with_place(error, self._label(done)) from None
            owners, targets = room.owners[:n_pairs], room.targets[:n_outcomes]
            if is_numbered:
                states.count = n_states
            else:
                states.enter(room.target_words, room.hashes, targets)
            if states.count > self._max_states:
                latest = range(max(self._max_states - 2, 0), self._max_states + 1)
                raise too_many_states(self._max_states, map(self._label, latest))
            codes = self._action_codes(room.action_words, owners)
            numbers = room.probabilities[:n_outcomes], room.rewards[:n_outcomes]
            batches.append((Batch(owners, codes, room.ends[:n_pairs], targets, *numbers), room))
            self._terminal.append(room.ended[:n_ended].astype(np.int64))
            if n_pairs:
                self._outcomes_per_state = max(n_outcomes / int(owners[-1] - owners[0] + 1), 1.0)
        return batches

    def _collect(self, batches: list[tuple[Batch, Room]]) -> None:
        for batch, room in batches:
            self._collector.add(batch)
            self._spare_rooms.append(room)

    def _action_codes(self, words: Any, owners: Any) -> Any:
        """Words need not spell an action, so a new one is fetched from where it first appeared."""
        known = self._actions.count
        codes = self._actions.numbers(words[: len(owners)])
        if self._actions.count > known:
            distinct, pairs = np.unique(codes, return_index=True)
            for pair in pairs[distinct >= known].tolist():
                position = pair - int(np.searchsorted(owners, owners[pair]))
                self._action_names.append(self._loop.action_at(self._label(owners[pair]), position))
        return codes

    def _label(self, number: int) -> Any:
        return self._form.labels(self._states.keys[number : number + 1])[0]

    def _describe(self, state: int, code: int) -> str:
        return pair_in_words(self._label(state), self._action_names[code])


class _Form:
    """The type of the states: `kind` is None or a tuple's, and `parts` are `int` or `bool`."""

    def __init__(self, state: Any) -> None:
        self.kind = type(state) if isinstance(state, tuple) else None
        parts = state if self.kind else (state,)
        self.parts = tuple(bool if isinstance(part, bool | np.bool_) else int for part in parts)
        are_whole = all(
            type(x) in (int, bool) or isinstance(x, np.integer | np.bool_) for x in parts
        )
        if not (are_whole and self.words(state)):
            raise Unsuited("its states are not integers, or tuples of them")

    def __eq__(self, other: Any) -> bool:
        return (self.kind, self.parts) == (other.kind, other.parts)

    def words(self, state: Any) -> list[int] | None:
        """None for what equals no state of this form."""
        parts = state if self.kind else (state,)
        if not isinstance(parts, tuple) or len(parts) != len(self.parts):
            return None
        are_numbers = all(isinstance(part, int | float | np.number | np.bool_) for part in parts)
        fit = are_numbers and all(abs(part) < 2**63 and part == int(part) for part in parts)
        return [int(part) for part in parts] if fit else None

    def labels(self, keys: Any) -> Labels:
        columns = [
            column.astype(bool) if part is bool else _narrowed(column)
            for part, column in zip(self.parts, keys.T, strict=True)
        ]
        if self.kind:
            return ColumnLabels(columns, self.kind, distinct=True)
        return Labels(columns[0].astype(object if self.parts[0] is bool else np.int64))


def _narrowed(column: Any) -> Any:
    size = max(-int(column.min()), int(column.max()))
    return column.astype(np.min_scalar_type(-size - 1) if size < 2**62 else np.int64)


def _compiled_test(terminal: Any) -> Any:
    """A compiled function, True for a set that has states, or False."""
    if not callable(terminal):
        return bool(terminal)
    test = freeze(terminal).compiled
    if not numba.extending.is_jitted(test):
        raise Unsuited("terminal is not a plain function")
    return test
