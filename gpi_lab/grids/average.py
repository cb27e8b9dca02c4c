"""The average reward on a grid, where the best gain is the same from every state."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import scipy.sparse as sp

from gpi_lab.criteria.average.auto import VanishingDiscount
from gpi_lab.criteria.average.criterion import COUNTERPARTS
from gpi_lab.criteria.average.problem import AverageProblem
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.grids.guessing import Found
from gpi_lab.grids.method import GridAuto
from gpi_lab.grids.operator import GridOperator
from gpi_lab.grids.problems import STORE_IT, GridProblem
from gpi_lab.grids.tables import Tables
from gpi_lab.model.rows import Floats, Ints, Rows


class GridAverage(AverageProblem, GridProblem):
    """Without stored rows there is no graph to split the states by."""

    counterparts = COUNTERPARTS
    advice: ClassVar[Mapping[str, str]] = {
        **AverageProblem.advice,
        "stalled": "Either the best gain differs between states, which takes stored rows, or the "
        f"model mixes too slowly for this method. {STORE_IT}",
    }
    when_stuck = "stalled"
    operator: GridOperator

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.defect = self.operator.outline.greatest_sum - 1

    def default_method(self) -> Method:
        return VanishingDiscount(self)

    def first_run(self, initial_policy: Any, initial_values: Any) -> Run:
        return GridProblem.start(self, initial_policy, initial_values)

    def discounted(self, gap: float, offsets: Any, run: Run) -> Iterator[Iterate]:
        run._operator = operator = _WithOffsets(self.operator.tables, 1 - gap, offsets)
        return GridAuto(operator).iterates(self.mdp, run)

    def split(self, run: Run) -> bool:
        return False


class _WithOffsets(GridOperator):
    """Adds each state's offset to its rewards."""

    def __init__(self, tables: Tables, discount: float, offsets: Floats) -> None:
        super().__init__(tables, discount)
        self._offsets = offsets

    def search(self, values: Floats, policy: Ints, *, exact: bool = True) -> Found:
        found = super().search(values, policy, exact=exact)
        return found._replace(values=found.values + self._offsets, held=found.held + self._offsets)

    def chain(self, matrix: sp.csr_array, rewards: Floats) -> Rows:
        return super().chain(matrix, rewards + self._offsets)
