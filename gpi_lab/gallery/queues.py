"""Networks of queues, in which at most one event happens in a step."""

import numpy as np

from gpi_lab.gallery.assembly import check_between, check_room, counts, even_pointers, even_rows
from gpi_lab.gallery.grids import GridMDP
from gpi_lab.model.mdp import MDP

_SLOW, _FAST = 0.1, 0.35


def tandem_queue(capacity: int = 300, arrival: float = 0.2, discount: float = 0.9995) -> MDP:
    """Set the speed of two servers in a row: slow diffusion in two dimensions.

    The state is the length of both queues. Actions 0 to 3 run the servers slow-slow, slow-fast,
    fast-slow and fast-fast. Waiting jobs cost, and so does speed.

    Returns:
        A model with `(capacity + 1) ** 2` states.

    Example:
        >>> mdp = gl.gallery.tandem_queue(capacity=3)
        >>> mdp.n_states, mdp.n_pairs
        (16, 64)
    """
    (capacity,) = counts(1, capacity=capacity)
    check_between(0, 0.3, arrival=arrival)
    side = capacity + 1
    check_room(4 * side**2, 4)
    state = np.arange(side**2)
    first, second = np.divmod(state, side)
    arrives = side * (first < capacity)
    passes = (1 - side) * ((first > 0) & (second < capacity))
    leaves = -1 * (second > 0)
    successors = state[:, None] + np.column_stack([arrives, passes, leaves, 0 * state])
    front, back = np.repeat([_SLOW, _FAST], 2), np.tile([_SLOW, _FAST], 2)
    idle = np.maximum(1 - arrival - front - back, 0)
    chances = np.column_stack([[arrival] * 4, front, back, idle])
    waiting = -(first + 1.5 * second) / capacity
    return GridMDP(
        even_rows(successors[:, None], chances, len(state)),
        (waiting[:, None] - front**2 - 1.3 * back**2).ravel(),
        even_pointers(len(state), 4),
        discount=discount,
        axes={"first": first, "second": second},
    )


def reentrant_line(capacity: int = 49, arrival: float = 0.14, discount: float = 0.999) -> MDP:
    """Schedule a line whose jobs visit one machine twice: diffusion in three dimensions.

    Jobs pass three queues, and one machine serves both the first and the third. Actions 0 and 1
    put it on the first, 2 and 3 on the third; the odd ones run the second queue's machine fast.
    Waiting jobs cost, more at each stage, and so do speed and a job that is turned away.

    Returns:
        A model with `(capacity + 1) ** 3` states.

    Example:
        >>> mdp = gl.gallery.reentrant_line(capacity=2)
        >>> mdp.n_states, mdp.n_pairs
        (27, 108)
    """
    (capacity,) = counts(1, capacity=capacity)
    check_between(0, 0.3, arrival=arrival)
    side = capacity + 1
    check_room(4 * side**3, 4)
    state = np.arange(side**3)
    first, second, third = np.unravel_index(state, (side,) * 3)
    moves = np.zeros((len(state), 4, 4), dtype=np.int32)
    moves[:, :, 0] = (side**2 * (first < capacity))[:, None]
    moves[:, :2, 1] = ((side - side**2) * ((first > 0) & (second < capacity)))[:, None]
    moves[:, 2:, 1] = (-1 * (third > 0))[:, None]
    moves[:, :, 2] = ((1 - side) * ((second > 0) & (third < capacity)))[:, None]
    moves += state[:, None, None]
    middle = np.tile([_SLOW, _FAST], 2)
    idle = np.maximum(1 - arrival - _FAST - middle, 0)
    chances = np.column_stack([[arrival] * 4, [_FAST] * 4, middle, idle])
    costs = (first + 1.25 * second + 1.5 * third) / capacity + 10 * arrival * (first == capacity)
    return GridMDP(
        even_rows(moves, chances, len(state)),
        -(costs[:, None] + 2 * middle**2).ravel(),
        even_pointers(len(state), 4),
        discount=discount,
        axes={"first": first, "second": second, "third": third},
    )
