"""Questions about a given policy or given values."""

from typing import Any

import numpy as np

from gpi_lab.criteria.average import AverageSolution
from gpi_lab.criteria.posing import posed
from gpi_lab.engine.problem import Criterion, Problem
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.base import Model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy, read_values
from gpi_lab.model.rows import Floats, Ints


def evaluate(mdp: Model, policy: Any, *, criterion: Criterion | None = None) -> Floats:
    """The value of each state under a policy, to the precision of float64.

    Args:
        mdp: The model.
        policy: A position for each state; a probability for each pair; a mapping or a function
            from state labels to an action's label, or to a mapping from those to probabilities; or
            a `Solution`, perhaps of a slightly different model, which is matched by label.
        criterion: As in `solve`.

    Returns:
        A value for each state. At discount 1 with no criterion, a state from which the policy may
        never end gets the worst infinite value.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.evaluate(mdp, [0]), gl.evaluate(mdp, [0.5, 0.5])
        (array([2.]), array([4.]))
    """
    problem = posed(mdp, criterion)
    return problem.evaluate(read_policy(problem.mdp, policy))


def action_values(mdp: Model, values: Any) -> Floats:
    """What each action is worth, if the next state is then worth `values`.

    Returns:
        For each pair, its reward plus the discounted expectation of `values`.

    Example:
        >>> gl.action_values(gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5), [6])
        array([4., 6.])
    """
    problem = posed(mdp)
    return problem.action_values(_read_values(problem, _not_gains(values)))


def greedy(mdp: Model, values: Any, *, criterion: Criterion | None = None) -> Any:
    """The best policy, if the next state is worth `values`.

    At discount 1, where the best actions would never end, it takes those that give up least and do.

    Returns:
        The position of the best action in each state, and the first if several tie. Under a
        criterion whose policies mix, a probability for each pair.

    Example:
        >>> gl.greedy(gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5), [0])
        array([1])
    """
    problem = posed(mdp, criterion)
    return problem.greedy(_read_values(problem, _not_gains(values)))


def error_bound(mdp: Model, values: Any, *, criterion: Criterion | None = None) -> float:
    """Certify values, wherever they came from.

    Returns:
        A proven bound on their distance from the optimal values, in every state.

    Example:
        >>> round(gl.error_bound(gl.MDP([[1.0]], [3], [0, 1], discount=0.5), [5.9]), 6)
        0.1
    """
    problem = posed(mdp, criterion)
    return problem.error_bound(_read_values(problem, values))


def random_policy(mdp: MDP, seed: Any = None) -> Ints:
    """Draw each state's action uniformly, as the paper does for its first policy.

    Returns:
        A position for each state.

    Example:
        >>> gl.random_policy(gl.gallery.forest(), seed=0).shape
        (3,)
    """
    return np.random.default_rng(seed).integers(np.diff(checked_model(mdp).state_ptr))


def _read_values(problem: Problem, values: Any) -> Floats:
    return read_values(problem.mdp, values, infinite=problem.allows_infinity)


def _not_gains(values: Any) -> Any:
    """Gains are often equal everywhere, so they would rank actions by their rewards alone."""
    if isinstance(values, AverageSolution):
        raise ValueError(
            "The values of an average are gains, which do not rank actions. Pass the solution's "
            "bias, or read its policy."
        )
    return values
