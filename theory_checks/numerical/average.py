"""Checks on the long-run average."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

import gpi_lab as gl
from theory_checks.models.base import Array, Policy, array
from theory_checks.models.exact import ExactMDP
from theory_checks.numerical.comparisons import Comparison, at_most, close
from theory_checks.numerical.recordings import solve_quietly
from theory_checks.numerical.subjects import Subject

# At the discount 1 - δ, δV is within about δ times the bias of the gain.
_DELTA, _SLACK = Fraction(1, 10**40), Fraction(1, 10**30)


def gains_stay_within_the_bounds(subject: Subject) -> Iterator[Comparison]:
    """Early and at the end, the gain and the policy are within their bounds, in fractions."""
    assert subject.exact
    gains = {policy: _gain(subject.exact, policy) for policy in subject.exact.policies()}
    best = np.max(list(gains.values()), axis=0)
    for method, most in ("vi", 0), ("vi", 2), ("pi", None), ("auto", None):
        solution = solve_quietly(
            subject.mdp, method, criterion=gl.criteria.Average(), max_iterations=most
        )
        errors = abs(array(map(Fraction, solution.values)) - best)
        yield at_most(
            f"The error of {method} against its bound",
            errors,
            Fraction(solution.error_bound),
            _SLACK,
        )
        losses = best - gains[tuple(solution.policy)]
        yield at_most(
            f"The loss of {method} against its bound",
            losses,
            Fraction(solution.policy_loss),
            _SLACK,
        )
        if most is None:
            yield at_most(f"The last bound of {method}", solution.error_bound, 1e-6)


def switches_raise_the_gain_as_recorded(subject: Subject) -> Iterator[Comparison]:
    """Each switch of GPI raises the gain by what its formula says."""
    mdp, average = subject.mdp, gl.criteria.Average()
    policy = gl.random_policy(mdp, 0)
    solution = solve_quietly(mdp, "gpi", criterion=average, initial_policy=policy, trace=True)
    assert solution.trace
    gain = gl.evaluate(mdp, policy, criterion=average)[0]
    for switch in solution.trace.switches.itertuples():
        policy[switch.state] = switch.new_action
        before, gain = gain, gl.evaluate(mdp, policy, criterion=average)[0]
        yield close("The rise in the gain", switch.gain, gain - before, 1e-10)
    yield at_most("The last bound", solution.error_bound, 1e-6)


def _gain(mdp: ExactMDP, policy: Policy) -> Array:
    system = mdp.identity - (1 - _DELTA) * mdp.policy_matrix(policy)
    return _DELTA * array(mdp._solve(system, mdp.policy_rewards(policy)))
