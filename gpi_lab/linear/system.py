"""x = b + Wx: a policy's equations, with each self-loop solved for, laid out for fast sweeps.

Rows are padded with zeros to a multiple of four entries. Short rows of mixed length would
otherwise spend more time on mispredicted branches than on arithmetic.
"""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.gather import mark_unsorted
from gpi_lab.bellman.kernels import is_stretch, stretch_times
from gpi_lab.graphs.traits import halves_are_apart
from gpi_lab.model.rows import WIDE_ROW, Floats, Indices, Ints, Rows
from gpi_lab.runtime.jit import i64, inlined, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, fetch_row
from gpi_lab.runtime.threads import in_halves, over_ranges
from gpi_lab.runtime.work import tally

_1, _2, _3, _4 = (u64(step) for step in (1, 2, 3, 4))
_AHEAD = u64(AHEAD)
# Each half is swept this part of the states beyond its end, or the seam would slow convergence.
_OVERLAP = 32
# With fewer states, one move can cross that overlap.
_LEAST_SPLIT = 20_000
# Each row gets the widest one's room if, with its padding, the mean row fills this share of it.
_FULL_SHARE, _USUAL_PADDING = 0.9, 2.6


class System(NamedTuple):
    """Row i of W is entries `starts[i]:ends[i]`. It was divided by `diagonal[i]`, as b must be."""

    starts: Indices
    ends: Indices
    indices: Indices
    weights: Floats
    diagonal: Floats
    # Whether so few moves join its halves that they can be swept side by side.
    splits: bool = False

    @property
    def size(self) -> int:
        return len(self.diagonal)

    def sweep(self, right: Floats, x: Floats, sweeps: int, *, backwards: bool) -> None:
        """Gauss-Seidel sweeps in place, to and fro. An empty `right` stands for zeros."""
        work, arguments = sweeps * len(self.weights), (self[:4], right, sweeps, backwards)
        splits = self.splits and len(x) >= _LEAST_SPLIT
        in_halves(_sweep, x, work // 2 if splits else 0, *arguments, overlap=len(x) // _OVERLAP)
        tally.nonzeros += work

    def slide(self, right: Floats, x: Floats, step: int, sweeps: int) -> None:
        """Sweep a window of `sweeps` steps, and move it on by a step, from first state to last.

        Where moves mostly lead to states a little earlier, a state's successors have then settled
        before it does. That takes far fewer sweeps of each state than sweeping them all in turn.
        """
        _slide(self[:4], right, x, step, sweeps)
        tally.nonzeros += sweeps * len(self.weights)

    def multiply(self, x: Floats, out: Floats) -> None:
        """out = (I - W)x."""
        over_ranges(_multiply, len(x), len(self.weights) // 2, self[:4], x, out)
        tally.nonzeros += len(self.weights)


@inlined
def _row_times(k: Any, end: Any, indices: Any, weights: Any, x: Any, total: float) -> float:
    if is_stretch(k, end, indices):
        return total + stretch_times(k, end, u64(indices[k]), weights, x)
    # A short row waits for its newest value, and a long one for its running total. So the first
    # group adds once after its last products, and each later group adds to the total once.
    total += weights[k] * x[indices[k]]
    total += weights[k + _1] * x[indices[k + _1]]
    total += weights[k + _2] * x[indices[k + _2]] + weights[k + _3] * x[indices[k + _3]]
    k += _4
    while k < end:
        early = weights[k] * x[indices[k]] + weights[k + _1] * x[indices[k + _1]]
        late = weights[k + _2] * x[indices[k + _2]] + weights[k + _3] * x[indices[k + _3]]
        total += early + late
        k += _4
    return total


@kernel(allocates=False, fastmath={"contract"})
def _sweep(
    start: int, stop: int, x: Any, matrix: Any, right: Any, sweeps: int, backwards: bool
) -> None:
    starts, ends, indices, weights = matrix
    for _ in range(sweeps):
        row, step = (u64(stop - 1), u64(-1)) if backwards else (u64(start), _1)
        for _ in range(stop - start):
            total = right[row] if len(right) else 0.0
            x[row] = _row_times(u64(starts[row]), u64(ends[row]), indices, weights, x, total)
            row += step
        backwards = not backwards


@kernel(allocates=False, fastmath={"contract"})
def _slide(matrix: Any, right: Any, x: Any, step: int, sweeps: int) -> None:
    starts, ends, indices, weights = matrix
    for stop in range(step, len(x) + step * sweeps, step):
        for row in range(u64(max(stop - step * sweeps, 0)), u64(min(stop, len(x)))):
            x[row] = _row_times(u64(starts[row]), u64(ends[row]), indices, weights, x, right[row])


@kernel(allocates=False, fastmath={"contract"})
def _multiply(start: int, stop: int, matrix: Any, x: Any, out: Any) -> None:
    starts, ends, indices, weights = matrix
    for row in range(u64(start), u64(stop)):
        out[row] = -_row_times(u64(starts[row]), u64(ends[row]), indices, weights, x, -x[row])


@kernel(allocates=False)
def _make_room(state_ptr: Any, indptr: Any, indices: Any, starts: Any) -> int:
    """Give each state room for the longest of its rows, less a self-loop."""
    total = 0
    for state in range(u64(len(starts))):
        starts[state], longest = total, 1
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            width = i64(indptr[pair + _1] - indptr[pair])
            if longest < width < WIDE_ROW and width % 4 == 1:
                for k in range(indptr[pair], indptr[pair + _1]):
                    width -= indices[k] == state
            longest = max(longest, (width + 3) // 4 * 4)
        total += (longest + 3) // 4 * 4
    return total


@kernel(allocates=False)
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
        soon = min(state + _AHEAD, u64(stop - 1))
        fetch_row(state_ptr[soon] + u64(policy[soon]), indptr, indices, probs, rewards)
        pair = state_ptr[state] + u64(policy[state])
        place = first = u64(starts[state])
        begin, end, loop = u64(indptr[pair]), u64(indptr[pair + _1]), 0.0
        if is_stretch(begin, end, indices):  # It keeps its self-loop, with weight 0.
            own = state - u64(indices[begin])
            loop = probs[begin + own] if own < end - begin else 0.0
            scale = discount / (1 - discount * loop)
            for k in range(end - begin):
                new_indices[first + k] = indices[begin + k]
                weights[first + k] = scale * probs[begin + k] if k != own else 0.0
            place += end - begin
        else:
            for k in range(begin, end):
                loop += probs[k] * (indices[k] == state)
            scale = discount / (1 - discount * loop)
            for k in range(begin, end):
                if indices[k] != state:
                    new_indices[place], weights[place] = indices[k], scale * probs[k]
                    place += _1
            while place == first or place & _3:
                new_indices[place], weights[place] = state, 0.0
                place += _1
            mark_unsorted(i64(first), i64(place), new_indices, weights)
        diagonal[state] = 1 - discount * loop
        right[state] = rewards[pair] / diagonal[state]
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
        # A row drops its self-loop, so one of 4k + 1 entries may need only 4k.
        may_shrink = rows.widest % 4 == 1 and room <= WIDE_ROW
        are_alike = len(rows.probs) / len(rows.rewards) > _FULL_SHARE * room - _USUAL_PADDING
        if are_alike and not may_shrink:
            entries = room * rows.n_states  # So no row need be looked at.
            np.multiply(np.arange(rows.n_states), room, out=starts, casting="unsafe")
        else:
            entries = _make_room(rows.state_ptr, rows.indptr, rows.indices, starts)
        if entries >= 2**32:
            raise MemoryError("The policy's rows are too many for one process.")
        self.system = empty_system(rows.n_states, entries)._replace(
            starts=starts, splits=halves_are_apart(rows)
        )
        self.right = np.empty(rows.n_states)
        self._written = np.full(rows.n_states, -1, dtype=np.int32)

    def update(self, policy: Ints) -> int:
        """Make `system` and `right` those of this policy. Return how many rows changed."""
        arguments = *self.rows.arrays, policy, self._written, self.system[:5], self.right
        parts = over_ranges(_write_rows, len(policy), len(self.system.weights), *arguments)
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
