"""Faults planted in the solvers' Python code must each break the claim that covers them."""

import numpy as np
import pytest

import gpi_lab as gl
from gpi_lab.bellman import backup, bound
from gpi_lab.resolvent.cached import CachedQ
from gpi_lab.resolvent.columns import Columns
from theory_checks.claims import all_claims
from theory_checks.numerical.comparisons import at_most, close
from theory_checks.numerical.subjects import Subject, walk
from theory_checks.verdicts import judge_on

CLAIMS = {claim.id: claim for claim in all_claims()}


def shrink(factors):
    return lambda real: lambda *arguments: tuple(np.multiply(real(*arguments), factors))


def forget_the_values(real):
    def move(self, state, pair):
        before = self.values.copy()
        gain = real(self, state, pair)
        self.values[:] = before
        self.settle = lambda: iter(())
        return gain

    return move


def keep_the_cache(real):
    def compute(self):
        kept = self._slots.copy(), self._owners.copy()
        yield from real(self)
        self._slots[:], self._owners[:] = kept

    return compute


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "claim"),
    [
        (bound, "bounds_from", shrink([0.99, 1]), "error-bound"),
        (bound, "bounds_from", shrink([1, 0.01]), "policy-loss"),
        (backup, "future_ceiling", lambda real: lambda *a: real(*a) - 0.5, "action-elimination"),
        (Columns, "switch", forget_the_values, "gain-formula"),
        (CachedQ, "_compute", keep_the_cache, "q-update"),
        (gl, "evaluate", lambda real: lambda *a: real(*a) * (1 + 1e-6), "lemma-1"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, spoil, claim):
    def outcomes():
        subject = Subject("a ring", walk((24,), 3, 0.9))
        return [finding.outcome for finding in judge_on(CLAIMS[claim], subject)]

    assert outcomes() == ["holds"]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    assert outcomes() == ["failed"]


def test_nan_never_passes_a_comparison():
    assert at_most("x", [0, np.nan], 1).complaint == "x: nan exceeds 1 at entry 1."
    assert close("x", 0, np.nan, np.inf).complaint
