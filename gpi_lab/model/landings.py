"""The states that outcomes which end the episode were said to lead to.

An ending leads to no state, and no reward depends on where it lands. But whether it reaches a goal
does, so a model from Gymnasium remembers that. Files do not.
"""

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Mask


def landed_in(mdp: MDP, goal: Mask) -> MDP:
    """The model, in which the endings that land in the goal are moves to it."""
    landings = mdp._landings
    if landings is None or not (landings @ goal).any():
        return mdp
    # The endings may have been replaced since.
    if not np.allclose(landings.sum(axis=1), mdp.ending, rtol=1e-9, atol=0):
        return mdp
    arrivals = landings @ sp.diags_array(goal.astype(float))
    return mdp.replace(transitions=mdp.transitions + arrivals, ending=landings @ ~goal)
