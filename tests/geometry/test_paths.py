import numpy as np
import pytest
from oracles import exact_optimum, random_model
from polytopes import BOW_TIE, FALLING_SWITCH, SHORT_GREEDY_STEP, dense_values, written

import gpi_lab as gl
from gpi_lab.geometry import contains, gradient_path, method_path, polygonal_path, sample_policies
from gpi_lab.model.view import view


def test_a_polygonal_path_goes_round_the_pinch():
    path = polygonal_path(written(BOW_TIE), [0, 0], [1, 1])
    assert path.values.tolist() == [[0, -2], [-1, -2], [1, 2]]
    path = polygonal_path(written(BOW_TIE), [0, 0], [1, 1], order=[1])
    assert path.values.tolist() == [[0, -2], [0, 2], [1, 2]]


def test_a_polygonal_path_stays_in_the_polytope():
    mdp = random_model(0, 6, ragged=False)
    policies, values = sample_policies(mdp, 2, seed=0, concentration=0.3)
    points = polygonal_path(mdp, *policies).values
    np.testing.assert_allclose(points[[0, -1]], values)
    assert len(points) == 7
    assert all(contains(mdp, middle) for middle in (points[1:] + points[:-1]) / 2)


def test_a_switch_of_policy_iteration_can_lower_a_value():
    path = method_path(written(FALLING_SWITCH), "pi", initial_policy=[0, 0])
    np.testing.assert_allclose(path.values, [[0, 1], [4, 3], [4, 2], [4, 3]])
    assert path.iterations.tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize(("method", "reached"), [("pi", [0, 3, 4]), ("gpi", [0, 4])])
def test_only_gpi_goes_straight_to_the_end_of_the_segment(method, reached):
    path = method_path(written(SHORT_GREEDY_STEP), method, initial_policy=[0, 0])
    np.testing.assert_allclose(path.values[:, 0], reached)


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("method", ["gpi", "spi"])
def test_there_is_a_point_for_each_switch_and_none_is_worse(method, sense):
    mdp = random_model(5, 8, 4, ragged=False, sense=sense, action_labels=list("abcd"))
    start = gl.random_policy(mdp, 0)
    path = method_path(mdp, method, initial_policy=start)
    assert len(path.values) == 1 + gl.solve(mdp, method, initial_policy=start).switches
    assert (view(mdp).sign * np.diff(path.values, axis=0) > -1e-12).all()


@pytest.mark.parametrize("method", gl.solvers.METHODS)
def test_every_method_ends_at_the_optimum(method):
    mdp = random_model(1, 3, ragged=False, discount=0.6)
    path = method_path(mdp, method, initial_policy=[0, 0, 0])
    np.testing.assert_allclose(path.values[-1], np.array(exact_optimum(mdp), float), atol=1e-6)
    assert path.name == method


def test_value_iteration_leaves_the_polytope_and_policy_gradient_does_not():
    mdp = written(BOW_TIE)
    steps = method_path(mdp, "vi", initial_policy=[1, 0]).values
    np.testing.assert_allclose(steps[:2], [[-1, -2], [-0.5, 0]])
    assert not contains(mdp, steps[1])
    assert all(contains(mdp, point) for point in gradient_path(mdp, initial_policy=[1, 0]).values)


@pytest.mark.parametrize("sense", ["max", "min"])
def test_policy_gradient_follows_finite_differences_to_the_optimum(sense):
    mdp = random_model(2, 3, 2, ragged=False, sense=sense)

    def values(logits):
        weights = np.exp(logits).reshape(3, 2)
        return dense_values(mdp, (weights / weights.sum(axis=1, keepdims=True)).ravel())

    slope = np.array([(values(step) - values(-step)).sum() for step in 1e-5 * np.eye(6)])
    path = gradient_path(mdp, step_size=0.25, steps=80).values
    np.testing.assert_allclose(path[1], values(view(mdp).sign * slope / np.abs(slope).max() / 4))
    np.testing.assert_allclose(path[-1], np.array(exact_optimum(mdp), float), atol=1e-3)
