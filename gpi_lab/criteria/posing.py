"""From the user's model and criterion to a problem. The default criterion is picked here alone."""

from functools import singledispatch
from typing import Any

from gpi_lab.criteria.discounted import Discounted
from gpi_lab.criteria.ruin import beside_ruin
from gpi_lab.engine.problem import Problem
from gpi_lab.model.arguments import any_model, checked_model
from gpi_lab.model.interval_mdp import IntervalMDP
from gpi_lab.model.ruin import has_ruin


def default_problem(discount: float) -> type[Problem]:
    """What is asked when no criterion is named."""
    if discount < 1:
        return Discounted
    from gpi_lab.criteria.episodic.problem import Episodic

    return Episodic


def posed(mdp: Any, criterion: Any = None) -> Problem:
    """The problem that the arguments of a public function mean."""
    mdp = any_model(mdp)
    is_criterion = not isinstance(criterion, type) and callable(getattr(criterion, "pose", None))
    if not (criterion is None or is_criterion):
        raise TypeError(
            "criterion must be None or an object from gpi_lab.criteria, such as "
            f"gpi_lab.criteria.Logit(), not {criterion!r}."
        )
    return problem_on(mdp, criterion)


@singledispatch
def problem_on(mdp: Any, criterion: Any) -> Problem:
    """A criterion poses its problem on stored rows. Another kind of model registers its own."""
    mdp = checked_model(mdp)
    pose = default_problem(mdp.discount) if criterion is None else criterion.pose
    return beside_ruin(mdp, criterion, pose) if has_ruin(mdp) else pose(mdp)


@problem_on.register
def _on_intervals(model: IntervalMDP, criterion: Any) -> Problem:
    from gpi_lab.criteria.robust.criterion import interval_problem

    return interval_problem(model, criterion)
