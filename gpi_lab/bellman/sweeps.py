"""In-place sweeps: each state's backup sees the new values of the states before it."""

from typing import Any

import numpy as np

from gpi_lab.bellman.backup import typical_noise
from gpi_lab.model.rows import Floats, Indices, Ints, Rows, as_indices
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.prefetch import AHEAD, prefetch
from gpi_lab.runtime.threads import in_halves
from gpi_lab.runtime.work import tally

_1, _AHEAD = u64(1), u64(AHEAD)
_ONE_BLOCK = as_indices(np.empty(0))


@kernel(allocates=False)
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


@kernel(allocates=False, fastmath={"contract"})
def _improving_sweep(
    start: int,
    stop: int,
    values: Any,
    rows: Any,
    order: Any,
    starts: Any,
    settings: Any,
    policy: Any,
) -> tuple[int, int]:
    state_ptr, indptr, indices, probs, rewards, discount = rows
    passes, goal, noise, unswept = settings
    switches, read, last = 0, 0, u64(len(order) - 1)
    for block in range(max(len(starts) - 1, 1)):
        if len(starts):
            start, stop = i64(starts[block]), i64(starts[block + 1])
        for _ in range(passes if stop - start > 1 else 1):
            is_settled = True
            for place in range(u64(start), u64(stop)):
                state, soon = order[place], order[min(place + _AHEAD, last)]
                first, end = u64(state_ptr[state]), u64(state_ptr[state + _1])
                best, current, winner = -np.inf, -np.inf, first
                incumbent, k = first + u64(policy[state]), u64(indptr[first])
                ahead = indptr[state_ptr[soon]] - k
                for pair in range(first, end):
                    prefetch(probs, k + ahead)
                    prefetch(indices, k + ahead)
                    total, stays, row_end = 0.0, 0.0, u64(indptr[pair + _1])
                    while k < row_end:
                        if u64(indices[k]) - u64(state) <= u64(unswept):
                            stays += probs[k]
                        else:
                            total += probs[k] * values[indices[k]]
                        k += _1
                    value = (rewards[pair] + discount * total) / (1 - discount * stays)
                    current = value if pair == incumbent else current
                    winner = pair if value > best else winner
                    best = max(best, value)
                is_clear = best - current > noise * (abs(best) + abs(rewards[incumbent]))
                policy[state] = (winner if is_clear else incumbent) - first
                switches += is_clear
                is_settled &= abs(best - values[state]) <= goal
                values[state] = best
                read += i64(k - indptr[first])
            if is_settled:
                break
    return switches, read


def improving_sweep(
    rows: Rows,
    order: Indices,
    values: Floats,
    policy: Ints,
    *,
    starts: Indices = _ONE_BLOCK,
    passes: int = 1,
    goal: float = 0.0,
    ignores_later: bool = False,
) -> int:
    """Improve values and policy in place, solving each self-loop exactly. Return the switches.

    Each block `order[starts[b]:starts[b + 1]]` is swept up to `passes` times, until no value moves
    by more than `goal`. With `ignores_later`, a move to a higher number counts as staying put.
    """
    settings = passes, float(goal), 2 * typical_noise(rows, 1.0), ignores_later * rows.n_states
    arguments = values, rows.arrays, order, starts, settings, policy
    switches, read = _improving_sweep(0, len(order), *arguments)
    tally.nonzeros += read
    return int(switches)


def improving_halves(rows: Rows, order: Indices, values: Floats, policy: Ints) -> int:
    """The same for the rising or the falling order, with its two halves swept side by side."""
    n, settings = rows.n_states, (1, 0.0, 2 * typical_noise(rows, 1.0), 0)

    def sweep(start: int, stop: int, own_values: Floats) -> Any:
        places = (n - stop, n - start) if order[0] else (start, stop)
        return _improving_sweep(
            *places, own_values, rows.arrays, order, _ONE_BLOCK, settings, policy
        )

    switches, read = map(sum, zip(*in_halves(sweep, values, len(rows.probs)), strict=True))
    tally.nonzeros += read
    return switches
