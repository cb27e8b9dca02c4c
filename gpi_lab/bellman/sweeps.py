"""In-place sweeps: each state's backup sees the new values of the states before it."""

from typing import Any

import numpy as np

from gpi_lab.bellman.ties import beats
from gpi_lab.model.rows import Floats, Indices, Ints, Rows, as_indices
from gpi_lab.runtime.jit import i64, kernel, u32, u64
from gpi_lab.runtime.work import tally

_1 = u32(1)


@kernel
def _sweep(
    state_ptr: Any,
    indptr: Any,
    indices: Any,
    probs: Any,
    rewards: Any,
    discount: float,
    order: Any,
    values: Any,
) -> float:
    step = 0.0
    for state in order:
        best = -np.inf
        for pair in range(state_ptr[state], state_ptr[state + _1]):
            expected = 0.0
            for k in range(indptr[pair], indptr[pair + _1]):
                expected += probs[k] * values[indices[k]]
            best = max(best, rewards[pair] + discount * expected)
        step = max(step, abs(best - values[state]))
        values[state] = best
    return step


def gauss_seidel_sweep(rows: Rows, order: Indices, values: Floats) -> float:
    """Back up the states of `order` one by one, in place. Return the largest change."""
    tally.nonzeros += len(rows.probs)
    return float(_sweep(*rows.arrays, order, values))


@kernel(fastmath={"contract"})
def _improving_sweep(
    rows: Any,
    order: Any,
    starts: Any,
    passes: int,
    goal: float,
    stale: Any,
    values: Any,
    policy: Any,
) -> tuple[float, int, int]:
    state_ptr, indptr, indices, probs, rewards, discount = rows
    largest, switches, read = 0.0, 0, 0
    for block in range(len(starts) - 1):
        for _ in range(passes if starts[block + 1] - starts[block] > 1 else 1):
            step = 0.0
            for place in range(starts[block], starts[block + 1]):
                state = order[place]
                first, end, old = state_ptr[state], state_ptr[state + _1], values[state]
                best, current, winner = -np.inf, -np.inf, u64(first)
                incumbent = winner + u64(policy[state])
                stale[state] = True
                for pair in range(first, end):
                    total, away = 0.0, 0.0
                    for k in range(indptr[pair], indptr[pair + _1]):
                        skipped = stale[indices[k]]
                        away += probs[k] * skipped
                        total += probs[k] * (not skipped) * values[indices[k]]
                    value = (rewards[pair] + discount * total) / (1 - discount * away)
                    current = value if pair == incumbent else current
                    winner = pair if value > best else winner
                    best = max(best, value)
                stale[state] = False
                values[state] = best
                if best > current and beats(
                    best - current, i64(winner), i64(incumbent), rows, values
                ):
                    policy[state] = winner - first
                    switches += 1
                step = max(step, abs(best - old))
                read += i64(indptr[end] - indptr[first])
            if step <= goal:
                break
        largest = max(largest, step)
    return largest, switches, read


def improving_sweep(
    rows: Rows,
    order: Indices,
    values: Floats,
    policy: Ints,
    *,
    starts: Indices | None = None,
    passes: int = 1,
    goal: float = 0.0,
    stale: Any = None,
) -> tuple[float, int]:
    """Improve values and policy in place, solving each action's self-loop exactly.

    Each block `order[starts[b]:starts[b + 1]]` is swept up to `passes` times, until no value moves
    by more than `goal`. A move to a state marked `stale`, and not yet swept, counts as staying put.
    Return the largest change in the blocks' last passes, and the number of switches.
    """
    starts = as_indices(np.array([0, len(order)])) if starts is None else starts
    stale = np.zeros(rows.n_states, dtype=np.bool_) if stale is None else stale
    step, switches, read = _improving_sweep(
        rows.arrays, order, starts, passes, goal, stale, values, policy
    )
    tally.nonzeros += read
    return step, switches
