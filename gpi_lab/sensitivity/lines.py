"""Under a fixed policy, each pair's advantage is a line in t, for rewards + t × direction."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import action_values, magnitude
from gpi_lab.engine.status import ConvergenceWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows, frozen
from gpi_lab.model.view import assembled, view
from gpi_lab.solving import solve

# An advantage counts if it exceeds so many roundings of its terms. A longer horizon needs more.
_LEAST_ROUNDINGS, _MOST_ROUNDINGS = 128, 2**14
_ROUNDINGS_PER_STEP = 0.5


class Advantages(NamedTuple):
    """A policy's values for some rewards, with each pair's advantage and the noise in that."""

    values: Floats
    amounts: Floats
    noise: Floats


def relative_noise(discount: float) -> float:
    """The share of an advantage's terms that rounding may account for."""
    roundings = _ROUNDINGS_PER_STEP / (1 - discount)
    return EPSILON * min(max(roundings, _LEAST_ROUNDINGS), _MOST_ROUNDINGS)


def advantages(
    rows: Rows, rewards: Floats, pairs: Ints, times_q: Callable[[Floats], Floats]
) -> Advantages:
    """Evaluate the chosen pairs, with one round of refinement, and compare the others with them."""
    rows, counts = rows._replace(rewards=frozen(rewards)), np.diff(rows.state_ptr)
    values = times_q(rewards[pairs])
    values += times_q(action_values(rows, values)[pairs] - values)
    worth = action_values(rows, values)
    sizes = action_values(rows._replace(rewards=frozen(np.abs(rewards))), np.abs(values))
    # A value that should be 0 can hold what rounding left of the largest, once refined.
    share = relative_noise(rows.discount)
    sizes += np.repeat(sizes[pairs], counts) + share * magnitude(values) + TINY / share
    return Advantages(values, worth - np.repeat(worth[pairs], counts), share * sizes)


def solve_for(mdp: MDP, rewards: Floats, accuracy: float, **options: Any) -> Any:
    """Maximise other rewards, to within `accuracy` or as near to it as float64 allows."""
    inside = view(mdp)
    rows = inside.rows._replace(rewards=frozen(rewards))
    model = assembled(inside._replace(rows=rows, sign=1.0), ending=mdp.ending)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Callers read the bound.
        return solve(model, tolerance=accuracy or None, **options)
