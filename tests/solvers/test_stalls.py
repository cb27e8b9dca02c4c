"""Shapes on which careless work grows with the square of the size, or outlasts a time limit."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.runtime import work


def hub(n):
    """State 0 restarts anywhere, and the others wait to go back to it."""
    back = np.random.default_rng(0).uniform(0.1, 0.9, n - 1)
    spokes = sp.hstack([back[:, None], sp.diags_array(1 - back)])
    moves = sp.vstack([np.append(0, np.full(n - 1, 1 / (n - 1)))[None], spokes], "csr")
    return gl.MDP(moves, np.arange(n) % 3, np.arange(n + 1), discount=0.9), back


def corridor(n, discount):
    """Quit for 1, or walk on to a far prize."""
    on = sp.diags_array(
        [[0.1] * (n - 1), [0.1, *[0] * (n - 2), 0.9], [0.9] * (n - 1)], offsets=[-1, 0, 1]
    )
    moves = sp.kron(on, np.array([[0], [1]]), format="csr")
    rewards = np.tile([1, -1e-3], n)
    rewards[-2] = 1e4
    return gl.MDP(moves, rewards, 2 * np.arange(n + 1), ending=[1, 0] * n, discount=discount)


def passes(mdp, **options):
    solution = gl.solve(mdp, **options)
    assert solution.converged
    return solution, solution.details["nonzeros_read"] / mdp.transitions.nnz


def test_a_dense_row_costs_a_few_passes():
    mdp, back = hub(50_000)
    solution, count = passes(mdp, method="pi")
    assert count < 30
    spokes = (mdp.rewards[1:] + 0.9 * back * solution.values[0]) / (1 - 0.9 * (1 - back))
    assert solution.values == pytest.approx([0.9 * spokes.mean(), *spokes], rel=1e-10)


@pytest.mark.parametrize("discount", [1, 1 - 1e-7])
def test_a_corridor_is_crossed_in_passes_that_do_not_grow_with_its_length(discount):
    solution, count = passes(corridor(40_000, discount), tolerance=1e-3)
    assert discount < 1 or "gpi" in solution.method
    assert count < 600
    assert solution.policy.tolist() == [1] * 39_999 + [0]


def test_a_time_limit_cuts_a_long_step_short(monkeypatch):
    monkeypatch.setattr(work, "_OVERDRAFT", 100_000)
    mdp = gl.gallery.tandem_queue(capacity=100)
    cut, best = gl.solve(mdp, "pi", time_limit=0), gl.solve(mdp)
    assert (cut.status, cut.iterations) == ("time_limit", 0)
    assert (
        cut.details["nonzeros_read"]
        < gl.solve(mdp, "pi", max_iterations=0).details["nonzeros_read"] / 4
    )
    assert np.abs(cut.values - best.values).max() <= cut.error_bound
