"""Keep small values accurate beside huge ones.

A switch adds to the values, so one that takes a state from -1e20 to -40 leaves it with an error of
thousands. A column of Q that should be 0 somewhere, but for rounding, does the same to others.
Refinement repairs both, if it leaves out the residuals of huge values, which are only their noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows
from gpi_lab.resolvent.corrections import residuals
from gpi_lab.resolvent.pointers import at
from gpi_lab.resolvent.switching import noise, table_of
from gpi_lab.runtime.jit import kernel

# A state is off if its residual is more than this many roundings of its own terms.
_ROUNDINGS = 256
# Each round gains some ten digits, and float64 spans about 600.
_MOST_ROUNDS = 64


def least_scale(rows: Rows) -> float:
    """The size below which a value counts as 0: that of the smallest reward, and at most 1."""
    return _least_size(rows.rewards)


def may_spoil(gain: float, values: Floats, scale: float) -> bool:
    """Whether one rounding of a switch's gain is too much for some value after it."""
    threatened = abs(gain) / _ROUNDINGS - scale
    return threatened > 0 and bool(np.abs(values).min() < threatened)


def refine_small_values(
    arrays: Any,
    pairs: Ints,
    values: Floats,
    residual: Floats,
    scale: float,
    times_q: Callable[[Floats], Floats],
) -> int:
    """Correct values with this residual until each is right for its size. Returns the rounds."""
    for rounds in range(_MOST_ROUNDS):
        if not _drop_noise(arrays, pairs, values, residual, scale):
            return rounds
        values += times_q(residual)
        residuals(arrays, pairs, values, residual)
    return _MOST_ROUNDS


@kernel(allocates=False)
def _least_size(rewards: Floats) -> float:
    least = 1.0
    for reward in rewards:
        if 0.0 < abs(reward) < least:
            least = abs(reward)
    return least


@kernel(allocates=False)
def _drop_noise(arrays: Any, pairs: Ints, values: Floats, residual: Floats, scale: float) -> bool:
    """Set the residual to 0 in the states that are well within bounds. Returns if any is off."""
    table, any_off = table_of(arrays, len(values)), False
    for state in range(len(values)):
        size = abs(residual[state])
        allowed = _ROUNDINGS * EPSILON * (abs(values[state]) + scale)
        if 2 * size > allowed:
            allowed += _ROUNDINGS * noise(table, pairs[state], at(values, 0))
        if 2 * size <= allowed:
            residual[state] = 0.0
        any_off |= size > allowed
    return any_off
