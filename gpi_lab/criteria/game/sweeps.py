"""A quick guess at a game's solution: Gauss-Seidel sweeps, one component after another."""

from typing import Any

import numpy as np

from gpi_lab.criteria.game.operator import GameOperator
from gpi_lab.graphs.components import Components
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.work import tally

_1 = u64(1)
# A component is left once no value moves by more than this share of the largest.
_SETTLED = 1e-10
# Slower components are left to strategy iteration: after so many sweeps, or entries.
_MOST_SWEEPS, _MOST_WORK = 200, 200_000_000
# Compiled code returns after about this many entries, so that limits and Ctrl-C are heard.
_WORK_PER_CALL = 2_000_000


@kernel(allocates=False, fastmath={"contract"})
def _sweep(
    rows: Any,
    minimises: Any,
    order: Any,
    starts: Any,
    block: int,
    sweeps: int,
    values: Any,
    policy: Any,
) -> tuple[int, int, int]:
    """Go on with a component that has had so many sweeps. Return both anew, and the work."""
    state_ptr, indptr, indices, probs, rewards, _ = rows
    read = 0
    while block < len(starts) - 1 and read < _WORK_PER_CALL:
        step = size = 0.0
        before, sweeps = read, sweeps + 1
        for place in range(starts[block], starts[block + 1]):
            state = order[place]
            first, end = u64(state_ptr[state]), u64(state_ptr[state + _1])
            sign, best, winner = -1.0 if minimises[state] else 1.0, -np.inf, first
            for pair in range(first, end):
                total = rewards[pair]
                for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
                    total += probs[k] * values[indices[k]]
                winner, best = pair if sign * total > best else winner, max(best, sign * total)
            step, size = max(step, abs(sign * best - values[state])), max(size, abs(best))
            values[state], policy[state] = sign * best, winner - first
            read += i64(indptr[end] - indptr[first])
        is_slow = sweeps == _MOST_SWEEPS or sweeps * (read - before) > _MOST_WORK
        if step <= _SETTLED * size or is_slow:
            block, sweeps = block + 1, 0
    return block, sweeps, read


def sweep_components(
    operator: GameOperator, parts: Components, values: Floats, policy: Ints
) -> None:
    """Improve the values and both players' policy in place, at discount 1."""
    block = sweeps = 0
    while block < len(parts.starts) - 1:
        block, sweeps, read = _sweep(
            operator.rows.arrays, operator.minimises, *parts, block, sweeps, values, policy
        )
        tally.nonzeros += read
