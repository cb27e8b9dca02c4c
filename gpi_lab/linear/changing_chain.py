"""The chain of a changing policy. Where few states switch, only their rows are copied again."""

from typing import Any

import numpy as np

from gpi_lab.bellman.gather import policy_chain
from gpi_lab.model.rows import WIDE_ROW, Ints, Rows
from gpi_lab.runtime.jit import i64, kernel
from gpi_lab.runtime.work import tally

# Patching is serial, so with more switches than this share a fresh copy is quicker.
_FEW = 0.15


@kernel
def _patch(rows: Any, policy: Any, states: Any, starts: Any, chain: Any) -> int:
    """Put the states' new rows in place of the old. Return the reads, or -1 if one does not fit."""
    state_ptr, indptr, indices, probs, rewards, _ = rows
    new_indices, new_probs, new_rewards = chain
    read = 0
    for state in states:
        pair = state_ptr[state] + policy[state]
        first, place = i64(indptr[pair]), i64(starts[state])
        width, room = i64(indptr[pair + 1]) - first, i64(starts[state + 1]) - place
        if width != room and not 0 < width < room < WIDE_ROW:
            return -1
        for k in range(room):  # A shorter row repeats its last state, with probability 0.
            new_indices[place + k] = indices[first + min(k, width - 1)]
            new_probs[place + k] = probs[first + k] if k < width else 0.0
        new_rewards[state], read = rewards[pair], read + width
    return read


class ChangingChain:
    """Each call to `of` may overwrite the chain that the last one returned."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._last: tuple[Ints, Rows] | None = None

    def of(self, policy: Ints) -> Rows:
        if self._rows.n_states == len(self._rows.rewards):
            return self._rows
        if self._last is None or not self._patched(*self._last, policy):
            self._last = None  # Free the old rows first.
            self._last = policy.copy(), policy_chain(self._rows, policy)
        return self._last[1]

    def _patched(self, last_policy: Ints, chain: Rows, policy: Ints) -> bool:
        states = np.flatnonzero(last_policy != policy)
        if len(states) > _FEW * len(policy):
            return False
        writable = chain.indices.base, chain.probs.base, chain.rewards.base
        read = _patch(self._rows.arrays, policy, states, chain.indptr, writable)
        last_policy[states] = policy[states]
        tally.nonzeros += max(read, 0)
        return read >= 0
