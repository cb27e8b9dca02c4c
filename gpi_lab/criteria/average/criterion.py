"""`Average`, and the methods that take the place of the discounted ones."""

from dataclasses import dataclass
from typing import Any

from gpi_lab.criteria.average.auto import VanishingDiscount
from gpi_lab.criteria.average.baselines import AveragePI, RelativeVI
from gpi_lab.criteria.average.gpi import AverageGPI
from gpi_lab.criteria.average.program import AverageLP
from gpi_lab.criteria.average.stored import StoredAverage
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import Method
from gpi_lab.model.mdp import MDP
from gpi_lab.solvers import GPI, LP, PI, VI

# For any kind of model: a method's class, with what makes its counterpart from a problem and it.
COUNTERPARTS: dict[type, Any] = {
    VI: lambda problem, _: RelativeVI(problem),
    PI: lambda problem, _: AveragePI(problem),
}


@dataclass(frozen=True)
class Average:
    """The long-run average reward per step, or gain: PRISM's `R=? [ S ]` and Storm's `LRA`.

    The model may be periodic or multichain, and its discount must be 1. After an episode ends,
    nothing more is earned. The result is an `AverageSolution`.

    Example:
        >>> rows = [("day", "on", "night", 1, 3), ("night", "on", "day", 1, 1)]
        >>> mdp = gl.MDP.from_table(rows, discount=1)
        >>> solution = gl.solve(mdp, criterion=gl.criteria.Average())
        >>> solution.values.round(6), solution.bias
        (array([2., 2.]), array([ 0.5, -0.5]))
    """

    def pose(self, mdp: MDP) -> Problem:
        return _Average(mdp)


def _program(problem: StoredAverage, settings: LP) -> Method:
    if settings.weights is not None:
        problem.refuse("the weights of 'lp'")
    return AverageLP(problem, settings.form)


class _Average(StoredAverage):
    counterparts = COUNTERPARTS | {LP: _program, GPI: AverageGPI}

    def default_method(self) -> Method:
        return VanishingDiscount(self)
