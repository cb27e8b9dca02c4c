"""Plain evaluation steps, V ← r + γPV, with the error that all states share removed at the end.

Where the chain mixes fast, that shared error is the only slow one, and nothing beats these steps.

References:
    Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
"""

import math

import numpy as np

from gpi_lab.bellman.backup import magnitude, policy_step
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows

# The rate of convergence is measured over this many steps.
_WINDOW = 4
# Near the level of rounding, a rate above this means that nothing more can be gained.
_SLOW_RATE = 0.8


def keeps_constants(rows: Rows) -> bool:
    """Whether adding c to all values adds γc to all action values, as it does if no row leaks."""
    return rows.contracts and not rows.leaks and rows.greatest_sum < 1 + 1e-9


def spread(rows: Rows, low: float, high: float) -> float:
    """The residual that is left of one from `low` to `high`, after the best constant shift."""
    return (high - low) / 2 if keeps_constants(rows) else max(high, -low)


def shift(rows: Rows, low: float, high: float) -> float:
    """That shift, for the values after a step whose change ran from `low` to `high`."""
    return rows.discount / (1 - rows.discount) * (low + high) / 2 if keeps_constants(rows) else 0.0


def extrapolate(
    rows: Rows, policy: Ints | None, values: Floats, goal: float, target: float, patience: int
) -> tuple[Floats, bool, int]:
    """Step until the residual meets `goal`. Give up if `target` is over `patience` steps away.

    Return the values, in `values` or a new array, whether the goal was met, and the steps made.
    """
    spare, history = np.empty_like(values), []
    noise = 2 * EPSILON * magnitude(values)
    while True:
        low, high = policy_step(rows, policy, values, spare)
        values, spare = spare, values
        left = spread(rows, low, high)
        history.append(left)
        if len(history) % _WINDOW == 0:
            noise = 2 * EPSILON * magnitude(values)
        rate = (left / history[-1 - _WINDOW]) ** (1 / _WINDOW) if len(history) > _WINDOW + 1 else 0
        rate = min(rate, rows.discount * max(rows.greatest_sum, 1))
        if left * rows.discount <= max(goal, noise) or (rate > _SLOW_RATE and left < 4 * noise):
            values += shift(rows, low, high)
            return values, True, len(history)
        hopeless = rate > 0 and not (
            rate < 1
            and math.log(max(target, noise, EPSILON * left) / left) / math.log(rate) < patience
        )
        if hopeless or len(history) > 2 * patience:
            return values, False, len(history)
