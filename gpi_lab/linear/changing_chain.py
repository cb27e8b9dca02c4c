"""The chain of a changing policy. Only the rows of states that switch are copied again."""

from typing import Any

import numpy as np

from gpi_lab.bellman.gather import row_starts
from gpi_lab.model.rows import WIDE_ROW, Ints, Rows, as_indices, frozen
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, fetch_row, prefetch
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

_1, _AHEAD = u64(1), u64(AHEAD)
_TILE = 1024
# If rows fill this share of the widest on average, each state gets room for that one.
_ALIKE = 0.7


@kernel(allocates=False)
def _write_rows(
    start: int, stop: int, rows: Any, policy: Any, written: Any, starts: Any, chain: Any, lists: Any
) -> int:
    """Put new rows in place of the old. Return the reads, or -1 if one does not fit."""
    state_ptr, indptr, indices, probs, rewards, _ = rows
    new_indices, new_probs, new_rewards = chain
    (states, pairs), read = lists, 0
    for begin in range(start, stop, _TILE):
        count = u64(0)
        for state in range(u64(begin), u64(min(begin + _TILE, stop))):
            states[count], pairs[count] = state, state_ptr[state] + u64(policy[state])
            count += u64(written[state] != policy[state])
            written[state] = policy[state]
        for item in range(count):
            prefetch(indptr, pairs[min(item + _AHEAD + _AHEAD, count - _1)])
            fetch_row(pairs[min(item + _AHEAD, count - _1)], indptr, indices, probs, rewards)
            state, pair = states[item], pairs[item]
            first, place = u64(indptr[pair]), u64(starts[state])
            width, room = indptr[pair + _1] - first, starts[state + _1] - place
            if width != room and not width < room < WIDE_ROW:
                return -1
            k, target = u64(0), state
            while k < room:  # A shorter row repeats its last state, with probability 0.
                target = u64(indices[first + k]) if k < width else target
                new_indices[place + k] = target
                new_probs[place + k] = probs[first + k] if k < width else 0.0
                k += _1
            new_rewards[state], read = rewards[pair], read + i64(width)
    return read


class ChangingChain:
    """Each call to `of` may overwrite the chain that the last one returned."""

    def __init__(self, rows: Rows, precision: type = np.float64) -> None:
        self._rows, self._precision = rows, precision
        self._chain: Rows | None = None

    def of(self, policy: Ints) -> Rows:
        rows = self._rows
        if rows.n_states == len(rows.rewards) and rows.probs.dtype == self._precision:
            return rows
        while self._chain is None or not self._write(self._chain, policy):
            self._chain = None  # Free the old rows first.
            self._chain = self._with_room_for(policy)
        return self._chain

    def _with_room_for(self, policy: Ints) -> Rows:
        rows, n = self._rows, self._rows.n_states
        state_ptr = np.arange(n + 1, dtype=np.uint32)
        are_alike = len(rows.probs) >= _ALIKE * rows.widest * len(rows.rewards)
        if are_alike and rows.widest < WIDE_ROW and n * rows.widest < 2**31:
            starts = as_indices(state_ptr * np.uint32(rows.widest))
        else:
            starts = row_starts(rows, rows.state_ptr[:-1] + policy)
        size = int(starts[-1])
        self._parts: tuple[Any, ...] = (
            np.empty(size, np.uint32),
            np.empty(size, self._precision),
            np.empty(n),
        )
        self._written = np.full(n, -1, dtype=np.int32)
        indices, probs, rewards = map(frozen, self._parts)
        return Rows(frozen(state_ptr), starts, indices, probs, rewards, *rows[5:])

    def _write(self, chain: Rows, policy: Ints) -> bool:
        arguments = self._rows.arrays, policy, self._written, chain.indptr, self._parts

        def write(start: int, stop: int) -> int:
            return _write_rows(start, stop, *arguments, tuple(np.empty((2, _TILE), np.uint64)))

        reads = over_ranges(write, len(policy), len(chain.probs))
        if min(reads) >= 0:
            tally.nonzeros += sum(reads)
        return min(reads) >= 0
