"""Steering a robot, a pendulum, an epidemic and a forest."""

import math

import numpy as np

from gpi_lab.gallery.assembly import (
    check_between,
    check_room,
    counts,
    even_pointers,
    even_rows,
    normalised,
    seeded,
)
from gpi_lab.gallery.grids import GridMDP
from gpi_lab.gallery.renumbering import shuffled
from gpi_lab.model.mdp import MDP

# Steps in row and column: up, right, down, left.
_HEADINGS = np.array([[-1, 0], [0, 1], [1, 0], [0, -1]])


def maze(
    side: int = 400, walls: float = 0.2, slip: float = 0.2, discount: float = 0.999, seed: int = 0
) -> MDP:
    """Find the centre of a slippery maze: values travel far, and many actions tie.

    Each cell of a square is a wall with probability `walls`. Actions 0 to 3 head up, right, down
    and left, and veer to either side with probability `slip` in all. Every step outside the goal
    has reward -1.

    Returns:
        A model with a state for each open cell.

    Example:
        >>> mdp = gl.gallery.maze(side=5, walls=0)
        >>> mdp.n_states, mdp.n_pairs
        (25, 100)
    """
    (side,) = counts(2, side=side)
    check_between(0, 1, walls=walls, slip=slip)
    check_room(4 * side * side, 3)
    # A border of walls spares any test for the edge.
    is_open = np.zeros((side + 2, side + 2), dtype=bool)
    is_open[1:-1, 1:-1] = seeded(seed).random((side, side)) >= walls
    centre = side // 2
    is_open[centre - 1 : centre + 2, centre - 1 : centre + 2] = True
    row, column = is_open.nonzero()
    states = np.arange(len(row), dtype=np.int32)
    state_at = np.full(is_open.shape, -1, dtype=np.int32)
    state_at[row, column] = states

    ahead = state_at[row[:, None] + _HEADINGS[:, 0], column[:, None] + _HEADINGS[:, 1]]
    is_goal = (states == state_at[centre, centre])[:, None]
    ahead = np.where((ahead < 0) | is_goal, states[:, None], ahead)
    veers = [[heading, heading - 1, (heading + 1) % 4] for heading in range(4)]
    return GridMDP(
        even_rows(ahead[:, veers], [1 - slip, slip / 2, slip / 2], len(states)),
        np.where(is_goal, 0.0, -1.0).repeat(4),
        even_pointers(len(states), 4),
        discount=discount,
        # In the smallest mazes, the clearing around the goal reaches into the border.
        axes={"row": row - min(row.min(), 1), "column": column - min(column.min(), 1)},
    )


def shuffled_maze(
    side: int = 400, walls: float = 0.2, slip: float = 0.2, discount: float = 0.999, seed: int = 0
) -> MDP:
    """The maze with its states in random order, so that neighbours lie far apart in memory.

    Returns:
        The model of `maze`, renumbered.

    Example:
        >>> mdp = gl.gallery.shuffled_maze(side=5, walls=0)
        >>> mdp.n_states, mdp.n_pairs
        (25, 100)
    """
    return shuffled(maze(side, walls, slip, discount, seed))


def pendulum(
    angles: int = 300, speeds: int = 301, torques: int = 9, discount: float = 0.995
) -> MDP:
    """Swing a pendulum up with a weak motor: a flow on a cylinder, with hardly any diffusion.

    Angles run from -π up to π, with 0 upright, speeds from -8 to 8 and torques from -2 to 2. Each
    step of 0.05 s is spread bilinearly over four points of the grid, and costs the square of the
    angle, plus 0.1 of the speed's and 0.001 of the torque's.

    Returns:
        A model with `angles * speeds` states.

    Example:
        >>> mdp = gl.gallery.pendulum(angles=8, speeds=5, torques=3)
        >>> mdp.n_states, mdp.n_pairs
        (40, 120)
    """
    angles, speeds, torques = counts(2, angles=angles, speeds=speeds, torques=torques)
    states = angles * speeds
    check_room(states * torques, 4)
    step, top_speed = 0.05, 8.0
    angle = np.linspace(-np.pi, np.pi, angles, endpoint=False)[:, None, None]
    speed = np.linspace(-top_speed, top_speed, speeds)[:, None]
    torque = np.linspace(-2.0, 2.0, torques)
    new_speed = (speed + step * (15 * np.sin(angle) + 3 * torque)).clip(-top_speed, top_speed)
    # Where the step lands, in cells of the grid.
    around = (angle + step * new_speed + np.pi) / (2 * np.pi) * angles
    along = (new_speed + top_speed) / (2 * top_speed) * (speeds - 1)
    left, low = np.floor(around), np.minimum(np.floor(along), speeds - 2)

    successors = np.empty((*around.shape, 4), dtype=np.int32)
    chances = np.empty(successors.shape)
    for corner, (right, up) in enumerate(np.ndindex(2, 2)):
        successors[..., corner] = (left + right) % angles * speeds + low + up
        chances[..., corner] = (1 - abs(around - left - right)) * (1 - abs(along - low - up))
    return GridMDP(
        even_rows(successors, chances, states),
        -(angle**2 + 0.1 * speed**2 + 0.001 * torque**2).ravel(),
        even_pointers(states, torques),
        discount=discount,
        axes=dict(zip(("angle", "speed"), np.divmod(np.arange(states), speeds), strict=True)),
    )


def epidemic(
    population: int = 3000,
    levels: int = 8,
    contacts: float = 0.3,
    recovery: float = 0.1,
    discount: float = 0.999,
) -> MDP:
    """Restrict contacts during an epidemic: wide, bell-shaped rows that all differ.

    The state is the number of people who are ill, and recovery gives no immunity. The `levels`
    actions cut `contacts` by 0 to 80%, at a cost. Illness costs too, and more once it affects a
    fifth of the people. The next state is binomial, without its tails beyond a billionth of the
    likeliest outcome.

    Returns:
        A model with `population + 1` states.

    Example:
        >>> mdp = gl.gallery.epidemic(population=20, levels=3)
        >>> mdp.n_states, mdp.n_pairs
        (21, 63)
    """
    from scipy.special import gammaln, xlog1py, xlogy

    (population,), (levels,) = counts(1, population=population), counts(2, levels=levels)
    check_between(0, math.inf, contacts=contacts)
    check_between(0, 1, recovery=recovery)
    states = population + 1
    width = min(7 * math.isqrt(population) + 20, states)
    check_room(states * levels, 2 * width)
    share, cut = np.linspace(0, 1, states)[:, None], np.linspace(0, 0.8, levels)
    # A few cases always arrive from outside.
    infection = -np.expm1(-contacts * (1 - cut) * share - 0.001)
    risk = (share * (1 - recovery) + (1 - share) * infection).clip(0, 1)[..., None]

    first = np.rint(population * risk - width / 2).clip(0, states - width).astype(np.int32)
    ill = first + np.arange(width, dtype=np.int32)
    log_factorials = gammaln(np.arange(states) + 1)
    weights = xlogy(ill, risk)
    weights += xlog1py(population - ill, -risk)
    weights -= (log_factorials + log_factorials[::-1])[ill]
    weights -= weights.max(axis=2, keepdims=True)
    np.exp(weights, out=weights)
    weights[weights < 1e-9] = 0
    return MDP(
        even_rows(ill, normalised(weights), states),
        -(share + 4 * np.maximum(share - 0.2, 0) + 2 * cut**2).ravel(),
        even_pointers(states, levels),
        discount=discount,
    )


def forest(
    states: int = 3,
    wait_reward: float = 4.0,
    cut_reward: float = 2.0,
    fire: float = 0.1,
    discount: float = 0.9,
) -> MDP:
    """Cut a forest or let it age: the small example of the MDP toolboxes.

    The state is the forest's age. A fire or a cut returns it to 0. At the greatest age, "wait"
    earns `wait_reward` and "cut" earns `cut_reward`. A younger cut earns 1, and 0 at age 0.

    Returns:
        A model with a state for each age.

    Example:
        >>> gl.solve(gl.gallery.forest()).values.round(3)
        array([26.244, 29.484, 33.484])
    """
    (states,) = counts(2, states=states)
    check_between(-math.inf, math.inf, wait_reward=wait_reward, cut_reward=cut_reward)
    check_between(0, 1, fire=fire)
    check_room(2 * states, 2)
    successors = np.zeros((states, 2, 2), dtype=np.int32)
    successors[:, 0, 1] = np.arange(1, states + 1).clip(max=states - 1)
    rewards = np.zeros((states, 2))
    rewards[1:, 1] = 1
    rewards[-1] = wait_reward, cut_reward
    return MDP(
        even_rows(successors, [[fire, 1 - fire], [1, 0]], states),
        rewards.ravel(),
        even_pointers(states, 2),
        discount=discount,
        action_labels=["wait", "cut"],
    )
