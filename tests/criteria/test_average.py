"""The long-run average, against every policy in fractions and against published answers."""

import json
import pickle
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from episodes import gap, solved_exactly

import gpi_lab as gl
from gpi_lab.cli import main

pytestmark = pytest.mark.filterwarnings("error")
AVERAGE = {"criterion": gl.criteria.Average()}
STRUCTURES = ["ergodic", "transient", "periodic", "deterministic", "multichain", "ending"]


def random_model(structure, seed, states=5):
    """All sums are exact."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 4, states)
    owners = np.repeat(np.arange(states), counts)
    table = np.zeros((len(owners), states + 1))
    for owner, row in zip(owners, table, strict=True):
        shares = [[1], [0.5, 0.5], [0.75, 0.25], [0.125, 0.375, 0.5]][rng.integers(4)]
        shares = [1] if structure == "deterministic" else shares
        targets = rng.integers(states, size=len(shares))
        if structure in ("ergodic", "transient"):
            targets[0] = (owner + 1) % states if structure == "ergodic" else max(owner - 1, 0)
        elif structure == "periodic":
            targets = (targets // 2 * 2 + 1 - owner % 2) % (states - states % 2)
        elif structure != "deterministic":
            targets = (owner + rng.integers(-1, 2, len(shares))).clip(0, states - 1)
            targets[rng.random(len(shares)) < 0.15 * (structure == "ending")] = states
        np.add.at(row, targets, shares)
    rewards = rng.integers(-2, 3, len(owners)) if seed % 2 else rng.normal(size=len(owners))
    options = {"ending": table[:, -1], "discount": 1, "sense": ["max", "min"][seed % 4 // 2]}
    return gl.MDP(table[:, :-1], rewards, np.append(0, np.cumsum(counts)), **options)


def exact_gain(mdp, policy):
    n, pairs = mdp.n_states, mdp.state_ptr[:-1] + np.asarray(policy)
    moves, rewards = mdp.transitions.toarray()[pairs], [*map(Fraction, mdp.rewards[pairs])]
    leads = np.linalg.matrix_power(np.eye(n, dtype=bool) | (moves > 0), n)
    recurs = (leads <= leads.T).all(axis=1) & ~(leads & (mdp.ending[pairs] > 0)).any(axis=1)
    gains = {}
    for state in np.flatnonzero(recurs):
        cut, members = moves * (np.arange(n) != state), np.flatnonzero(leads[state])
        earned, time = (solved_exactly(cut, each, members)[state] for each in (rewards, [1] * n))
        gains[state] = Fraction(earned) / time
    onward = [sum(Fraction(row[state]) * gain for state, gain in gains.items()) for row in moves]
    gains |= solved_exactly(moves, onward, np.flatnonzero(~recurs))
    return [gains[state] for state in range(n)]


@cache
def cases(structure):
    found = []
    for seed in range(16):
        mdp = random_model(structure, seed)
        each = [exact_gain(mdp, policy) for policy in product(*map(range, np.diff(mdp.state_ptr)))]
        found.append(
            (seed, mdp, [*map(max if mdp.sense == "max" else min, zip(*each, strict=True))])
        )
    return found


def check(solution, best):
    assert gap(solution.values, best) <= solution.error_bound < np.inf
    assert gap(exact_gain(solution.mdp, solution.policy), best) <= solution.policy_loss


def test_the_models_have_gains_that_differ_by_state():
    for structure in "deterministic", "multichain", "ending":
        assert sum(len(set(best)) > 1 for *_, best in cases(structure)) >= 4


@pytest.mark.parametrize("method", ["auto", "vi", "pi", "lp"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_method_finds_the_gain_and_a_policy_that_earns_it(structure, method):
    for seed, mdp, best in cases(structure)[:: 2 if method == "lp" else 1]:
        first = gl.random_policy(mdp, seed) if seed % 3 == 0 else None
        solution = gl.solve(mdp, method, tolerance=1e-9, initial_policy=first, **AVERAGE)
        assert solution.converged
        check(solution, best)


@pytest.mark.parametrize("way", ["dense", "cached"])
@pytest.mark.parametrize("structure", ["ergodic", "transient"])
def test_gpi_never_loses_gain_on_a_unichain_model(structure, way):
    for seed, mdp, best in cases(structure):
        policy, sign = gl.random_policy(mdp, seed), 1 if mdp.sense == "max" else -1
        options = {"initial_policy": policy, "tolerance": 1e-9, "trace": True}
        solution = gl.solve(mdp, gl.solvers.GPI(way=way), **options, **AVERAGE)
        assert solution.converged
        check(solution, best)
        switches = solution.trace.switches
        for state, new, rise in zip(
            switches.state, switches.new_action, switches.gain, strict=True
        ):
            before, rises = exact_gain(mdp, policy)[0], []
            for action in range(np.diff(mdp.state_ptr)[state]):
                policy[state] = action
                rises.append(sign * float(exact_gain(mdp, policy)[0] - before))
            policy[state] = new
            assert abs(rise) == pytest.approx(rises[new], abs=1e-9)
            assert rises[new] == pytest.approx(max(rises), abs=1e-9)


def test_gpi_says_where_it_does_not_apply():
    rows = [("a", "stay", "a", 1, 1), ("a", "go", "b", 1, 0), ("b", "stay", "b", 1, 2)]
    with pytest.raises(ValueError, match=r"unichain.*several end components"):
        gl.solve(gl.MDP.from_table(rows, discount=1), "gpi", **AVERAGE)


@pytest.mark.parametrize("method", ["auto", "vi", "pi"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_bounds_hold_for_a_run_stopped_early(structure, method):
    for seed, mdp, best in cases(structure):
        guess = np.random.default_rng(seed).normal(size=mdp.n_states)
        check(gl.solve(mdp, method, max_iterations=seed % 3, initial_values=guess, **AVERAGE), best)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_evaluate_the_bias_and_error_bound(structure):
    for seed, mdp, best in cases(structure):
        policy = gl.random_policy(mdp, seed)
        gain = gl.evaluate(mdp, policy, **AVERAGE)
        assert gap(gain, exact_gain(mdp, policy)) < 1e-12
        assert gl.chain(mdp, policy).averages()["reward"].tolist() == gain.tolist()
        assert gap(gain, best) <= gl.error_bound(mdp, gain, **AVERAGE) <= gap(gain, best) + 1e-10
        solution = gl.solve(mdp, tolerance=1e-10, **AVERAGE)
        chain, bias = gl.chain(mdp, solution), solution.bias
        rewards = mdp.rewards[mdp.state_ptr[:-1] + solution.policy]
        assert solution.values + bias == pytest.approx(rewards + chain.transitions @ bias, abs=1e-9)
        assert chain.stationary() @ bias == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("structure", ["ergodic", "transient"])
def test_the_bias_of_a_unichain_model_solves_the_optimality_equation(structure):
    for _, mdp, _ in cases(structure):
        solution = gl.solve(mdp, tolerance=1e-10, **AVERAGE)
        worth = gl.action_values(mdp, solution.bias)
        best = (np.maximum if mdp.sense == "max" else np.minimum).reduceat(
            worth, mdp.state_ptr[:-1]
        )
        assert best == pytest.approx(solution.values + solution.bias, abs=1e-8)


@pytest.mark.parametrize(
    ("family", "size"),
    [
        ("garnet", {"states": 400}),
        ("tandem_queue", {"capacity": 25}),
        ("replacement", {"states": 600}),
        ("maze", {"side": 25}),
        ("deterministic_graph", {"states": 500}),
        ("layered", {"layers": 20, "width": 20}),
        ("inventory", {"capacity": 160, "max_order": 30}),
    ],
)
def test_auto_and_policy_iteration_agree_on_larger_models(family, size):
    mdp = getattr(gl.gallery, family)(**size).replace(discount=1)
    ours, howards = gl.solve(mdp, **AVERAGE), gl.solve(mdp, "pi", **AVERAGE)
    assert ours.converged
    assert howards.converged
    assert ours.values == pytest.approx(howards.values, abs=2e-6)
    assert gl.evaluate(mdp, ours, **AVERAGE) == pytest.approx(ours.values, abs=2e-6)
    warm = gl.solve(mdp, initial_values=pickle.loads(pickle.dumps(ours)), **AVERAGE)
    assert warm.values == pytest.approx(ours.values, abs=2e-6)


def test_a_long_cycle_has_the_mean_of_its_rewards():
    n = 5000
    rewards = np.random.default_rng(0).random(n)
    moves = sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    solution = gl.solve(gl.MDP(moves, rewards, np.arange(n + 1), discount=1), **AVERAGE)
    assert abs(solution.values - rewards.mean()).max() <= solution.error_bound <= 1e-6


def wells(chance):
    return gl.MDP([[1 - chance, chance], [chance, 1 - chance]], [0, 1], [0, 1, 2], discount=1)


def test_mixing_that_is_too_slow_for_the_tolerance_ends_as_a_limit_of_precision():
    assert gl.solve(wells(2.0**-24), **AVERAGE).converged
    for chance in 2.0**-40, 1e-20:
        with pytest.warns(gl.ConvergenceWarning, match="precision_limit"):
            solution = gl.solve(wells(chance), **AVERAGE)
        assert abs(solution.values - 0.5).max() <= solution.error_bound


@pytest.mark.parametrize("fast", [1e5, 1e6, 1e7])
def test_rates_far_apart_are_certified(fast):
    model = gl.TimedMDP([[0, fast, 0], [fast, 0, 1], [2, 0, 0]], [1, 3, 9], [0, 1, 2, 3])
    shares = np.array([1 + 1 / fast, 1, 0.5])
    solution = gl.solve(model, **AVERAGE)
    assert solution.values == pytest.approx(shares @ [1, 3, 9] / shares.sum(), abs=1e-6)


def test_what_is_not_built_is_refused_by_name():
    with pytest.raises(gl.InvalidModelError, match=r"Average is undiscounted.*discount=1"):
        gl.solve(gl.gallery.forest(), **AVERAGE)
    with pytest.raises(ValueError, match="'mpi' needs.*use one of auto, gpi, pi, vi, lp"):
        gl.solve(wells(0.5), "mpi", **AVERAGE)
    with pytest.raises(ValueError, match="average reward with a finite horizon"):
        gl.solve_finite_horizon(wells(0.5), 3, **AVERAGE)


@pytest.mark.parametrize(
    ("demand", "penalty", "costs"),
    [("poisson", 4, [4.0407, 4.3953, 4.5987]), ("geometric", 19, [19.2179, 20.8906])],
)
def test_lost_sales_cost_what_zipkin_found(demand, penalty, costs):
    for lead, cost in enumerate(costs, 1):
        solution = gl.solve(gl.gallery.lost_sales(lead, penalty, demand), **AVERAGE)
        assert solution.values == pytest.approx(cost, abs=5e-5)


@pytest.mark.parametrize("method", ["auto", "vi", "pi"])
def test_a_grid_agrees_with_its_stored_form(method):
    grid = gl.gallery.lost_sales(2, 9)
    ours, stored = gl.solve(grid, method, **AVERAGE), gl.solve(grid.to_mdp(), **AVERAGE)
    assert ours.values == pytest.approx(stored.values, abs=2e-6)
    assert ours.bias == pytest.approx(stored.bias, abs=1e-4)
    assert gl.evaluate(grid, ours, **AVERAGE) == pytest.approx(ours.values, abs=2e-6)


@pytest.mark.parametrize("method", ["auto", "vi", "pi"])
def test_a_grid_whose_gain_differs_says_to_store_it(method):
    rules = {"reward": "x", "next": {"x": "x"}, "discount": 1}
    grid = gl.GridMDP(states={"x": range(3)}, actions={"a": [0]}, **rules)
    with pytest.warns(gl.ConvergenceWarning, match="gain differs between states.*to_mdp"):
        solution = gl.solve(grid, method, **AVERAGE)
    assert np.abs(solution.values - [0, 1, 2]).max() <= solution.error_bound


def test_the_limit_of_float64_is_not_blamed_on_a_discount():
    machine = gl.TimedMDP([[0, 1], [3, 0]], [8, 0], [0, 1, 2])
    with pytest.warns(gl.ConvergenceWarning, match="precision_limit.*a gain and a bias this large"):
        gl.solve(machine, tolerance=1e-18, **AVERAGE)


def test_gains_are_not_taken_for_a_bias():
    rows = [(0, "rest", 0, 1, 1), (0, "climb", 1, 1, 0), (1, "slide", 0, 1, 5)]
    mdp = gl.MDP.from_table(rows, discount=1)
    solution = gl.solve(mdp, **AVERAGE)
    assert gl.greedy(mdp, solution.bias, **AVERAGE).tolist() == [1, 0]
    with pytest.raises(ValueError, match="do not rank actions"):
        gl.greedy(mdp, solution, **AVERAGE)
    with pytest.raises(ValueError, match="do not rank actions"):
        gl.action_values(mdp, solution)


def test_the_flag_and_the_advice_to_use_it(tmp_path):
    (path := tmp_path / "cycle.csv").write_text(
        "state,action,next_state,probability,cost\nday,on,night,1,3\nnight,on,day,1,1\n"
    )
    plain = CliRunner().invoke(main, ["solve", str(path), "--discount", "1"])
    assert "--average" in plain.stderr
    advised = CliRunner().invoke(
        main, ["solve", str(path), "--average", "--start", "day", "--json"]
    )
    assert json.loads(advised.stdout)["start_value"] == pytest.approx(2)
