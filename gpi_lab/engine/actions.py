"""Every action's value beside the best one's: why a solution chose as it did."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpi_lab.engine.result import Table, action_column, state_column
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.view import view


def action_table(solution: Any, labels: Sequence[Any] = ()) -> Table:
    """The columns of `Solution.action_table`, for the states with these labels or for all."""
    if solution.criterion is not None:
        raise ValueError(
            "There is a table of actions only for a solution with no criterion named, and this "
            f"one is for {solution.criterion}."
        )
    mdp = checked_model(solution.mdp)
    states = np.array([mdp.index(each) for each in labels]) if labels else np.arange(mdp.n_states)
    state_ptr = mdp.state_ptr.astype(np.int64)
    counts = np.diff(state_ptr)[states]
    firsts, owners = np.cumsum(counts) - counts, np.repeat(states, counts)
    positions = np.arange(counts.sum()) - np.repeat(firsts, counts)
    pairs = state_ptr[owners] + positions

    moves = mdp.discount * mdp.transitions[pairs]
    moves.eliminate_zeros()  # A value may be infinite.
    values = mdp.rewards[pairs] + moves @ solution.values
    worth = view(mdp).sign * values
    best = np.repeat(np.maximum.reduceat(worth, firsts), counts)
    return {
        "state": state_column(mdp, owners),
        "action": action_column(mdp, owners, pairs),
        "value": values,
        "gap": np.subtract(best, worth, where=worth < best, out=np.zeros(len(pairs))),
        "chosen": positions == solution.policy[owners],
    }
