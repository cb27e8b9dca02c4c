"""Go between positions and the user's labels, for one layout of states and pairs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from operator import ne
from typing import Any

import numpy as np

from gpi_lab.model.alignment import Axis, PairAxis, aligned, is_labelled
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.labels import Labels, coded_labels, plain, state_labels_from
from gpi_lab.model.rows import Floats, Ints, owners_of
from gpi_lab.model.validation import RESCALED_AT_MOST


class Naming:
    """The labels of a model. Where the user gave none they are positions, made on first use."""

    def __init__(self, state_ptr: Ints, states: Labels | None, actions: Labels | None) -> None:
        self.state_ptr = state_ptr
        self.given_states = states
        self.given_actions = actions

    @classmethod
    def checked(cls, state_ptr: Ints, states: Any, actions: Any) -> "Naming":
        """Take labels per state, and per pair or per position, from the user."""
        if states is not None:
            states = state_labels_from(states, len(state_ptr) - 1)
        naming = cls(state_ptr, states, None)
        if actions is not None:
            naming.given_actions = naming._per_pair(coded_labels("action_labels", actions))
            naming._check_actions_differ()
        return naming

    @cached_property
    def states(self) -> Labels:
        if self.given_states is None:
            return Labels(np.arange(len(self.state_ptr) - 1))
        return self.given_states

    @cached_property
    def actions(self) -> Labels:
        if self.given_actions is None:
            return Labels(np.arange(np.diff(self.state_ptr).max()), self._positions())
        return self.given_actions

    def pair_axis(self) -> PairAxis:
        """What lines up a Series or a frame with the pairs."""
        owners = owners_of(self.state_ptr)
        return PairAxis(self.states, owners, self.actions)

    def chosen(self, policy: Ints) -> Labels:
        """The action label at each state, for positions per state."""
        if self.given_actions is None:
            return Labels(policy.copy())
        return self.given_actions[self.state_ptr[:-1] + policy]

    def describe(self, pair: int) -> str:
        """Name a pair for a message."""
        state = int(np.searchsorted(self.state_ptr, pair, side="right") - 1)
        return f"state {self.states[state]!r}, action {self.actions[pair]!r}"

    def index(self, state: Any, role: str = "state") -> int:
        """The position of a state's label."""
        position = self.states.find(plain(state))
        if position is None:
            raise InvalidModelError(
                f"The {role} {plain(state)!r} is not in the model, whose states are {self.states}."
            )
        return position

    def position(self, state: int, action: Any) -> int | None:
        """The position of an action's label within the state at position `state`, or None."""
        first, end = self.state_ptr[state : state + 2]
        if self.given_actions is None:
            offered: Any = range(end - first)
        else:
            offered = self.given_actions[first:end].tolist()
        action = plain(action)
        return offered.index(action) if action in offered else None

    def written_policy(
        self, states: list[str], actions: list[str], spell: Callable[[Any], str]
    ) -> Ints | None:
        """Positions, if the texts are all states in order, each with one of its actions, or None.

        A saved solution is like that, and is matched without an object for each pair.
        """
        if len(states) != len(self.states) or any(map(ne, states, map(spell, self.states))):
            return None
        codes = {spell(name): code for code, name in enumerate(self.actions.names.tolist())}
        chosen = np.fromiter((codes.get(action, -1) for action in actions), np.int32)
        pairs = np.flatnonzero(self.actions.codes == np.repeat(chosen, np.diff(self.state_ptr)))
        if len(pairs) < len(states) or len(codes) < len(self.actions.names):
            return None
        return pairs - self.state_ptr[:-1]

    def distribution(self, start: Any) -> Floats:
        """Probabilities per state, from a label, a mapping by label, or probabilities."""
        weights = np.zeros(len(self.state_ptr) - 1)
        if is_labelled(start):
            start = aligned(start, "start", Axis(self.states), fill=0.0)
        if isinstance(start, Mapping):
            states = [self.index(state, "start state") for state in start]
            weights[states] = as_floats("start", list(start.values()))
        elif isinstance(start, list | np.ndarray) or (
            isinstance(start, tuple) and len(start) == len(weights) and start not in self.states
        ):
            weights = as_floats("start", start).copy()
        else:
            weights[self.index(start, "start state")] = 1
        if weights.shape != (len(self.state_ptr) - 1,):
            raise InvalidModelError(
                f"start must be a state's label, a mapping from labels to probabilities, or one "
                f"probability for each of {len(self.states)} states, but has shape {weights.shape}."
            )
        total = weights.sum()
        if not (weights.min() >= 0 and abs(total - 1) <= 2 * RESCALED_AT_MOST):
            raise InvalidModelError(
                f"The start probabilities must not be negative and must sum to 1, but the least "
                f"is {weights.min()} and their sum is {total:.12g}."
            )
        return weights if abs(total - 1) < 1e-12 else weights / total

    def _positions(self) -> Any:
        firsts = np.repeat(self.state_ptr[:-1].astype(np.int32), np.diff(self.state_ptr))
        return np.arange(len(firsts), dtype=np.int32) - firsts

    def _per_pair(self, labels: Labels) -> Labels:
        counts = np.diff(self.state_ptr)
        if len(labels) == self.state_ptr[-1]:
            return labels
        if ((counts == len(labels)) | (counts == 0)).all():
            return labels[self._positions()]
        raise InvalidModelError(
            f"There are {self.state_ptr[-1]} pairs but {len(labels)} action_labels. Give one for "
            "each pair, or one for each action if all states have equally many."
        )

    def _check_actions_differ(self) -> None:
        codes = self.actions.codes
        assert codes is not None
        in_order = np.ones(len(codes) + 1, bool)
        np.greater(codes[1:], codes[:-1], out=in_order[1:-1])
        in_order[self.state_ptr] = True
        if in_order.all():
            return
        owners = owners_of(self.state_ptr)
        keys = owners * len(self.actions.names) + codes
        order = np.argsort(keys, kind="stable")
        repeats = order[1:][np.diff(keys[order]) == 0]
        if repeats.size:
            pair = int(repeats.min())
            raise InvalidModelError(
                f"The pair of {self.describe(pair)} is given twice. "
                "Give the actions of a state different labels.",
                pair=pair,
            )
