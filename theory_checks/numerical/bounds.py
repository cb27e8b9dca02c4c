"""Checks on the certificates that every method returns, and on the backup beneath them."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

import gpi_lab as gl
from theory_checks.models.base import array
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.recordings import solve_quietly
from theory_checks.numerical.subjects import Subject

if TYPE_CHECKING:
    from gpi_lab.engine.solution import Solution

# On larger models only `auto` runs to the end.
RUN_TO_THE_END = 50
MOST_ITERATIONS = 5_000


@lru_cache(maxsize=32)
def _solutions(subject: Subject) -> list[Solution]:
    """Answers of all methods, most of them cut short so that the errors are far above rounding."""
    mdp = subject.mdp
    methods = [name for name in gl.solvers.METHODS if name != "lp"]
    runs = [("auto", MOST_ITERATIONS), ("auto", 1), ("vi", 3)]
    if subject.small:
        runs += [(method, limit) for method in methods for limit in (1, 3)]
    if mdp.n_states <= RUN_TO_THE_END:
        runs += [(method, MOST_ITERATIONS) for method in methods if not method.startswith("async")]
    return [
        solve_quietly(mdp, method, max_iterations=limit, initial_policy=subject.first_policy)
        for method, limit in dict.fromkeys(runs)
    ] + [run.solution for run in subject.recordings]


def errors_stay_within_the_bound(subject: Subject) -> Iterator[Comparison]:
    """Every method's true error, early or at the end, is within the bound that it reports."""
    reference = subject.reference
    for solution in _solutions(subject):
        error = np.abs(reference.sign * solution.values - reference.optimal_values).max()
        what = f"The error of {solution.method} against its bound"
        yield at_most(what, error, solution.error_bound, reference.slack)
    # Raising every value alike is the worst case, where the bound is exact.
    shift = 1e6 * reference.slack
    for offset in shift, -shift:
        bound = gl.error_bound(subject.mdp, reference.sign * (reference.optimal_values + offset))
        yield at_most("A constant error against error_bound", shift, bound, reference.slack)


def losses_stay_within_the_bound(subject: Subject) -> Iterator[Comparison]:
    """Every method's policy, early or at the end, loses no more than it reports."""
    reference = subject.reference
    for solution in _solutions(subject):
        loss = (reference.optimal_values - reference.values(solution.policy)).max()
        what = f"The loss of {solution.method} against its bound"
        yield at_most(what, loss, solution.policy_loss, reference.slack)


def bounds_allow_for_rounding(subject: Subject) -> Iterator[Comparison]:
    """At the limit of float64, both bounds still cover the truth, measured in fractions."""
    exact = subject.exact
    assert exact is not None
    for method in gl.solvers.METHODS:
        solution = solve_quietly(
            subject.mdp, method, tolerance=None, max_iterations=MOST_ITERATIONS
        )
        error = abs(array(map(Fraction, solution.values)) - exact.optimal_values()).max()
        loss = (exact.optimal_values() - exact.evaluate(tuple(solution.policy.tolist()))).max()
        yield at_most(
            f"The error of {method} against its bound", error, Fraction(solution.error_bound)
        )
        yield at_most(
            f"The loss of {method} against its bound", loss, Fraction(solution.policy_loss)
        )


def skipping_rows_changes_nothing(subject: Subject) -> Iterator[Comparison]:
    """The backup that skips rows equals the one that reads them all, whatever the values' signs."""
    from gpi_lab.bellman.backup import backup
    from gpi_lab.model.view import view

    reference, generator = subject.reference, np.random.default_rng(9)
    size, out = np.abs(reference.rewards).max(), np.empty(reference.n_states)
    # Nearly level values bring the ceiling close to every row, so that most rows are skipped.
    for level in -10, 0, 10:
        for spread in 0.01, 1:
            values = size * (level + spread * generator.random(reference.n_states))
            backup(view(subject.mdp).rows, values, subject.random_policy(10), out, skips=True)
            yield close("The backup", out, reference.backup(values), reference.slack)


def remembering_rows_changes_nothing(subject: Subject) -> Iterator[Comparison]:
    """Backups that trust earlier action values equal full ones, as the values rise and fall."""
    from gpi_lab.model.view import view
    from gpi_lab.solvers.auto.pruning import Pruning

    reference, generator = subject.reference, np.random.default_rng(11)
    size, out = np.abs(reference.rewards).max(), np.empty(reference.n_states)
    pruning, policy = Pruning(view(subject.mdp).rows), subject.random_policy(12)
    values = size * generator.random(reference.n_states)
    for level, spread in (0, 0), (0, 0.01), (3, 0.1), (0, 0.3), (-9, 0.1), (0, 1), (0, 0.01):
        values = values + size * (level + spread * generator.random(reference.n_states))
        pruning.backup(values, policy, out, skips=True)
        yield close("The backup", out, reference.backup(values), reference.slack)
