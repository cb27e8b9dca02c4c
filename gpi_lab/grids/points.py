"""Find a number among the points of one variable, in compiled code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.runtime.jit import helper

# A number is taken for a point if it misses by this share of the largest point: by rounding alone.
_ROUNDING = 1e-12


def searchable(values: NDArray[Any]) -> tuple[Any, Any, float, float]:
    """The points in order, each one's position among the values, the slack, and points a unit."""
    positions = np.argsort(values)
    points = values[positions].astype(float)
    slack = min(_ROUNDING * np.abs(points).max(), np.diff(points).min(initial=np.inf) / 4)
    if len(points) == 1:  # Searches want an interval.
        return np.repeat(points, 2), np.repeat(positions, 2), float(slack), 0.0
    return points, positions, float(slack), float((len(points) - 1) / (points[-1] - points[0]))


@helper
def interval_of(value: float, points: Any, density: float, last: int) -> int:
    """The interval that holds the value, or the nearest. It is often `last`, or the next."""
    high = len(points) - 1
    if not value > points[0]:
        return 0
    if value >= points[high]:
        return high - 1
    if points[last] <= value:
        if value < points[last + 1]:
            return last
        if value < points[last + 2]:
            return last + 1
    low = min(int((value - points[0]) * density), high - 1)  # Right if the points are even.
    if points[low] > value:
        low, high = 0, low
    elif value < points[low + 1]:
        return low
    while high - low > 1:
        middle = (low + high) // 2
        if points[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@helper
def position_in(value: float, interval: int, points: Any, positions: Any, slack: float) -> int:
    """The position of the interval's end that the value stands for, or -1."""
    if abs(value - points[interval]) <= slack:
        return positions[interval]
    return positions[interval + 1] if abs(value - points[interval + 1]) <= slack else -1


@helper
def fraction_of(value: float, interval: int, points: Any, slack: float) -> float:
    """How far along the interval the value is, or -1 if it is outside."""
    low, high = points[interval], points[interval + 1]
    if abs(value - low) <= slack:
        return 0.0
    if abs(value - high) <= slack:
        return 1.0
    return (value - low) / (high - low) if low < value < high else -1.0
