"""Models drawn at random."""

import math
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from gpi_lab.gallery.assembly import (
    check_room,
    counts,
    even_pointers,
    even_rows,
    normalised,
    seeded,
)
from gpi_lab.gallery.grids import GridMDP
from gpi_lab.model.inputs import checked_discount
from gpi_lab.model.mdp import MDP

# Ctrl-C is heard between pieces.
_ENTRIES_AT_ONCE = 1 << 16


def garnet(
    states: int = 200_000,
    actions: int = 10,
    branching: int = 5,
    discount: float = 0.99,
    seed: int = 0,
) -> MDP:
    """A few successors anywhere: it mixes at once, and has no sparse factorisation.

    Each pair draws `branching` successors with replacement, probabilities uniformly from the
    simplex, and a reward uniformly from 0 to 1.

    Returns:
        A model with at most `branching` nonzeros in each row.

    Example:
        >>> mdp = gl.gallery.garnet(states=20, actions=3)
        >>> mdp.n_states, mdp.n_pairs
        (20, 60)

    References:
        Archibald, McKinnon and Thomas, "On the Generation of Markov Decision Processes", Journal of
        the Operational Research Society 46, 1995.
    """
    states, actions, branching = counts(1, states=states, actions=actions, branching=branching)
    rng, pairs = seeded(seed), states * actions
    check_room(pairs, branching, copies=1)
    discount = checked_discount(discount)
    transitions, rewards = _random_rows(rng, pairs, branching, states), rng.random(pairs)
    return MDP(transitions, rewards, even_pointers(states, actions), discount=discount, copy=False)


def _random_rows(rng: np.random.Generator, pairs: int, width: int, states: int) -> sp.csr_array:
    """Garnet's rows. They are drawn in pieces, but are the same as from two whole draws."""
    n_pieces = min(math.ceil(pairs * width / _ENTRIES_AT_ONCE), pairs)
    pieces = list(pairwise(pairs * piece // n_pieces for piece in range(n_pieces + 1)))
    successors = np.empty((pairs, width), np.int32)
    for first, end in pieces:
        successors[first:end] = rng.integers(states, size=(end - first, width), dtype=np.int32)

    # Repeated successors merge, so the finished rows fit where the drawn ones were.
    indices, probs = successors.reshape(-1), np.empty(successors.size)
    indptr = np.zeros(pairs + 1, np.int32)
    for first, end in pieces:
        chances = rng.dirichlet([1.0] * width, end - first)
        rows = even_rows(successors[first:end].copy(), chances, states)
        indptr[first : end + 1] = indptr[first] + rows.indptr
        entries = slice(indptr[first], indptr[end])
        indices[entries], probs[entries] = rows.indices, rows.data
    return sp.csr_array((probs, indices, indptr), shape=(pairs, states))


def dense_random(
    states: int = 500, actions: int = 100, discount: float = 0.9, seed: int = 0
) -> MDP:
    """Full rows and many actions, like the models in the experiments of the GPI paper.

    Weights and rewards are uniform from 0 to 1, and each row is divided by its sum.

    Returns:
        A model with `states` nonzeros in each row.

    Example:
        >>> mdp = gl.gallery.dense_random(states=4, actions=3)
        >>> mdp.n_states, mdp.n_pairs
        (4, 12)

    References:
        Wu and De Loera, "Geometric Policy Iteration for Markov Decision Processes", KDD, 2022.
    """
    states, actions = counts(1, states=states, actions=actions)
    rng, pairs = seeded(seed), states * actions
    check_room(pairs, states)
    transitions = even_rows(np.arange(states), normalised(rng.random((pairs, states))), states)
    return MDP(transitions, rng.random(pairs), even_pointers(states, actions), discount=discount)


def deterministic_graph(
    states: int = 250_000, actions: int = 6, discount: float = 0.999, seed: int = 0
) -> MDP:
    """Walk between neighbouring points of a plane: no chance, and long routes to the best cycles.

    The states are random points of a square, in no spatial order. Action k goes to the (k + 1)-th
    nearest point, for a reward drawn uniformly from 0 to 1.

    Returns:
        A model with one nonzero in each row.

    Example:
        >>> mdp = gl.gallery.deterministic_graph(states=20, actions=3)
        >>> mdp.n_states, mdp.n_pairs
        (20, 60)
    """
    from scipy.spatial import KDTree

    (actions,) = counts(1, actions=actions)
    (states,) = counts(actions + 1, states=states)
    rng = seeded(seed)
    check_room(states * actions, 1)
    points = rng.random((states, 2))
    _, nearest = KDTree(points).query(points, k=actions + 1)
    transitions = even_rows(nearest[:, 1:, None], 1.0, states)
    rewards = rng.random(states * actions)
    return MDP(transitions, rewards, even_pointers(states, actions), discount=discount)


def layered(
    layers: int = 500,
    width: int = 400,
    actions: int = 4,
    branching: int = 4,
    discount: float = 0.999,
    seed: int = 0,
) -> MDP:
    """Stages that are each passed once: acyclic, so one sweep in the right order solves it.

    Each pair draws `branching` successors in the next layer, and a normal reward. The states of
    the last layer stay put and earn nothing.

    Returns:
        A model with `layers * width` states.

    Example:
        >>> mdp = gl.gallery.layered(layers=3, width=5)
        >>> mdp.n_states, mdp.n_pairs
        (15, 60)
    """
    layers, width, actions, branching = counts(
        1, layers=layers, width=width, actions=actions, branching=branching
    )
    rng, states = seeded(seed), layers * width
    check_room(states * actions, branching)
    layer, place = np.divmod(np.arange(states, dtype=np.int32), width)
    successors = rng.integers(width, size=(states, actions, branching), dtype=np.int32)
    successors += ((layer + 1) * width)[:, None, None]
    chances = rng.dirichlet([1.0] * branching, (states, actions))
    rewards = rng.normal(size=(states, actions))
    last = slice(states - width, states)
    successors[last], rewards[last] = np.arange(states)[last, None, None], 0
    chances[last] = np.arange(branching) == 0
    return GridMDP(
        even_rows(successors, chances, states),
        rewards.ravel(),
        even_pointers(states, actions),
        discount=discount,
        axes={"layer": layer, "place": place},
    )
