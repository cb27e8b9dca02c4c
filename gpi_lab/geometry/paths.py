"""Paths through the space of values: between two policies, of a method, and of policy gradient."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.engine.protocol import Method
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.status import Progress
from gpi_lab.geometry.arguments import (
    check_room,
    checked_count,
    discounted,
    distinct_states,
    normalised,
    owners,
    probabilities,
)
from gpi_lab.geometry.membership import locate
from gpi_lab.geometry.sampling import softmax
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import selection
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.queries import evaluate
from gpi_lab.solving import solve

# The share of uniform choice that lets a softmax start near a deterministic policy.
_EXPLORATION = 0.05


@dataclass(frozen=True, eq=False)
class ValuePath:
    """A sequence of value vectors.

    Attributes:
        name: What made the path.
        values: One row for each point, starting with the first.
        iterations: The iteration that reached each point; 0 for the first.
    """

    name: str
    values: Floats
    iterations: Ints


def polygonal_path(
    mdp: MDP, start: Any, end: Any, *, order: Iterable[Any] | None = None
) -> ValuePath:
    """A path within the polytope from one policy's values to another's, a state at a time.

    It has one segment, and costs one evaluation, for each state where the policies differ. States
    whose labels are in `order` change first, in that order, and the others follow by position.

    Returns:
        A `ValuePath` of the corners, with both ends.

    Example:
        >>> mdp = gl.gallery.forest(states=2)
        >>> gl.geometry.polygonal_path(mdp, [1, 1], [0, 0]).values.round(1).tolist()
        [[0.0, 2.0], [9.0, 10.1], [32.4, 36.4]]
    """
    policy, goal = probabilities(discounted(mdp), start), probabilities(mdp, end)
    differing = np.unique(owners(mdp)[policy != goal])
    early = distinct_states(mdp, () if order is None else order, "order")
    states = [*early[np.isin(early, differing)], *np.setdiff1d(differing, early)]
    _check_length(mdp, len(states) + 1)
    points = [evaluate(mdp, policy)]
    for state in states:
        pairs = slice(*mdp.state_ptr[state : state + 2])
        policy[pairs] = goal[pairs]
        points.append(evaluate(mdp, policy))
    return ValuePath("polygonal path", np.array(points), np.arange(len(points)))


def method_path(
    mdp: MDP,
    method: str | Method,
    *,
    initial_policy: Any = None,
    initial_values: Any = None,
    tolerance: float | None = 1e-6,
    max_iterations: int = 1000,
) -> ValuePath:
    """The values that a method passes through. The arguments are those of `solve`.

    A method that holds a policy and its exact values gives a point for each switch, at one
    evaluation each; switches that it makes together are taken in the order of the states. Any
    other method gives a point for each iteration that moves the values.

    Returns:
        A `ValuePath`, from the first values to the last.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.method_path(mdp, "gpi", initial_policy=[0]).values.tolist()
        [[2.0], [6.0]]
    """
    options: dict[str, Any] = {"initial_policy": initial_policy, "initial_values": initial_values}
    first = solve(discounted(mdp), method, tolerance=tolerance, max_iterations=0, **options)
    steps: list[Progress] = []

    def keep(step: Progress) -> None:
        steps.append(step)
        _check_length(mdp, step.switches + 2 * len(steps))

    options |= {"tolerance": tolerance, "max_iterations": max_iterations}
    last = solve(mdp, method, callback=keep, trace=True, **options)
    switches, policy = _switches_by_iteration(last), first.policy.copy()
    points, iterations = [first.values], [0]
    for step in steps:
        made = switches[step.iterations]
        if _is_value_of(mdp, step.policy, step.values):
            for state, position in made[:-1]:
                policy[state] = position
                points.append(evaluate(mdp, policy))
        if made or not np.allclose(step.values, points[-1], rtol=1e-12, atol=0):
            points.append(step.values)
        iterations += [step.iterations] * (len(points) - len(iterations))
        policy = step.policy.copy()
    return ValuePath(last.method.partition(" (")[0], np.array(points), np.array(iterations))


def gradient_path(
    mdp: MDP, *, initial_policy: Any = None, steps: int = 200, step_size: float = 0.1
) -> ValuePath:
    """The values along exact policy gradient, with a softmax policy, on the mean of the values.

    Args:
        mdp: The model.
        initial_policy: Where to start; uniform by default. A softmax has no zeros, so a policy
            that has any is first mixed with 5% of the uniform one.
        steps: How many steps to take.
        step_size: The most that a step changes any logit.

    Returns:
        A `ValuePath` with the start and a point for each step.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> gl.geometry.gradient_path(mdp, steps=2).values.round(1).tolist()
        [[4.0], [4.2], [4.4]]
    """
    _check_length(discounted(mdp), checked_count("steps", steps) + 1)
    if not (isinstance(step_size, Real) and 0 < step_size < np.inf):
        raise ValueError(f"step_size must be a positive number, not {step_size!r}.")
    uniform = normalised(mdp, np.ones(mdp.n_pairs))
    policy = uniform if initial_policy is None else probabilities(mdp, initial_policy)
    if not policy.all():
        policy = (1 - _EXPLORATION) * policy + _EXPLORATION * uniform
    logits, points = np.log(policy), [evaluate(mdp, policy)]
    for _ in range(steps):
        arrivals = (selection(mdp, policy) @ mdp.transitions).T.tocsr()
        visits = solve_linear(arrivals, mdp.discount, np.ones(mdp.n_states))
        where = locate(mdp, points[-1])
        gradient = visits[owners(mdp)] * policy * where.advantages * np.abs(where.signs)
        if not gradient.any():
            break
        logits += view(mdp).sign * step_size * (gradient / np.abs(gradient).max())
        policy = softmax(mdp, logits)
        points.append(evaluate(mdp, policy))
    return ValuePath("policy-gradient", np.array(points), np.arange(len(points)))


def _check_length(mdp: MDP, points: int) -> None:
    what = f"A path of {points:,} points over {mdp.n_states:,} states"
    check_room(2 * points * mdp.n_states, what, "Shorten it, or take an affine_slice.")


def _is_value_of(mdp: MDP, policy: Ints, values: Floats) -> bool:
    residuals = locate(mdp, values).advantages[mdp.state_ptr[:-1] + policy]
    return bool(np.abs(residuals).max() <= 1e-10 * np.abs(values).max())


def _switches_by_iteration(solution: Solution) -> dict[int, list[tuple[int, int]]]:
    """The state and the new position of each switch."""
    assert solution.trace is not None
    found, table = defaultdict(list), solution.trace.switches
    for iteration, label, action in zip(
        table.iteration, table.state, table.new_action, strict=True
    ):
        state = solution.mdp.index(label)
        position = view(solution.mdp).naming.position(state, action)
        assert position is not None
        found[iteration].append((state, position))
    return found
