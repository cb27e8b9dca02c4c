"""A fault planted in each certificate of the undiscounted criteria must break its claim."""

import pytest

from gpi_lab.criteria.shortest_path import long_runs, refinement, topological
from gpi_lab.graphs.graph import Graph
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


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "claim"),
    [
        (Graph, "cannot_avoid", never_spread_a_loss, "certain-states"),
        (topological, "_solve_in_order", shrink_the_radii, "one-pass-bound"),
        (topological, "_solve_in_order", shrink_the_radii, "component-bound"),
        (refinement, "advantages", negate_the_advantages, "component-bound"),
        (long_runs, "_raise", lambda real: lambda *arguments: True, "plateau-bound"),
        (long_runs, "relative_error", lambda real: lambda *sizes: 0.0, "elimination-bound"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, spoil, claim):
    assert judge(CLAIMS[claim]).verdict == "checked"
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    assert "failed" in [finding.outcome for finding in judge(CLAIMS[claim]).findings]
