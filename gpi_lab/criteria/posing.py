"""From the user's model and criterion to a problem. The default criterion is picked here alone."""

from typing import Any

from gpi_lab.criteria.discounted import Discounted
from gpi_lab.engine.problem import Problem
from gpi_lab.model.arguments import checked_model


def default_problem(discount: float) -> type[Problem]:
    """What is asked when no criterion is named."""
    if discount < 1:
        return Discounted
    from gpi_lab.criteria.episodic.problem import Episodic

    return Episodic


def posed(mdp: Any, criterion: Any = None) -> Problem:
    """The problem that the arguments of a public function mean."""
    mdp = checked_model(mdp)
    if criterion is None:
        return default_problem(mdp.discount)(mdp)
    if isinstance(criterion, type) or not callable(getattr(criterion, "pose", None)):
        raise TypeError(
            "criterion must be None or an object from gpi_lab.criteria, such as "
            f"gpi_lab.criteria.Logit(), not {criterion!r}."
        )
    return criterion.pose(mdp)
