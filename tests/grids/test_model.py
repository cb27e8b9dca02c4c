"""A grid model is a model like any other."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from numba import njit
from numba.core import event
from numpy.testing import assert_allclose
from scipy.stats import norm

import gpi_lab as gl
from gpi_lab.grids import model as model_module
from gpi_lab.grids import tables
from gpi_lab.grids.problems import operator_on

SCALE = 1.0


def scaled(x):
    return SCALE * x


def machine(reward, **more):
    settings = {"states": {"x": range(3)}, "actions": {"a": [0]}, "next": {"x": "x"}}
    return gl.GridMDP(**settings | more, reward=reward, discount=0)


def test_parameters_and_sizes_compile_nothing_again():
    first = gl.solve(gl.gallery.household(points=30, interest=0.01))
    with event.install_recorder("numba:compile") as recorder:
        other = gl.gallery.household(points=40, interest=0.02)
        changed = first.mdp.replace(parameters={"interest": 0})
    assert recorder.buffer == []
    assert other.parameters == {"interest": 0.02}
    expected = gl.solve(gl.gallery.household(points=30, interest=0)).values
    assert_allclose(gl.solve(changed).values, expected)
    assert_allclose(gl.solve(first.mdp).values, first.values)
    assert not np.allclose(first.values, expected)


def test_a_rule_reads_what_its_surroundings_held_when_the_model_was_made(monkeypatch):
    weights = np.array([1.0, 2.0, 3.0])

    def reward(x):
        return scaled(weights[x])

    models = [machine(reward)]
    weights[0] = 5
    models.append(machine(reward))
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    models.append(machine(reward))
    found = [gl.solve(model).values.tolist() for model in models]
    assert found == [[1, 2, 3], [5, 2, 3], [10, 4, 6]]


def test_the_forms_of_a_rule():
    def line(x, *, slope, offset=0.5):
        return slope * x + offset

    terms = [partial(line, slope=2), 10, "x", njit(lambda x: x * x), lambda both: sum(both)]
    model = machine(terms, definitions={"both": ("x", "next_x")})
    assert gl.solve(model).values.tolist() == [10.5, 16.5, 24.5]


def test_a_distribution_is_rounded_to_the_nearest_value():
    model = machine(0, shocks={"e": ([2, 0, 1], norm(1, 1))}, next={"x": "e"})
    tail = norm.cdf(-0.5)
    assert_allclose(model.to_mdp().transitions.toarray()[0], [tail, 1 - 2 * tail, tail])


def test_results_by_name_and_by_shape(tmp_path):
    model = gl.gallery.two_perishables(1, 1.0, 2.0, 2, 3, discount=0.9)
    solution = gl.solve(model, trace=True)
    frame, arrays = solution.to_frame(), model.on_grid(solution)
    assert list(frame) == ["a_0", "b_0", "order_a", "order_b", "value"]
    for name, array in arrays.items():
        assert array[frame.a_0, frame.b_0].tolist() == frame[name].tolist()
    stored = model.on_grid(gl.solve(model.to_mdp()))
    assert (stored["order_b"] == arrays["order_b"]).all()
    assert model.state_labels[model.index((2, 1))].a_0 == 2
    assert set(solution.trace.switches.new_action) <= set(model.action_labels)
    gl.save_solution(solution, tmp_path / "plan.csv")
    assert (gl.load_policy(tmp_path / "plan.csv", model) == solution.policy).all()
    rule = gl.evaluate(model, lambda state: solution.actions[model.index(state)])
    assert_allclose(rule, solution.values, atol=1e-6)


def test_warm_starts_and_checkpoints(tmp_path):
    model = gl.gallery.household(points=60)
    cold = gl.solve(model)
    assert gl.solve(model, initial_values=cold).iterations == 0
    gl.solve(model, max_iterations=2, checkpoint=tmp_path / "run")
    resumed = gl.solve(model, checkpoint=tmp_path / "run")
    assert resumed.details["resumed_after"] == 2
    assert_allclose(resumed.values, cold.values, atol=2e-6)
    # At a much lower interest, the rich can no longer save what they did.
    poorer = model.replace(parameters={"interest": -0.07})
    with pytest.raises(ValueError, match="not allowed"):
        gl.evaluate(poorer, cold)
    assert_allclose(
        gl.solve(poorer, initial_policy=cold).values, gl.solve(poorer).values, atol=2e-6
    )


def test_a_guess_that_misses_costs_only_time():
    size = 700
    model = gl.GridMDP(
        states={"x": range(size)},
        actions={"y": range(size)},
        reward=lambda x, y: (x * x * 31 + y * y * 17 + x * y) % 1009 / 1009,
        next={"x": "y"},
        discount=0.9,
    )
    operator, zeros = operator_on(model), np.zeros(size)
    assert operator.may_guess
    assert (operator.first_policy() != gl.greedy(model, zeros)).mean() > 0.5
    for tolerance in (1e-6, None):
        solution = gl.solve(model, tolerance=tolerance)
        assert solution.converged
        assert_allclose(solution.values, gl.solve(model.to_mdp()).values, atol=2e-6)


def test_screening_misses_no_better_action_and_no_fault(monkeypatch):
    monkeypatch.setattr(tables, "_BYTES_FOR_PIECES", 0)
    monkeypatch.setattr(model_module, "FEW_PAIRS", 0)
    model = gl.GridMDP(
        states={"x": range(600)},
        actions={"y": range(600)},
        parameters={"hidden": 0.0},
        reward=lambda x, y, hidden: hidden if (x, y) == (301, 7) else -1.0 - abs(x - y),
        next={"x": "y"},
        discount=0.5,
    )
    assert model._tables.may_screen
    solution = gl.solve(model)
    assert solution.policy.tolist() == [7 if x == 301 else x for x in range(600)]
    with pytest.raises(gl.InvalidModelError, match="At x=301, y=7, the rule reward gives nan"):
        gl.solve(model.replace(parameters={"hidden": np.nan}))


def test_a_monotone_model_takes_one_pass_over_all_pairs():
    model = gl.gallery.household(points=1500)
    solution = gl.solve(model)
    assert solution.converged
    assert model.n_pairs <= solution.details["nonzeros_read"] < 5 * model.n_pairs
    assert model._tables._passes == 1


@pytest.mark.parametrize("method", ["auto", "pi"])
def test_the_bound_holds_near_the_limit_of_precision(method):
    # One state matters little to the next, so the exact values are a closed form.
    size, discount = 256, 1 - 2.0**-13
    model = gl.GridMDP(
        states={"x": range(size)},
        actions={"a": [0, 1]},
        shocks={"e": (range(size), np.full(size, 1 / size))},
        reward=lambda x, a: 20 + x / 3 - a,
        next={"x": "e"},
        discount=discount,
    )
    rewards = [Fraction(20 + x / 3) for x in range(size)]
    ahead = Fraction(discount) / (1 - Fraction(discount)) * sum(rewards) / size
    solution = gl.solve(model, method, tolerance=2e-6 if method == "auto" else None)
    errors = [abs(Fraction(v) - r - ahead) for v, r in zip(solution.values, rewards, strict=True)]
    assert solution.converged
    assert max(errors) <= solution.error_bound < 1e-5
