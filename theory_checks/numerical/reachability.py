"""Checks on the certificates of `Reach` and `RewardUntil`, against every policy in fractions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import numpy as np

import gpi_lab as gl
from theory_checks.models.base import Array, Policy, array
from theory_checks.models.goals import earned
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.recordings import solve_quietly
from theory_checks.numerical.subjects import Subject

_SENSES = ("max", "min")


def certain_states_are_exact(subject: Subject) -> Iterator[Comparison]:
    """Graph search settles just the states whose chance is 0 or 1, and with that chance."""
    for sense in _SENSES:
        problem: Any = gl.criteria.Reach([0]).pose(subject.mdp.replace(sense=sense))
        task = problem.task
        best = _optimum(subject, "Reach", sense)
        is_certain = (best == 0) | (best == 1)
        yield close("Whether a state is settled", 1 * ~task.unknown, 1 * is_certain)
        yield close("A settled chance", abs(task.values[is_certain]), best[is_certain])


def answers_stay_within_the_bounds(subject: Subject) -> Iterator[Comparison]:
    """The values and the policy are within their bounds: at once, and when refined."""
    for name, sense, tolerance in product(("Reach", "RewardUntil"), _SENSES, (1e-6, 1e-300)):
        mdp, criterion = subject.mdp.replace(sense=sense), getattr(gl.criteria, name)([0])
        solution = solve_quietly(mdp, "auto", criterion=criterion, tolerance=tolerance)
        best, own = _optimum(subject, name, sense), _earnings(subject)[tuple(solution.policy)][name]
        finite = best < math.inf
        yield close(f"Whether {name} is finite", 1 * np.isfinite(solution.values), 1 * finite)
        errors = abs(array(map(Fraction, solution.values[finite])) - best[finite])
        yield at_most(f"The error of {name} against its bound", errors, solution.error_bound)
        losses = abs(own[finite] - best[finite])
        yield at_most(f"The loss of {name} against its bound", losses, solution.policy_loss)
        # A wide bound is always true, so it must not pass for a certificate.
        yield at_most(f"The bound of {name}", solution.error_bound, 1e-8 * (1 + best[finite].max()))


@cache
def _earnings(subject: Subject) -> dict[Policy, dict[str, Array]]:
    assert subject.exact
    return {policy: earned(subject.exact, policy) for policy in subject.exact.policies()}


def _optimum(subject: Subject, name: str, sense: str) -> Array:
    each = np.array([values[name] for values in _earnings(subject).values()])
    return array(each.max(axis=0) if sense == "max" else each.min(axis=0))
