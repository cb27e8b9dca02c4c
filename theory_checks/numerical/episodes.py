"""Checks on the certificate at discount 1."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from theory_checks.models.base import array
from theory_checks.models.episodes import ending_values
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.recordings import solve_quietly
from theory_checks.numerical.subjects import Subject

if TYPE_CHECKING:
    from gpi_lab.engine.solution import Solution

MOST_ITERATIONS = 2_000


def totals_stay_within_the_bounds(subject: Subject) -> Iterator[Comparison]:
    """Early and at the end, the policy ends and both bounds hold: in fractions, if tiny."""
    exact = subject.exact and ending_values(subject.exact)
    runs = [("auto", 1), ("vi", 3), ("auto", MOST_ITERATIONS)]
    if subject.small:
        runs += [(method, most) for method in ("gpi", "pi", "vi") for most in (0, MOST_ITERATIONS)]
    for method, most in runs:
        solution = solve_quietly(subject.mdp, method, tolerance=1e-9, max_iterations=most)
        if exact:
            policy = tuple(solution.policy.tolist())
            yield close(f"Whether the policy of {method} ends", policy in exact, 1)
            optimal = np.max(list(exact.values()), axis=0)
            error = abs(array(map(Fraction, solution.values)) - optimal).max()
            yield from _against_the_bounds(solution, error, (optimal - exact[policy]).max(), 0)
        else:
            reference = subject.reference
            optimal = reference.optimal_values
            error = np.abs(reference.sign * solution.values - optimal).max()
            loss = (optimal - reference.values(solution.policy)).max()
            yield from _against_the_bounds(solution, error, loss, reference.slack)
        if most == MOST_ITERATIONS:
            # An infinite bound is always true, so it must not pass for a certificate.
            yield at_most(f"The last bound of {method}", solution.error_bound, 1e-6)


def _against_the_bounds(
    solution: Solution, error: Fraction, loss: Fraction, slack: float
) -> Iterator[Comparison]:
    for name, truth, bound in (
        ("error", error, solution.error_bound),
        ("loss", loss, solution.policy_loss),
    ):
        yield at_most(f"The {name} of {solution.method} against its bound", truth, bound, slack)
