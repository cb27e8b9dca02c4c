"""Each sample means what running its rules on every outcome gives, under every criterion."""

import pickle
from functools import cache

import numpy as np
import pytest
from grid_samples import SAMPLES, enumerated
from numpy.testing import assert_allclose

import gpi_lab as gl
from gpi_lab.grids import tables

DISCOUNT = 0.93


@cache
def oracle(name):
    return enumerated(SAMPLES[name], DISCOUNT)


@pytest.fixture(params=SAMPLES)
def name(request):
    return request.param


@pytest.fixture(params=["whole", "in crumbs"])
def both(name, request, monkeypatch):
    if request.param == "in crumbs":  # As a model that is too large for anything to be kept.
        monkeypatch.setattr(tables, "_PIECE", 2 * oracle(name).n_pairs // 5)
        monkeypatch.setattr(tables, "_OUTCOMES_IN_SLAB", 400)
        monkeypatch.setattr(tables, "_BYTES_FOR_PIECES", 0)
        monkeypatch.setattr(tables, "_BYTES_FOR_SLABS", 0)
        monkeypatch.setattr(tables, "_WIDE_STATE", 2)
    return gl.GridMDP(**SAMPLES[name], discount=DISCOUNT), oracle(name)


def exact_values(mdp, **options):
    return gl.solve(mdp, "pi", tolerance=None, **options).values


def allowed(grid):
    return np.isfinite(gl.action_values(grid, np.zeros(grid.n_states)))


def test_the_stored_form_is_the_enumerated_one(both):
    grid, expected = both
    found = grid.to_mdp()
    assert found.state_labels == expected.state_labels
    assert found.action_labels == expected.action_labels
    assert_allclose(found.rewards, expected.rewards, atol=1e-12)
    assert_allclose(found.transitions.toarray(), expected.transitions.toarray(), atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "vi", "pi"])
def test_bounds_hold_whenever_a_run_stops(both, method):
    grid, mdp = both
    exact = exact_values(mdp)
    for limit in (0, 1, 3, None):
        solution = gl.solve(grid, method, max_iterations=limit)
        assert np.abs(solution.values - exact).max() <= solution.error_bound + 1e-12
        assert np.abs(gl.evaluate(mdp, solution) - exact).max() <= solution.policy_loss + 1e-12
    assert solution.converged


def test_queries(both):
    grid, mdp = both
    values = np.random.default_rng(0).normal(size=grid.n_states)
    assert_allclose(gl.action_values(grid, values)[allowed(grid)], gl.action_values(mdp, values))
    chosen = grid.action_labels[grid.state_ptr[:-1] + gl.greedy(grid, values)]
    assert chosen == mdp.action_labels[mdp.state_ptr[:-1] + gl.greedy(mdp, values)]
    assert gl.error_bound(grid, values) == pytest.approx(gl.error_bound(mdp, values))
    assert_allclose(gl.evaluate(grid, chosen), gl.evaluate(mdp, chosen))


def test_finite_horizon_without_a_discount(both):
    grid, mdp = (model.replace(discount=1) for model in both)
    last = np.cos(np.arange(grid.n_states))
    found, expected = (gl.solve_finite_horizon(m, 5, final_values=last) for m in (grid, mdp))
    assert_allclose(found.values, expected.values, atol=1e-11)
    assert 0 < found.error_bound < 1e-10
    assert grid.on_grid(found)["value"].shape == (6, *grid.shape)
    assert found.to_frame().value.tolist() == found.values[:5].ravel().tolist()


def test_logit_choice_and_its_derivatives(both):
    grid, mdp = both
    criterion, mask = gl.criteria.Logit(0.5), allowed(grid)
    found, expected = (gl.solve(model, criterion=criterion, tolerance=1e-10) for model in both)
    assert found.converged
    assert_allclose(found.values, expected.values, atol=1e-9)
    assert_allclose(found.probabilities[mask], expected.probabilities, atol=1e-9)
    assert not found.probabilities[~mask].any()
    assert_allclose(found.log_probabilities[mask], expected.log_probabilities, atol=1e-8)
    slopes = np.random.default_rng(0).normal(size=(grid.n_pairs, 2))
    assert_allclose(
        found.log_probability_derivative(slopes)[mask],
        expected.log_probability_derivative(slopes[mask]),
        atol=1e-7,
    )
    assert_allclose(gl.evaluate(grid, found, criterion=criterion), expected.values, atol=1e-8)
    assert_allclose(gl.evaluate(grid, found), gl.evaluate(mdp, expected), atol=1e-7)
    visits = gl.chain(grid, found).occupancy(grid.state_labels[0], per_pair=True)
    wanted = gl.chain(mdp, expected).occupancy(mdp.state_labels[0], per_pair=True)
    assert_allclose(visits[mask], wanted, atol=1e-7)


def test_chains(both):
    grid, mdp = both
    solution = gl.solve(grid)
    found, expected = gl.chain(grid, solution), gl.chain(mdp, solution)
    assert_allclose(found.stationary(), expected.stationary(), atol=1e-12)
    walks = [chain.simulate(grid.state_labels[1], 20, seed=1) for chain in (found, expected)]
    assert walks[0].actions == walks[1].actions
    assert_allclose(walks[0].rewards, walks[1].rewards, atol=1e-12)


def test_a_pickled_solution_brings_its_model():
    grid = gl.GridMDP(**SAMPLES["savings"], discount=DISCOUNT)
    solution = pickle.loads(pickle.dumps(gl.solve(grid)))
    assert_allclose(gl.evaluate(solution.mdp, solution), exact_values(oracle("savings")))
