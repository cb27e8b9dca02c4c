"""The residual TV - V in twice the working precision, for when rounding dominates the bound."""

from typing import Any

import numpy as np

from gpi_lab.bellman.backup import Backup, extent, future_ceiling
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows, frozen
from gpi_lab.runtime.error_free import fma, two_sum
from gpi_lab.runtime.jit import i64, inlined, kernel
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally


@inlined
def _advantage(pair: Any, own: float, rows: Any, values: Any) -> float:
    """r + γPV - own, for one pair."""
    _, indptr, indices, probs, rewards, discount = rows
    total, lost = 0.0, 0.0
    for k in range(indptr[pair], indptr[pair + 1]):
        product = probs[k] * values[indices[k]]
        total, error = two_sum(total, product)
        lost += error + fma(probs[k], values[indices[k]], -product)
    future = discount * total
    lost = discount * lost + fma(discount, total, -future)
    change, first_error = two_sum(future, -own)
    advantage, second_error = two_sum(change, rewards[pair])
    return advantage + (lost + first_error + second_error)


@kernel(allocates=False)
def _best_advantages(
    start: int, stop: int, rows: Any, values: Any, ceiling: float, policy: Any, out: Any
) -> tuple[float, float, float]:
    state_ptr, _, _, _, rewards, _ = rows
    low, high, policy_low = np.inf, -np.inf, np.inf
    for state in range(start, stop):
        first, count = i64(state_ptr[state]), i64(state_ptr[state + 1] - state_ptr[state])
        best = -np.inf
        for offset in range(count):
            pair = first + (policy[state] + offset) % count
            reach = rewards[pair] + ceiling
            if reach - values[state] + 4 * EPSILON * (abs(reach) + abs(values[state])) < best:
                continue
            advantage = _advantage(pair, values[state], rows, values)
            best = max(best, advantage)
            if offset == 0:
                policy_low = min(policy_low, advantage)
        out[state] = best
        low, high = min(low, best), max(high, best)
    return low, high, policy_low


@kernel(allocates=False)
def _all_advantages(start: int, stop: int, rows: Any, values: Any, out: Any) -> None:
    state_ptr = rows[0]
    for state in range(start, stop):
        for pair in range(i64(state_ptr[state]), i64(state_ptr[state + 1])):
            out[pair] = _advantage(pair, values[state], rows, values)


def exact_advantages(rows: Rows, values: Floats) -> Floats:
    """r + γPV - V for each pair, within `residual_error` and an ulp of its exact value."""
    out = np.empty(len(rows.rewards))
    over_ranges(
        _all_advantages, rows.n_states, 4 * len(rows.probs), rows.arrays, frozen(values), out
    )
    tally.nonzeros += len(rows.probs)
    return out


def exact_residual(rows: Rows, values: Floats, policy: Ints, out: Floats) -> Backup:
    """Write TV - V to `out`, each entry within `residual_error` and an ulp of its exact value."""
    values = frozen(values)
    ceiling = future_ceiling(rows, *extent(values))
    arguments = rows.arrays, values, ceiling, policy, out
    parts = over_ranges(_best_advantages, rows.n_states, 4 * len(rows.probs), *arguments)
    lows, highs, policy_lows = zip(*parts, strict=True)
    tally.nonzeros += len(rows.probs)
    return Backup(min(lows), max(highs), min(policy_lows), 0)


def residual_error(rows: Rows, size: float) -> float:
    """The error of compensated summation (Ogita, Rump and Oishi), for values up to `size`."""
    return 4 * ((rows.widest + 4) * EPSILON) ** 2 * size
