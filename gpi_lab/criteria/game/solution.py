"""Both players' policies."""

from dataclasses import dataclass

import numpy as np

from gpi_lab.engine.result import Table
from gpi_lab.engine.solution import Solution
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import Mask


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GameSolution(Solution):
    """A `Solution` whose `policy` has, in each state, the action of whoever chooses there.

    Neither side can gain more than `policy_loss` by deviating from it, in any state.

    Attributes:
        opponent: A mask of the states in which the opponent chooses.
    """

    opponent: Mask

    def _table(self, n_states: int | None) -> Table:
        sides = self.opponent[:n_states].astype(np.int64)
        turn = Labels(name_array(["player", "opponent"]), sides)
        return super()._table(n_states) | {"turn": turn}
