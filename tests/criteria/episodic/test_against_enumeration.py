"""Every answer at discount 1, against exact totals of all deterministic policies."""

from functools import cache
from math import inf

import numpy as np
import pytest
from episodes import awkward_model, exact_best, exact_totals, gap

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error", "ignore::gpi_lab.ModelWarning")


@cache
def cases():
    models = [awkward_model(seed) for seed in range(90)]
    return [(seed, mdp, *exact_best(mdp)) for seed, mdp in enumerate(models)]


def bounded():
    return [(seed, mdp, best) for seed, mdp, best, earning in cases() if not earning]


def signed(mdp, values):
    return values if mdp.sense == "max" else -values


def check_bounds(solution, best):
    mdp = solution.mdp
    assert gap(signed(mdp, solution.values), best) <= solution.error_bound < inf
    assert gap(exact_totals(mdp, solution.policy)[0], best) <= solution.policy_loss < inf


def test_the_models_hold_every_kind_of_trouble():
    from gpi_lab.criteria.episodic.problem import Episodic

    tasks = [Episodic(mdp).task for _, mdp, _ in bounded()]
    assert len(cases()) - len(tasks) >= 10
    assert sum(np.isinf(task.values).any() for task in tasks) >= 5
    assert sum(task.reward_error is not None for task in tasks) >= 3
    assert sum(task.free is not None and task.free.inside.any() for task in tasks) >= 10


@pytest.mark.parametrize("method", ["auto", "gpi", "pi", "vi", "lp"])
def test_each_method_finds_the_best_total(method):
    for seed, mdp, best in bounded():
        first = gl.random_policy(mdp, seed) if seed % 2 else None
        solution = gl.solve(mdp, method, tolerance=1e-9, initial_policy=first)
        assert solution.converged
        assert solution.policy_loss < 1e-7
        check_bounds(solution, best)


def test_looking_ahead_finds_the_same_totals_and_earning_cycles(monkeypatch):
    monkeypatch.setattr("gpi_lab.criteria.shortest_path.policies._PLAIN_STEPS", 0)
    for seed, mdp, best in bounded():
        solution = gl.solve(mdp, initial_policy=gl.random_policy(mdp, seed))
        assert solution.converged
        check_bounds(solution, best)
    test_an_earning_cycle_is_an_error_that_names_a_state_on_it()


@pytest.mark.parametrize(("method", "most"), [("auto", 0), ("gpi", 1), ("pi", 1), ("vi", 2)])
def test_the_bounds_hold_for_a_run_stopped_early(method, most):
    short = 0
    for seed, mdp, best in bounded():
        values = np.random.default_rng(seed).normal(size=mdp.n_states) * 5
        start = {"initial_policy": gl.random_policy(mdp, seed), "initial_values": values}
        solution = gl.solve(mdp, method, max_iterations=most, **start)
        short += not solution.converged
        check_bounds(solution, best)
    assert short >= 3


def test_an_earning_cycle_is_an_error_that_names_a_state_on_it():
    for _, mdp, _, earning in cases():
        if earning:
            with pytest.raises(gl.InvalidModelError, match="unbounded") as caught:
                gl.solve(mdp)
            assert caught.value.state in earning


def test_error_bound_is_sound_and_close_for_any_values():
    for seed, mdp, best in bounded():
        noise = np.random.default_rng(seed).normal(size=mdp.n_states) * 10.0 ** -(seed % 16)
        values = np.array(best, dtype=float) + noise
        error = gap(values, best)
        assert error <= gl.error_bound(mdp, signed(mdp, values)) <= error + 1e-10


def test_greedy_ends_and_is_optimal_for_the_optimal_values():
    for _, mdp, best in bounded():
        policy = gl.greedy(mdp, signed(mdp, np.array(best, dtype=float)))
        assert gap(exact_totals(mdp, policy)[0], best) < 1e-10


def test_evaluate_gives_each_policy_its_totals():
    for seed, mdp, *_ in cases():
        policy = gl.random_policy(mdp, seed)
        totals, earning = exact_totals(mdp, policy)
        if earning:
            with pytest.raises(gl.InvalidModelError, match="unbounded"):
                gl.evaluate(mdp, policy)
        else:
            assert gap(signed(mdp, gl.evaluate(mdp, policy)), totals) < 1e-10


def test_a_trace_speaks_of_the_users_states_and_actions():
    switches = 0
    for seed, mdp, _ in bounded():
        seen = []
        first = gl.random_policy(mdp, seed)
        options = {"initial_policy": first, "trace": True, "callback": seen.append}
        trace = gl.solve(mdp, "pi", **options).trace
        assert not trace.iterations["error_bound"].isna().any()
        for row in trace.switches.itertuples():
            assert seen[row.iteration - 1].policy[row.state] == row.new_action
            switches += 1
    assert switches > 20


def test_the_occupancy_is_a_flow_over_the_users_pairs_that_earns_the_optimum():
    for _, mdp, best in bounded():
        occupancy = gl.solve(mdp, "lp").details["occupancy"]
        expected = sum(total for total in best if total > -inf) / mdp.n_states
        assert signed(mdp, mdp.rewards) @ occupancy == pytest.approx(float(expected), abs=1e-7)
