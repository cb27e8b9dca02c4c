"""A robust policy, and the model that nature sets against it."""

from dataclasses import dataclass
from functools import cached_property

from gpi_lab.criteria.robust.operator import RobustOperator
from gpi_lab.engine.solution import Solution
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RobustSolution(Solution):
    """A `Solution` whose values are those of the worst case, or of the best.

    Its `policy_loss` bounds how far the policy's own worst case, or best, is from the optimal one.
    """

    _operator: RobustOperator
    _caveat: str | None = None

    @cached_property
    def nature(self) -> MDP:
        """The model with nature's choice for every pair, given `values`."""
        mdp, operator = self.mdp, self._operator
        choice = operator.scores(view(mdp).sign * self.values, True).nature
        outcomes = operator.outcomes_of(choice)
        chosen = outcomes[:, [-1]].toarray().ravel()
        is_fixed = (
            operator.sets.leaks > mdp.ending / 2
        )  # Else the end was one of nature's outcomes.
        ending = chosen + mdp.ending * is_fixed if mdp.ending.any() else None
        return mdp.replace(transitions=outcomes[:, :-1], ending=ending)
