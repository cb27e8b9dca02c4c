"""A model that a function of the user's builds, a range of states at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.distributed.model import DistributedMDP, Slice, numbered
from gpi_lab.distributed.ranks import Ranks, world
from gpi_lab.model import inputs, validation
from gpi_lab.model.arguments import checked_count
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import MAX_INDEX, Ints

# States are weighed in this many pieces, so that an uneven model never sits on one rank.
_PIECES = 16


def build(
    n_states: int,
    rows: Callable[[int, int], tuple[Any, ...]],
    *,
    discount: float | None = None,
    sense: str = "max",
    terminal: Any = (),
    rescale: bool = False,
) -> DistributedMDP:
    """Build each rank's part of a model, whose states are numbered from 0.

    Args:
        n_states: The number of states.
        rows: `rows(start, stop)` returns `(transitions, rewards, state_ptr)` for those states, and
            perhaps `ending` as a fourth, all as in `MDP`. `transitions` has a column for every
            state of the model, and `state_ptr` begins at 0. It is called twice for each state,
            first to balance the ranks, and must not depend on how the states are cut into ranges.
        discount: From 0 to below 1.
        sense: `"max"` for rewards, `"min"` for costs.
        terminal: The numbers of the states where the episode ends, the same on every rank.
        rescale: Divide each row by its sum, however far from 1 that is.

    Returns:
        On each rank, a `DistributedMDP` that holds its own range of states.
    """
    ranks = world()
    with ranks.working():
        with ranks.together():
            reader = _Function(checked_count("n_states", n_states, least=1), rows)
        return DistributedMDP(ranks, reader, discount, sense, terminal, rescale)


class _Function:
    def __init__(self, n_states: int, rows: Callable[[int, int], tuple[Any, ...]]) -> None:
        if not callable(rows):
            raise TypeError(f"rows must be a function of start and stop, not {rows!r}.")
        self.n_states, self._rows = n_states, rows

    def weights(self, ranks: Ranks, states: range) -> Ints:
        with ranks.together():
            weights, step = np.ones(len(states), dtype=np.int64), len(states) // _PIECES + 1
            for first in range(0, len(states), step) if ranks.size > 1 else ():
                part = self._slice(states[first : first + step])
                state_ptr = part.naming.state_ptr
                sizes = np.diff(part.transitions.indptr[state_ptr]) + np.diff(state_ptr)
                weights[first : first + step] = sizes
        return weights

    def read(self, ranks: Ranks, states: range) -> Slice:
        with ranks.together():
            return self._slice(states)

    def _slice(self, states: range) -> Slice:
        if not states:
            nothing = sp.csr_array((0, self.n_states))
            return Slice(nothing, np.empty(0), numbered(states, np.zeros(1, dtype=np.int64)))
        given = self._rows(states.start, states.stop)
        try:
            return self._checked(given, states)
        except InvalidModelError as error:
            raise InvalidModelError(f"rows({states.start}, {states.stop}): {error}") from None

    def _checked(self, given: Any, states: range) -> Slice:
        if not isinstance(given, tuple | list) or len(given) not in (3, 4):
            raise InvalidModelError("It must return (transitions, rewards, state_ptr).")
        transitions, rewards, state_ptr = given[:3]
        ending = given[3] if len(given) == 4 else None
        wide = sp.issparse(transitions) and self.n_states > MAX_INDEX
        matrix = sp.csr_array(transitions) if wide else inputs.as_csr("transitions", transitions)
        n_pairs = matrix.shape[0]
        if matrix.shape[1] != self.n_states or np.shape(state_ptr) != (len(states) + 1,):
            raise InvalidModelError(
                f"transitions needs {self.n_states} columns, one for each state of the model, and "
                f"state_ptr needs {len(states) + 1} entries, but their shapes are {matrix.shape} "
                f"and {np.shape(state_ptr)}."
            )
        naming = numbered(states, inputs.checked_state_ptr(state_ptr, n_pairs, len(states)))
        ending = None if ending is None else inputs.per_pair("ending", ending, n_pairs)
        return Slice(matrix, validation.expected_rewards(rewards, matrix), naming, ending)
