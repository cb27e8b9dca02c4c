"""x = b + Wx: a policy's equations, with each self-loop solved for, laid out for fast sweeps.

Rows are padded with zeros to a multiple of four entries. Short rows of mixed length would
otherwise spend more time on mispredicted branches than on arithmetic.
"""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.rows import Floats, Indices, Ints, Rows
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

_1, _2, _3, _4 = (u64(step) for step in (1, 2, 3, 4))


class System(NamedTuple):
    """Row i of W is entries `starts[i]:ends[i]`. It was divided by `diagonal[i]`, as b must be."""

    starts: Indices
    ends: Indices
    indices: Indices
    weights: Floats
    diagonal: Floats

    @property
    def size(self) -> int:
        return len(self.diagonal)

    def sweep(self, right: Floats, x: Floats, *, backwards: bool = False) -> None:
        """One Gauss-Seidel sweep in place. An empty `right` stands for zeros."""
        _sweep(*self[:4], right, x, backwards)
        tally.nonzeros += len(self.weights)

    def multiply(self, x: Floats, out: Floats) -> None:
        """out = (I - W)x."""
        over_ranges(_multiply, len(x), len(self.weights) // 3, *self[:4], x, out)
        tally.nonzeros += len(self.weights)


@kernel(inline="always")
def _row_times(k: Any, end: Any, indices: Any, weights: Any, x: Any, total: float) -> float:
    while True:
        early = weights[k] * x[indices[k]] + weights[k + _1] * x[indices[k + _1]]
        late = weights[k + _2] * x[indices[k + _2]] + weights[k + _3] * x[indices[k + _3]]
        total += early + late
        k += _4
        if k >= end:
            return total


@kernel(fastmath={"contract"})
def _sweep(
    starts: Any, ends: Any, indices: Any, weights: Any, right: Any, x: Any, backwards: bool
) -> None:
    for count in range(len(x)):
        row = u64(len(x) - 1 - count if backwards else count)
        total = right[row] if len(right) else 0.0
        x[row] = _row_times(u64(starts[row]), ends[row], indices, weights, x, total)


@kernel(fastmath={"contract"})
def _multiply(
    start: int, stop: int, starts: Any, ends: Any, indices: Any, weights: Any, x: Any, out: Any
) -> None:
    for row in range(u64(start), u64(stop)):
        out[row] = -_row_times(u64(starts[row]), ends[row], indices, weights, x, -x[row])


@kernel
def _make_room(state_ptr: Any, indptr: Any, indices: Any, starts: Any) -> int:
    """Give each state room for the longest of its rows, less a self-loop."""
    total = 0
    for state in range(u64(len(starts))):
        starts[state], longest = total, 1
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            width = i64(indptr[pair + _1] - indptr[pair])
            if width > longest and width % 4 == 1:
                for k in range(indptr[pair], indptr[pair + _1]):
                    width -= indices[k] == state
            longest = max(longest, (width + 3) // 4 * 4)
        total += (longest + 3) // 4 * 4
    return total


@kernel
def _write_rows(
    start: int,
    stop: int,
    state_ptr: Any,
    indptr: Any,
    indices: Any,
    probs: Any,
    rewards: Any,
    discount: float,
    policy: Any,
    written: Any,
    system: Any,
    right: Any,
) -> tuple[int, int]:
    starts, ends, new_indices, weights, diagonal = system
    changed = read = 0
    for state in range(u64(start), u64(stop)):
        if written[state] == policy[state]:
            continue
        written[state] = policy[state]
        pair = state_ptr[state] + u64(policy[state])
        place = first = u64(starts[state])
        loop = 0.0
        for k in range(indptr[pair], indptr[pair + _1]):
            loop += probs[k] * (indices[k] == state)
        diagonal[state] = 1 - discount * loop
        scale, right[state] = discount / diagonal[state], rewards[pair] / diagonal[state]
        for k in range(indptr[pair], indptr[pair + _1]):
            if indices[k] != state:
                new_indices[place], weights[place] = indices[k], scale * probs[k]
                place += _1
        while place == first or place & _3:
            new_indices[place], weights[place] = state, 0.0
            place += _1
        ends[state], changed = place, changed + 1
        read += i64(indptr[pair + _1] - indptr[pair])
    return changed, read


def empty_system(n: int, entries: int) -> System:
    starts, ends, indices = (np.empty(size, np.uint32) for size in (n, n, entries))
    return System(starts, ends, indices, np.empty(entries), np.empty(n))


class PolicySystem:
    """The system of a changing policy. Only the rows of states that switched are written again."""

    def __init__(self, rows: Rows) -> None:
        self.rows, starts = rows, np.empty(rows.n_states, np.uint32)
        room = max(-(-rows.widest // 4) * 4, 4)
        if rows.widest % 4 != 1 and len(rows.probs) > (room - 3) * len(rows.rewards):
            entries = room * rows.n_states  # Rows are alike, so none need be looked at.
            np.multiply(np.arange(rows.n_states), room, out=starts, casting="unsafe")
        else:
            entries = _make_room(rows.state_ptr, rows.indptr, rows.indices, starts)
        if entries >= 2**32:
            raise MemoryError("The policy's rows are too many for one process.")
        self.system = empty_system(rows.n_states, entries)._replace(starts=starts)
        self.right = np.empty(rows.n_states)
        self._written = np.full(rows.n_states, -1, dtype=np.int32)

    def update(self, policy: Ints) -> int:
        """Make `system` and `right` those of this policy. Return how many rows changed."""
        arguments = *self.rows.arrays, policy, self._written, tuple(self.system), self.right
        parts = over_ranges(_write_rows, len(policy), 2 * len(policy), *arguments)
        changed, read = map(sum, zip(*parts, strict=True))
        tally.nonzeros += read
        return changed

    def use_rewards(self, rows: Rows) -> None:
        """Go on with rows that differ from the present ones in their rewards alone."""
        self.rows = rows
        if self._written.min() >= 0:
            rewards = rows.rewards[rows.state_ptr[:-1] + self._written]
            np.divide(rewards, self.system.diagonal, out=self.right)

    def residual(self, values: Floats) -> Floats:
        """b + Wx - x, for the values x."""
        out = np.empty_like(values)
        self.system.multiply(values, out)
        return np.subtract(self.right, out, out=out)
