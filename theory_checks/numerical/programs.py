"""Checks against the linear program, where it is small enough to solve."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

import gpi_lab as gl
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.recordings import solve_quietly
from theory_checks.numerical.subjects import Subject

if TYPE_CHECKING:
    from gpi_lab.engine.solution import Solution

# HiGHS works to tolerances, where a factorisation works to rounding.
LOOSER = 1e4


@lru_cache(maxsize=32)
def _solutions(subject: Subject) -> dict[str, Solution]:
    forms = ("primal", "dual") if subject.small else ()
    tolerance = LOOSER * subject.reference.slack or None
    return {
        form: solve_quietly(subject.mdp, gl.solvers.LP(form=form), tolerance=tolerance)
        for form in forms
    }


def programs_give_the_optimum(subject: Subject) -> Iterator[Comparison]:
    """cvxpy's minimiser equals the answers of plain policy iteration, of GPI and of `lp`."""
    if not subject.small:
        return
    reference = subject.reference
    answers = {"plain policy iteration": reference.optimal_values}
    for run in subject.recordings:
        if subject.benign or run.solution.converged:
            answers[f"{run.way} GPI"] = run.values[-1]
    for form, solution in _solutions(subject).items():
        answers[f"the {form} lp"] = reference.sign * solution.values
    for name, values in answers.items():
        what = f"The values of {name}"
        yield close(what, values, reference.program_values, LOOSER * reference.slack)


def objectives_agree(subject: Subject) -> Iterator[Comparison]:
    """The occupancy that `lp` reports is feasible for the dual, and earns α·V*."""
    reference = subject.reference
    for form, solution in _solutions(subject).items():
        use, slack = solution.details["occupancy"], LOOSER * reference.precision * reference.horizon
        yield at_most(f"0 against the {form} occupancy", 0, use)
        yield close(f"The {form} flows", use @ reference.constraints, 1 / reference.n_states, slack)
        earned, optimum = use @ reference.rewards, np.mean(reference.optimal_values)
        yield close(f"The {form} objective", earned, optimum, LOOSER * reference.slack)
