"""Which problem each criterion poses on a grid model."""

from collections.abc import Callable
from typing import Any

from gpi_lab.criteria.average import Average
from gpi_lab.criteria.logit import Logit
from gpi_lab.engine.problem import Problem
from gpi_lab.grids.average import GridAverage
from gpi_lab.grids.logit import GridLogit
from gpi_lab.grids.problems import STORE_IT, GridDiscounted

# A criterion's type, with what makes its problem from the model and the criterion.
_PROBLEMS: dict[type, Callable[[Any, Any], Problem]] = {
    type(None): lambda model, _: GridDiscounted(model),
    Average: lambda model, _: GridAverage(model),
    Logit: lambda model, criterion: GridLogit(model, float(criterion.scale)),
}


def grid_problem(model: Any, criterion: Any) -> Problem:
    """Any other criterion reads stored rows, and is refused by name."""
    if type(criterion) not in _PROBLEMS:
        raise ValueError(
            f"There is no solver for {type(criterion).__name__} with a grid model. {STORE_IT}"
        )
    return _PROBLEMS[type(criterion)](model, criterion)
