import itertools
import pickle
from collections import namedtuple

import numpy as np
import pytest
from oracles import distance, exact_optimum, exact_values, random_model

import gpi_lab as gl
from gpi_lab.solvers import LP, MPI, Iterate


class Repeats:
    """A user's method that never moves."""

    def __init__(self, iterate):
        self.iterate = iterate

    def iterates(self, mdp, run):
        return itertools.repeat(self.iterate)


def test_a_users_method_sees_costs_as_rewards():
    class Halfway:
        name = "halfway"

        def iterates(self, mdp, run):
            values = np.zeros(mdp.n_states)
            while True:
                best = np.maximum.reduceat(gl.action_values(mdp, values), mdp.state_ptr[:-1])
                values = (values + best) / 2
                yield Iterate(values)

    mdp = random_model(0, sense="min")
    solution = gl.solve(mdp, Halfway())
    assert (solution.method, solution.converged) == ("halfway", True)
    assert distance(solution.values, exact_optimum(mdp)) <= 1e-6


@pytest.mark.parametrize(
    "iterate",
    [
        Iterate([0, 0]),
        Iterate([0, 0], [0, 1], switches=1),
        Iterate([0, 0], estimate=0.0),
        Iterate([np.nan, 0]),
    ],
)
def test_a_method_that_gets_nowhere_stalls(two_states, iterate):
    with pytest.warns(gl.ConvergenceWarning, match="stalled") as caught:
        solution = gl.solve(two_states, Repeats(iterate))
    assert solution.status == "stalled"
    assert solution.error_bound >= 20
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("iterate", "message"),
    [(Iterate([0.0]), "shape"), (Iterate([0, 0], [0, 7]), "position 7"), ([0, 0], "must yield")],
)
def test_a_bad_iterate_never_reaches_a_kernel(two_states, iterate, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gl.solve(two_states, Repeats(iterate))


def test_a_flat_bound_is_no_stall_while_the_policy_improves():
    start = np.zeros(40, dtype=int)
    solution = gl.solve(gl.gallery.slow_chain(40), "pi", initial_policy=start, tolerance=None)
    assert (solution.converged, solution.iterations) == (True, 40)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "gpl"}, "Did you mean 'gpi'"),
        ({"method": MPI}, "such as"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"time_limit": "soon"}, "time_limit"),
        ({"callback": 3}, "callback"),
        ({"initial_values": [0, np.inf]}, "state 1"),
        ({"initial_policy": [0.5, 0.5, 1, 0]}, "deterministic"),
    ],
)
def test_bad_arguments_are_named(two_states, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gl.solve(two_states, **arguments)


@pytest.mark.parametrize("tolerance", [1e-6, None])
def test_a_discount_within_rounding_of_one_is_beyond_float64(two_states, tolerance):
    with pytest.warns(gl.ConvergenceWarning, match="float64"):
        solution = gl.solve(two_states.replace(discount=1 - 1e-16), tolerance=tolerance)
    assert (solution.status, solution.error_bound) == ("precision_limit", np.inf)


def test_a_plan_over_several_steps_is_no_policy(two_states):
    with pytest.raises(ValueError, match="a policy for each step"):
        gl.evaluate(two_states, gl.solve_finite_horizon(two_states, 3))


def test_a_callback_may_keep_its_snapshots(two_states):
    seen = []
    gl.solve(two_states, "vi", max_iterations=3, callback=seen.append)
    assert [progress.iterations for progress in seen] == [1, 2, 3]
    assert np.allclose([progress.values for progress in seen[:2]], [[1, 2], [1.9, 3.8]])
    assert seen[0].error_bound == pytest.approx(18)


def test_ctrl_c_keeps_the_answer_so_far(two_states):
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        gl.solve(two_states, "vi", callback=interrupt)
    assert caught.value.solution.status == "stopped"
    assert caught.value.solution.values.tolist() == [1, 2]


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_the_linear_program_gives_the_occupancy_measure(form):
    mdp, weights = random_model(5, states=8, sense="min"), np.arange(1.0, 9.0)
    solution = gl.solve(mdp, LP(form=form, weights=weights))
    use = solution.details["occupancy"]
    visits = np.add.reduceat(use, mdp.state_ptr[:-1])
    assert np.allclose(visits, weights + mdp.discount * (use @ mdp.transitions))
    assert use @ mdp.rewards == pytest.approx(weights @ solution.values)
    assert np.allclose(solution.values, gl.solve(mdp, "pi").values)


def test_the_linear_program_keeps_tiny_probabilities_and_needs_positive_weights():
    mdp = gl.MDP([[1 - 5e-10, 5e-10], [0, 1]], [0, 1e4], [0, 1, 2], discount=0.99)
    assert distance(gl.solve(mdp, "lp").values, exact_optimum(mdp)) <= 1e-6
    with pytest.raises(ValueError, match="positive"):
        gl.solve(mdp, LP(weights=[1, 0]))


def test_more_evaluation_steps_mean_fewer_iterations():
    mdp = gl.gallery.tandem_queue(capacity=8, discount=0.95)
    counts = [gl.solve(mdp, MPI(steps=steps)).iterations for steps in (0, 3, 30)]
    assert counts[0] > counts[1] > counts[2]


def test_a_solution_shows_labels_and_survives_pickling():
    Cell = namedtuple("Cell", "row value")
    labels = {"state_labels": [Cell(0, 5), Cell(1, 6)], "action_labels": ["stay", "go"]}
    moves = [[1, 0], [0, 1], [0, 1], [1, 0]]
    solution = gl.solve(gl.MDP(moves, [1, 0, 2, 0], [0, 2, 4], discount=0.9, **labels))
    frame = solution.to_frame()
    assert list(frame.columns) == ["row", "state_value", "action", "value"]
    assert frame["action"].tolist() == solution.actions == ["go", "stay"]
    copy = pickle.loads(pickle.dumps(gl.solve(random_model(0))))
    assert not copy.mdp.transitions.data.flags.writeable
    assert np.array_equal(gl.solve(copy.mdp).values, copy.values)


def test_queries_match_exact_answers():
    mdp = random_model(7, sense="min", terminal=[1])
    policy, optimum = gl.random_policy(mdp, 3), exact_optimum(mdp)
    assert distance(gl.evaluate(mdp, policy), exact_values(mdp, policy)) < 1e-13
    values = np.array(optimum, dtype=float)
    assert exact_values(mdp, gl.greedy(mdp, values)) == optimum
    expected = mdp.rewards + mdp.discount * (mdp.transitions @ values)
    assert np.allclose(gl.action_values(mdp, values), expected)
    assert gl.error_bound(mdp, values) < 1e-13
    assert gl.error_bound(mdp, values + np.array([0, 3, 0, 0])) >= 3
