"""Tell which axes of a tensor the user may have meant, where those that were named do not fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Ints
from gpi_lab.model.validation import RESCALED_AT_MOST

# By the axis of the actions.
LAYOUTS = {0: "P[a, s, s']", 1: "P[s, a, s']", 2: "P[s, s', a]"}


def fits(shape: tuple[int, ...], action_axis: int) -> bool:
    """Whether the other two axes of this shape can both be the states."""
    return len(shape) == 3 and len({*shape[:action_axis], *shape[action_axis + 1 :]}) == 1


def other_layouts(shape: tuple[int, ...], action_axis: int) -> str:
    """Name the call for each other layout that has this shape."""
    return " ".join(_call(axis) for axis in LAYOUTS if axis != action_axis and fits(shape, axis))


@contextmanager
def suggesting_layout(matrix: sp.csr_array, action_axis: int) -> Iterator[None]:
    """Where the shape fits but the sums do not, they may fit along another axis.

    `matrix` has a row for each state and action. Rescaling it would solve another model.
    """
    try:
        yield
    except InvalidModelError as error:
        advice = _advice(matrix, action_axis) if error.pair is not None else ""
        if not advice:
            raise
        raise InvalidModelError(
            f"The probabilities {LAYOUTS[action_axis]} do not sum to 1 over s', but they do along "
            f"another axis. {advice}",
            pair=error.pair,
        ) from None


def _call(action_axis: int) -> str:
    return f"For {LAYOUTS[action_axis]}, use MDP.from_tensor(P, R, action_axis={action_axis})."


def _advice(matrix: sp.csr_array, action_axis: int) -> str:
    n_states = matrix.shape[1]
    n_actions = matrix.shape[0] // n_states
    pairs = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    states, actions = np.divmod(pairs, n_actions)
    targets = matrix.indices.astype(np.int64).clip(0, n_states - 1)

    def sums_to_one(groups: Ints) -> bool:
        """An empty group is allowed, since it may be that of a missing action."""
        sums = np.bincount(groups, matrix.data)
        return bool(((np.abs(sums - 1) <= 2 * RESCALED_AT_MOST) | (sums == 0)).all())

    if sums_to_one(pairs):
        return ""
    over_states = sums_to_one(targets * n_actions + actions)
    advice = []
    if n_actions == n_states:
        over_actions = sums_to_one(states * n_states + targets)
        if action_axis == 2 and over_actions:
            advice += [_call(0), _call(1)]
        elif action_axis != 2 and (over_actions if action_axis == 1 else over_states):
            advice.append(_call(2))
    if over_states:
        advice.append(
            "If each column holds a state's probabilities, transpose each action's matrix."
        )
    return " ".join(advice)
