"""Where a vector lies relative to the value polytope, from the signs of its advantages.

V is the value of a policy exactly when each state has a mixture of actions whose advantage is 0,
that is, when the state's least advantage is at most 0 and its greatest at least 0.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpi_lab.bellman.backup import best_positions
from gpi_lab.geometry.arguments import discounted, owners
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.queries import action_values

# Room for the residual that a stable linear solver leaves in a policy's values.
_ROUNDINGS = 64


@dataclass(frozen=True, eq=False)
class Location:
    """Where a vector lies.

    Attributes:
        kind: `"interior"`, `"boundary"` or `"outside"`.
        states: The positions of the states that put it outside, or else on the boundary.
        signs: The sign of each pair's advantage. They name its cell of the arrangement.
        advantages: Each pair's action value less its state's value, in the model's own units.
    """

    kind: Literal["interior", "boundary", "outside"]
    states: Ints
    signs: NDArray[np.int8]
    advantages: Floats


def locate(mdp: MDP, values: Any, *, tolerance: float | None = None) -> Location:
    """Place a vector inside, on or outside the value polytope, in one pass over the model.

    Args:
        mdp: The model.
        values: An array, a mapping by label or a solution.
        tolerance: Advantages no larger than this count as 0. By default it allows for rounding.

    Returns:
        A `Location`: the verdict, and the states that decide it.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> [gl.geometry.locate(mdp, [value]).kind for value in (4, 6, 7)]
        ['interior', 'boundary', 'outside']
    """
    values = read_values(discounted(mdp), values)
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise ValueError(f"tolerance must be a finite number, at least 0, not {tolerance!r}.")
    advantages = action_values(mdp, values) - values[owners(mdp)]
    slack = rounding_noise(mdp, values) if tolerance is None else tolerance
    signs = (advantages > slack).astype(np.int8) - (advantages < -slack)
    firsts = mdp.state_ptr[:-1]
    # 1 where a state's signs all agree, -1 where they straddle 0, and 0 where they touch it.
    agreement = np.minimum.reduceat(signs, firsts) * np.maximum.reduceat(signs, firsts)
    if agreement.max() > 0:
        return Location("outside", np.flatnonzero(agreement > 0), signs, advantages)
    touching = np.flatnonzero(agreement == 0)
    return Location("boundary" if touching.size else "interior", touching, signs, advantages)


def contains(mdp: MDP, values: Any, *, tolerance: float | None = None) -> bool:
    """Whether some policy, perhaps a mixed one, has these values. Arguments are as in `locate`.

    Returns:
        True in the interior and on the boundary.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.contains(mdp, [4]), gl.geometry.contains(mdp, [7])
        (True, False)
    """
    return locate(mdp, values, tolerance=tolerance).kind != "outside"


def policy_for(mdp: MDP, values: Any, *, tolerance: float | None = None) -> Floats:
    """A policy with these values, as probabilities per pair. Arguments are as in `locate`.

    It mixes at most two actions in a state, and only where no single one will do. Its values are
    within `tolerance / (1 - discount)` of those given.

    Returns:
        A probability for each pair.

    Raises:
        ValueError: If no policy has these values.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.policy_for(mdp, [5])
        array([0.25, 0.75])
    """
    values = read_values(discounted(mdp), values)
    where = locate(mdp, values, tolerance=tolerance)
    if where.kind == "outside":
        raise ValueError(_why_outside(mdp, where))
    advantages, firsts = where.advantages, mdp.state_ptr[:-1]
    nearest, above, below = (
        firsts + best_positions(view(mdp).rows, np.where(allowed, -np.abs(advantages), -np.inf))
        for allowed in (True, advantages > 0, advantages < 0)
    )
    noise = np.minimum(rounding_noise(mdp, values), np.inf if tolerance is None else tolerance)
    mixes = (advantages[above] > 0) & (advantages[below] < 0)
    mixes &= np.abs(advantages[nearest]) > noise[nearest]
    above, below = above[mixes], below[mixes]
    spread = advantages[above] - advantages[below]
    policy = np.zeros(mdp.n_pairs)
    policy[nearest[~mixes]] = 1
    policy[above] = -advantages[below] / spread
    policy[below] = advantages[above] / spread
    return policy


def rounding_noise(mdp: MDP, values: Floats) -> Floats:
    """For each pair, the advantage that rounding alone can explain."""
    roundings = _ROUNDINGS + np.diff(mdp.transitions.indptr)
    return EPSILON * roundings * (np.abs(values).max() + np.abs(mdp.rewards))


def _why_outside(mdp: MDP, where: Location) -> str:
    misses = np.minimum.reduceat(np.abs(where.advantages), mdp.state_ptr[:-1])
    state = int(where.states[np.argmax(misses[where.states])])
    side = "below" if where.signs[mdp.state_ptr[state]] > 0 else "above"
    return (
        f"No policy has these values: that of state {mdp.state_labels[state]!r} is {side} all its "
        f"action values, by {misses[state]:.3g} ({len(where.states):,} of {mdp.n_states:,} states "
        "are off). If the values are approximate, pass a tolerance larger than that."
    )
