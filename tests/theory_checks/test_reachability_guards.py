"""A fault planted in each certificate of the undiscounted criteria must break its claim."""

import pytest

from gpi_lab.criteria.average.stored import StoredAverage
from gpi_lab.criteria.shortest_path import long_runs, refinement, topological
from gpi_lab.graphs.graph import Graph
from gpi_lab.resolvent.columns import Columns
from theory_checks.claims import all_claims
from theory_checks.verdicts import judge

CLAIMS = {claim.id: claim for claim in all_claims()}


def never_spread_a_loss(real):
    return lambda graph, targets, usable, blocked: targets


def shrink_the_radii(real):
    def solve(task, model, parts, solved, *rest):
        real(task, model, parts, solved, *rest)
        solved.radii[:] /= 1000

    return solve


def negate_the_advantages(real):
    def advantages(model, states, values, out, errors):
        real(model, states, values, out, errors)
        out[:] = -out

    return advantages


def halve_the_radius(real):
    return lambda problem, middles, radii, policy: real(problem, middles, radii / 2, policy)


def ignore_the_denominators(real):
    def outcomes(self, state):
        column, advantages, denominators = real(self, state)
        return column, advantages, denominators * 0 + 1

    return outcomes


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "claim"),
    [
        (Graph, "cannot_avoid", never_spread_a_loss, "certain-states"),
        (topological, "_solve_in_order", shrink_the_radii, "one-pass-bound"),
        (topological, "_solve_in_order", shrink_the_radii, "component-bound"),
        (refinement, "advantages", negate_the_advantages, "component-bound"),
        (StoredAverage, "gains", halve_the_radius, "average-bound"),
        (Columns, "outcomes", ignore_the_denominators, "average-gain-formula"),
        (long_runs, "_raise", lambda real: lambda *arguments: True, "plateau-bound"),
        (long_runs, "relative_error", lambda real: lambda *sizes: 0.0, "elimination-bound"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, spoil, claim):
    assert judge(CLAIMS[claim]).verdict in ("checked", "proved")
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    assert "failed" in [finding.outcome for finding in judge(CLAIMS[claim]).findings]
