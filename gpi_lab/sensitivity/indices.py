"""Whittle and Gittins indices: the breakpoints of the path over a charge for acting."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats
from gpi_lab.model.view import all_terminal, view
from gpi_lab.model.wording import counted
from gpi_lab.sensitivity.arguments import discounted_model
from gpi_lab.sensitivity.walk import SLOPE, Walk


class NotIndexableError(ValueError):
    """An arm has no Whittle indices, since a higher charge makes some state act again.

    Attributes:
        state: That state's label.
        charges: A charge at which resting is optimal there, and a higher one at which it is not.
    """

    def __init__(self, state: Any, charges: tuple[float, float]) -> None:
        super().__init__(state, charges)
        self.state, self.charges = state, charges

    def __str__(self) -> str:
        return (
            f"The arm is not indexable: state {self.state!r} rests at a charge of "
            f"{self.charges[0]:.10g}, but acts at the higher charge of {self.charges[1]:.10g}."
        )


def whittle_indices(mdp: MDP) -> Floats:
    """For each state of an arm, the charge per step for acting at which both actions tie.

    Args:
        mdp: A model with a discount below 1. Each state's first action rests, and its second acts.

    Returns:
        An index for each state, and NaN for a terminal one. The higher it is, the more acting is
        worth, in a model of costs too.

    Raises:
        NotIndexableError: With a state and two charges that show it.

    Example:
        >>> gl.sensitivity.whittle_indices(gl.gallery.forest()).round(3)
        array([-2.624, -3.05 , -3.62 ])

    References:
        Whittle, "Restless Bandits: Activity Allocation in a Changing World", Journal of Applied
        Probability, 1988.
    """
    mdp = discounted_model(mdp, "sensitivity.whittle_indices")
    _check_actions(mdp, 2, "A Whittle index needs two actions in each state, to rest and to act")
    _check_order(mdp)
    return _charges_at_ties(mdp)


def _charges_at_ties(mdp: MDP) -> Floats:
    """The Whittle indices. A state with one action is never charged, and has NaN."""
    n, rests = mdp.n_states, mdp.state_ptr[:-1].astype(np.int64)
    charge = np.full(mdp.n_pairs, -1.0)
    charge[rests] = 0
    walk = Walk(mdp, charge, (-math.inf, math.inf), np.zeros(n))
    indices = np.full(n, np.nan)
    # States that act again, with the last charge at which they tie.
    returned: dict[int, float] = {}
    for found in walk:
        for state, pair in zip(found.states.tolist(), found.new.tolist(), strict=True):
            if pair != rests[state]:
                returned[state] = found.t
            elif returned.pop(state, None) is None:
                indices[state] = found.t
        for state, last_tie in returned.items():
            if walk.lines[SLOPE, rests[state]] < -walk.noise(SLOPE, rests[state]):
                charges = float(indices[state] + last_tie) / 2, (found.t + walk.next_t) / 2
                raise NotIndexableError(mdp.state_labels[state], charges)
    return indices


def gittins_indices(mdp: MDP) -> Floats:
    """For each state of an arm that stands still unless it is played, the best rate of reward.

    That is the expected discounted reward per expected discounted step, under the best rule for
    when to stop. Among several arms it is optimal to play the one whose index is best.

    Args:
        mdp: A model with a discount below 1, and one action in each state: to play.

    Returns:
        An index for each state, in the units of the rewards. In a model of costs, low is best.
        A terminal state is not played, so it takes no step and has NaN.

    Example:
        >>> arm = gl.MDP([[0, 1], [0, 1]], [0, 3], [0, 1, 2], discount=0.5)
        >>> gl.sensitivity.gittins_indices(arm)
        array([1.5, 3. ])

    References:
        Gittins, "Bandit Processes and Dynamic Allocation Indices", Journal of the Royal
        Statistical Society B, 1979.
    """
    mdp = discounted_model(mdp, "sensitivity.gittins_indices")
    _check_actions(mdp, 1, "A Gittins index needs one action in each state, to play")
    n, sign = mdp.n_states, view(mdp).sign
    can_rest = np.ones(n, dtype=bool)
    can_rest[all_terminal(mdp)] = False
    order = np.arange(2 * n).reshape(2, n).T[np.column_stack([can_rest, np.ones(n, dtype=bool)])]
    # To rest for ever is to stop, so resting may as well end the episode.
    arm = MDP(
        sp.vstack([sp.csr_array((n, n)), mdp.transitions], format="csr")[order],
        np.append(np.zeros(n), sign * mdp.rewards)[order],
        np.append(0, np.cumsum(1 + can_rest)),
        discount=mdp.discount,
        ending=np.append(np.ones(n), mdp.ending)[order],
    )
    return sign * _charges_at_ties(arm) + 0.0


def _check_actions(mdp: MDP, needed: int, rule: str) -> None:
    counts = np.diff(mdp.state_ptr)
    wrong = counts != needed
    wrong[all_terminal(mdp)] = False
    if wrong.any():
        state = int(np.argmax(wrong))
        has = counted(int(counts[state]), "action")
        raise InvalidModelError(
            f"{rule}, but state {mdp.state_labels[state]!r} has {has}.", state=state
        )


def _check_order(mdp: MDP) -> None:
    """Refuse two states that list the same two actions in opposite orders."""
    states = np.flatnonzero(np.diff(mdp.state_ptr) == 2)
    firsts, seconds = (mdp.action_labels[mdp.state_ptr[states] + k].tolist() for k in (0, 1))
    seen: dict[tuple[Any, Any], int] = {}
    for state, first, second in zip(states.tolist(), firsts, seconds, strict=True):
        if (other := seen.get((second, first))) is not None:
            raise InvalidModelError(
                f"Each state's first action rests, but that is {second!r} in state "
                f"{mdp.state_labels[other]!r} and {first!r} in state {mdp.state_labels[state]!r}. "
                "List the action that rests first in every state.",
                state=state,
            )
        seen.setdefault((first, second), state)
