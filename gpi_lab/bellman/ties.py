"""The one rule for ties: an action replaces another only if rounding cannot explain its lead."""

import math
from typing import Any

import numpy as np

from gpi_lab.model.rows import EPSILON, Floats, Rows, frozen
from gpi_lab.runtime.jit import helper, i64, inlined, kernel


@inlined
def noise(pair: Any, indptr: Any, indices: Any, probs: Any, rewards: Any, values: Any) -> float:
    """The rounding error to expect in a pair's action value, from the sizes of its terms."""
    first, end = indptr[pair], indptr[i64(pair) + 1]
    size = 0.0
    for k in range(first, end):
        size += probs[k] * abs(values[indices[k]])
    return EPSILON * (abs(rewards[pair]) + (1 + math.sqrt(end - first) / 2) * size)


@helper
def beats(lead: float, challenger: int, incumbent: int, rows: Any, values: Any) -> bool:
    """Whether one pair's lead over another, in action value, exceeds the noise of both."""
    _, indptr, indices, probs, rewards, _ = rows
    own = noise(challenger, indptr, indices, probs, rewards, values)
    return lead > own + noise(incumbent, indptr, indices, probs, rewards, values)


@inlined
def may_tie(lead: float, best: float, most_noise: float) -> bool:
    """False for a lead so clear that `beats` need not read the rows. See `noise_ceiling`."""
    return lead < most_noise + 4 * EPSILON * abs(best)


def noise_ceiling(rows: Rows, size: float) -> float:
    """More than the noise that values up to `size` cause in any two action values together."""
    return 4 * (rows.widest + 4) * EPSILON * size


@kernel(allocates=False)
def _noises(rows: Any, values: Any, out: Any) -> None:
    _, indptr, indices, probs, rewards, _ = rows
    for pair in range(len(out)):
        out[pair] = noise(pair, indptr, indices, probs, rewards, values)


def noises(rows: Rows, values: Floats) -> Floats:
    """The noise of every pair."""
    out = np.empty(len(rows.rewards))
    _noises(rows.arrays, frozen(values), out)
    return out
