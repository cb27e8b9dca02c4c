"""Check the arguments of `solve` before any work starts."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.engine.driver import Limits
from gpi_lab.engine.protocol import Iterate, Method
from gpi_lab.model.arguments import checked_count
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_positions


def method_name(method: Method) -> str:
    """What to call a method in a result."""
    return str(getattr(method, "name", type(method).__name__))


def checked_limits(tolerance: Any, max_iterations: Any, time_limit: Any) -> Limits:
    """The stopping rules."""
    if tolerance is not None and not (_is_number(tolerance) and 0 < tolerance < math.inf):
        raise ValueError(f"tolerance must be a positive number or None, not {tolerance!r}.")
    if time_limit is not None and not (_is_number(time_limit) and time_limit >= 0):
        raise ValueError(f"time_limit must be a number of seconds or None, not {time_limit!r}.")
    if max_iterations is not None:
        max_iterations = checked_count("max_iterations", max_iterations, least=0)
    return Limits(None if tolerance is None else float(tolerance), max_iterations, time_limit)


def checked_iterates(method: Method, mdp: MDP, iterates: Iterator[Any]) -> Iterator[Iterate]:
    """Pass a method's iterates on. A user's are checked first, since kernels trust their input."""
    if type(method).__module__.startswith("gpi_lab."):
        yield from iterates
        return
    for iterate in iterates:
        if not isinstance(iterate, Iterate):
            raise TypeError(
                f"{method_name(method)} must yield gpi_lab.solvers.Iterate, "
                f"not {type(iterate).__name__}."
            )
        iterate.values = np.array(iterate.values, dtype=float)
        if iterate.values.shape != (mdp.n_states,):
            raise ValueError(
                f"{method_name(method)} yielded values of shape {iterate.values.shape} "
                f"for {mdp.n_states} states."
            )
        if iterate.policy is not None:
            iterate.policy = read_positions(mdp, iterate.policy)
        yield iterate


def _is_number(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)
