"""The hyperplanes where one pair's advantage is 0, and the LP's region that they bound."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.geometry import convex
from gpi_lab.geometry.arguments import discounted, owners
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import Floats
from gpi_lab.model.view import view


class Hyperplanes(NamedTuple):
    """One hyperplane per pair: `normals @ V == offsets`. The advantage is `offsets - normals @ V`.

    The LP's region is `normals @ V >= offsets` for rewards, and `<=` for costs.
    """

    normals: sp.csr_array
    offsets: Floats


def hyperplanes(mdp: MDP) -> Hyperplanes:
    """The arrangement of a model of any size.

    Returns:
        A normal and an offset for each pair.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.hyperplanes(mdp).offsets
        array([1., 3.])
    """
    parts = np.ones(discounted(mdp).n_pairs), owners(mdp), np.arange(mdp.n_pairs + 1)
    own_state = sp.csr_array(parts, shape=mdp.transitions.shape)
    return Hyperplanes(own_state - mdp.discount * mdp.transitions, mdp.rewards)


def lp_region(mdp: MDP, lower: Any, upper: Any) -> Floats:
    """The vertices of the LP's region within the box from `lower` to `upper`, one a row.

    The region is unbounded, hence the box. For two states the vertices go anticlockwise. There
    are none if the box misses the region's interior. The limit is 6 states.

    Returns:
        An array of vertices × states.

    Example:
        >>> mdp = gl.gallery.forest(states=2)
        >>> gl.geometry.lp_region(mdp, [0, 0], [50, 50]).round(1).tolist()
        [[32.4, 36.4], [44.7, 42.2], [50.0, 47.0], [50.0, 50.0], [44.5, 50.0]]
    """
    n = discounted(mdp).n_states
    if n > convex.MOST_DIMENSIONS:
        raise ValueError(
            f"Vertices are listed for up to {convex.MOST_DIMENSIONS} states, but the model has "
            f"{n:,}. Take an affine_slice, or use the inequalities from hyperplanes."
        )
    lower, upper = read_values(mdp, lower), read_values(mdp, upper)
    if not (lower < upper).all():
        raise ValueError(f"lower must be below upper in every state, but {lower} is not: {upper}.")
    centre, radius = (lower + upper) / 2, (upper - lower) / 2
    normals, offsets = hyperplanes(mdp)
    rows = view(mdp).sign * np.column_stack(
        [-normals.toarray() * radius, offsets - normals @ centre]
    )
    body = convex.intersect(np.vstack([convex.cube(n).halfspaces, convex.unit_rows(rows)]))
    if body is None:
        return np.empty((0, n))
    return centre + radius * convex.anticlockwise(body.vertices)
