"""Runs of the real GPI, kept so that many claims can inspect them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import gpi_lab as gl
from gpi_lab.model.rows import Floats, Ints
from theory_checks.numerical.reference import Reference, switched

if TYPE_CHECKING:
    from gpi_lab.engine.solution import Solution
    from gpi_lab.model.mdp import MDP

# A faulty solver might never stop, and a slow run has shown enough by then.
MOST_SWEEPS = 40


def solve_quietly(mdp: MDP, method: Any, **options: Any) -> Solution:
    """Solve without warning of stopping short or of an odd model: checks choose both."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.ConvergenceWarning)
        warnings.simplefilter("ignore", gl.ModelWarning)
        return gl.solve(mdp, method, **options)


@dataclass(frozen=True)
class Visit:
    """One visit of a real run, with the true values before and after it."""

    sweep: int
    position: int
    state: int
    policy: Ints
    old_values: Floats
    new_values: Floats
    recorded_gain: float


class Recording:
    """GPI from a given policy. Entry k of `policies` and `values` is where sweep k starts."""

    def __init__(
        self, mdp: MDP, reference: Reference, first: Ints, method: Any, n_visits: int
    ) -> None:
        self._reference, self._n_visits = reference, n_visits
        self.policies, self.values = [first], [reference.values(first)]

        def keep(progress: Any) -> None:
            self.policies.append(progress.policy)
            self.values.append(reference.sign * progress.values)

        self.solution = solve_quietly(
            mdp,
            method,
            tolerance=None,
            max_iterations=MOST_SWEEPS,
            initial_policy=first,
            callback=keep,
            trace=True,
        )
        assert self.solution.trace is not None
        self.way, self.order = self.solution.details["way"], self.solution.details["order"]
        self.gains = self.solution.trace.switches["gain"].to_numpy()
        self.sweeps = len(self.policies) - 1

    @cached_property
    def changed(self) -> Ints:
        """For each sweep, and each position in its order, whether the action there changed."""
        in_order = np.array(self.policies)[:, self.order]
        return in_order[1:] != in_order[:-1]

    def policy_after(self, sweep: int, position: int) -> Ints:
        """Return the policy just after this position in this sweep's order was visited."""
        policy, done = self.policies[sweep].copy(), self.order[: position + 1]
        policy[done] = self.policies[sweep + 1][done]
        return policy

    @cached_property
    def visits(self) -> list[Visit]:
        """Visits spread over the whole run, of which two thirds switch."""
        gains = np.zeros(self.changed.shape)
        gains[self.changed] = self.gains
        visits = []
        for switching, wanted in (True, 2 * self._n_visits // 3), (False, self._n_visits // 3):
            places = np.argwhere(self.changed == switching)
            picks = np.linspace(0, len(places) - 1, min(wanted, len(places))).astype(int)
            for sweep, position in places[picks]:
                state, after = self.order[position], self.policy_after(sweep, position)
                before = switched(after, state, self.policies[sweep][state])
                old, new = self._reference.values(before), self._reference.values(after)
                gain = gains[sweep, position]
                visits.append(Visit(sweep, position, state, after, old, new, gain))
        return visits
