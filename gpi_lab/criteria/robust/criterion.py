"""`Robust`."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.criteria.robust.confidence import confidence_sets
from gpi_lab.criteria.robust.problem import RobustProblem
from gpi_lab.criteria.robust.sets import Sets, balls, boxes, outcomes_of, read_radii
from gpi_lab.engine.problem import Problem
from gpi_lab.model.arguments import finite_model
from gpi_lab.model.interval_mdp import IntervalMDP
from gpi_lab.model.intervals import checked_intervals
from gpi_lab.model.mdp import MDP

_KINDS = "lower and upper, or l1, or confidence"
_REWARDS_KNOWN = (
    "The confidence covers the probabilities only. Each pair's mean reward is taken as exact, "
    "even if it follows the next state."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Robust:
    """The best policy when nature picks each pair's probabilities from a set, against the planner.

    Give one kind of set, or none for an `IntervalMDP`. Each pair's expected reward stays as it is,
    and the discount must be below 1. `evaluate` gives a policy's own worst case. The result is a
    `RobustSolution`.

    Attributes:
        lower: The least probabilities, as a matrix like `mdp.transitions`.
        upper: The greatest ones.
        l1: How far the probabilities may move in all, among the outcomes that the pair has: a
            number, or one for each pair. A radius of 0.2 moves a probability of 0.1.
        confidence: For a model with `counts`: the least chance that the sets hold the true
            probabilities of all pairs at once.
        support: With `confidence`, a matrix like `mdp.transitions` that is nonzero where a
            transition is possible. By default, all are.
        optimistic: Let nature help instead, which gives the best case.

    Example:
        >>> mdp = gl.MDP([[0.5, 0.5], [0, 1]], [3, 0], [0, 1, 2], discount=0.5)
        >>> solution = gl.solve(mdp, criterion=gl.criteria.Robust(l1=0.2))
        >>> solution.values.round(4), solution.nature.transitions.toarray()[0]
        (array([3.75, 0.  ]), array([0.4, 0.6]))
    """

    lower: Any = None
    upper: Any = None
    l1: Any = None
    confidence: float | None = None
    support: Any = None
    optimistic: bool = False

    def __post_init__(self) -> None:
        if (self.lower is None) != (self.upper is None):
            raise ValueError("Intervals need both lower and upper.")
        if sum(kind is not None for kind in (self.lower, self.l1, self.confidence)) > 1:
            raise ValueError(f"Robust takes one kind of set: {_KINDS}.")
        if self.support is not None and self.confidence is None:
            raise ValueError("support applies only with confidence.")
        is_chance = isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1
        if not (self.confidence is None or is_chance):
            raise ValueError(
                f"confidence must be between 0 and 1, such as 0.95, not {self.confidence!r}."
            )
        if isinstance(self.l1, bool | np.bool_):
            raise TypeError(f"l1 must be a radius, such as 0.1, not {self.l1!r}.")
        if not isinstance(self.optimistic, bool | np.bool_):
            raise TypeError(f"optimistic must be True or False, not {self.optimistic!r}.")

    def pose(self, mdp: MDP) -> Problem:
        sets, name = self._sets(mdp)
        caveat = None if self.confidence is None else _REWARDS_KNOWN
        return RobustProblem(mdp, sets, bool(self.optimistic), name, caveat)

    def _sets(self, mdp: MDP) -> tuple[Sets, str]:
        """The sets, and how a summary names them."""
        if self.confidence is not None:
            sets = confidence_sets(mdp, float(self.confidence), self.support)
            return sets, f"of the probabilities at confidence {self.confidence}"
        if self.l1 is not None:
            radii = read_radii(mdp, self.l1)
            name = "L1 radii" if np.ndim(self.l1) else f"an L1 radius of {radii[0]:g}"
            return balls(outcomes_of(mdp), radii), f"within {name}"
        if self.lower is None:
            raise ValueError(
                f"This model has no intervals of its own, so Robust needs {_KINDS} "
                "(--l1 or --confidence on the command line)."
            )
        return boxes(mdp, checked_intervals(mdp, self.lower, self.upper)), "within intervals"


def interval_problem(model: IntervalMDP, criterion: Any) -> Problem:
    """A model with intervals of its own has a worst case, which is the default, and a best."""
    criterion = Robust() if criterion is None else criterion
    if not isinstance(criterion, Robust):
        raise ValueError(
            f"There is no solver for {type(criterion).__name__} with an interval model, only for "
            "its worst and its best discounted reward."
        )
    if any(kind is not None for kind in (criterion.lower, criterion.l1, criterion.confidence)):
        raise ValueError(f"This model has intervals of its own, so Robust takes none of {_KINDS}.")
    nominal = finite_model(model.nominal, "Robust")
    return replace(criterion, lower=model.lower, upper=model.upper).pose(nominal)
