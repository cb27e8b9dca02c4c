"""Some or all of a grid model as an `MDP`."""

from typing import Any

import numpy as np

from gpi_lab.chains.chain import Chain
from gpi_lab.grids.rows import rows_of
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view


def stored(model: Any, pairs: Ints) -> MDP:
    """The model that has only these pairs, which come in order."""
    transitions, rewards = rows_of(model._tables, pairs)
    return MDP(
        transitions,
        view(model).sign * rewards + 0.0,
        np.searchsorted(pairs, model.state_ptr),
        discount=model.discount,
        sense=model.sense,
        state_labels=model.state_labels,
        action_labels=model.action_labels[pairs],
        start=model.start,
        variables=model.variables,
        copy=False,
    )


class GridChain(Chain):
    """The chain of the model that has only the pairs which the policy uses."""

    def __init__(self, model: Any, policy: Any) -> None:
        policy = read_policy(model, policy)
        if policy.dtype.kind == "f":
            self._pairs = np.flatnonzero(policy)
            policy = policy[self._pairs]
        else:
            self._pairs = model.state_ptr[:-1] + policy
            policy = np.zeros_like(policy)
        self._grid = model
        super().__init__(stored(model, self._pairs), policy)

    def occupancy(self, start: Any = None, *, per_pair: bool = False) -> Floats:
        visits: Any = super().occupancy(start, per_pair=per_pair)
        if per_pair:
            visits = np.bincount(self._pairs, visits, self._grid.n_pairs)
        return visits

    def _distribution(self, start: Any) -> Floats:
        """The grid's own labels forgive rounding."""
        naming = view(self._grid).naming
        return super()._distribution(None) if start is None else naming.distribution(start)
