"""Plain evaluation steps, V ← r + γPV, with the error that all states share removed at the end.

Where the chain mixes fast, that shared error is the only slow one, and nothing beats these steps.

References:
    Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
"""

import math
from typing import Protocol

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


class Steps(Protocol):
    """Plain steps under one policy, from some values."""

    def step(self) -> tuple[float, float]:
        """Make one, and return the range of its change."""
        ...

    def noise(self) -> float:
        """The change that rounding leaves."""
        ...

    def values(self, shift: float) -> Floats:
        """The values so far plus `shift`, in an array that was given or in a new one."""
        ...


class ExactSteps:
    """Steps on the values themselves. A chain needs no policy."""

    def __init__(self, rows: Rows, policy: Ints | None, values: Floats) -> None:
        self._rows, self._policy = rows, policy
        self._values, self._spare = values, np.empty_like(values)

    def step(self) -> tuple[float, float]:
        self._values, self._spare = self._spare, self._values
        return policy_step(self._rows, self._policy, self._spare, self._values)

    def noise(self) -> float:
        return 2 * EPSILON * magnitude(self._values)

    def values(self, shift: float) -> Floats:
        self._values += shift
        return self._values


def extrapolate(
    rows: Rows, steps: Steps, goal: float, target: float, patience: int
) -> tuple[Floats, bool, int]:
    """Step until the residual meets `goal`. Give up if `target` is over `patience` steps away.

    Return the values, whether the goal was met, and the steps made.
    """
    history, noise = [], steps.noise()
    while True:
        low, high = steps.step()
        left = spread(rows, low, high)
        history.append(left)
        if len(history) % _WINDOW == 0:
            noise = steps.noise()
        rate = (left / history[-1 - _WINDOW]) ** (1 / _WINDOW) if len(history) > _WINDOW + 1 else 0
        rate = min(rate, rows.discount * max(rows.greatest_sum, 1))
        if left * rows.discount <= max(goal, noise) or (rate > _SLOW_RATE and left < 4 * noise):
            return steps.values(shift(rows, low, high)), True, len(history)
        hopeless = rate > 0 and not (
            rate < 1 and math.log(max((target or noise) / left, EPSILON), rate) < patience
        )
        if hopeless or len(history) > 2 * patience:
            return steps.values(0.0), False, len(history)
