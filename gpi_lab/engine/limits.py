"""When a run should stop."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gpi_lab.model.arguments import checked_count


@dataclass(frozen=True)
class Limits:
    """When to stop. A tolerance of None means when the method has nothing left to improve."""

    tolerance: float | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    relative: bool = False


def checked_limits(
    tolerance: Any, max_iterations: Any, time_limit: Any, relative: Any = False
) -> Limits:
    """The stopping rules, from the user's arguments."""
    if tolerance is not None and not (_is_number(tolerance) and 0 < tolerance < math.inf):
        raise ValueError(f"tolerance must be a positive number or None, not {tolerance!r}.")
    if time_limit is not None and not (_is_number(time_limit) and time_limit >= 0):
        raise ValueError(f"time_limit must be a number of seconds or None, not {time_limit!r}.")
    if max_iterations is not None:
        max_iterations = checked_count("max_iterations", max_iterations, least=0)
    if relative not in (True, False):
        raise ValueError(
            f"relative must be True or False, not {relative!r}. Give the number as tolerance."
        )
    tolerance = None if tolerance is None else float(tolerance)
    return Limits(tolerance, max_iterations, time_limit, bool(relative))


def _is_number(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)
