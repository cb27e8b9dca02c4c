"""Each strategy of `auto` runs where it should, and none can spoil the answer."""

from itertools import cycle

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from oracles import plain_bound, random_model, rare_jumps

import gpi_lab as gl
from gpi_lab import gallery
from gpi_lab.bellman.backup import backup
from gpi_lab.runtime.work import tally
from gpi_lab.solvers.auto import route, shared_rows
from gpi_lab.solvers.auto.pruning import Pruning

pytestmark = pytest.mark.filterwarnings("error::gpi_lab.ConvergenceWarning")

CASES = {
    "dense": lambda: gallery.forest(),
    "extrapolation": lambda: gallery.garnet(states=12_000),
    "shared rows": lambda: gallery.inventory(capacity=300, max_order=60),
    "bicgstab": lambda: gallery.savings(assets=120),
    "the states' own order": lambda: gallery.layered(40, 50),
    "topological order": lambda: gallery.shuffled(gallery.layered(40, 50)),
    "breadth-first order": lambda: gallery.shuffled(gallery.maze(side=60)),
    "sliding sweeps": lambda: gallery.maze(side=120),
    "elimination": lambda: gallery.replacement(states=20_000),
    "likely moves": lambda: rare_jumps(20_000, 1, 0.9999),
    "multigrid": lambda: gallery.tandem_queue(capacity=190),
}


@pytest.mark.parametrize("strategy", CASES)
def test_each_strategy_serves_its_kind_of_model(strategy):
    mdp = CASES[strategy]()
    solution = gl.solve(mdp)
    assert strategy in solution.details["strategies"]
    assert strategy in solution.method
    assert plain_bound(mdp, solution.values) <= 1e-6
    assert solution.policy.tolist() == gl.greedy(mdp, solution.values).tolist()
    assert solution.iterations < 30


@pytest.mark.parametrize("strategy", ["extrapolation", "shared rows", "multigrid"])
def test_results_do_not_depend_on_the_number_of_threads(strategy, monkeypatch):
    mdp, results = CASES[strategy](), []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        solution = gl.solve(mdp)
        results.append((solution.values.tobytes(), solution.details["nonzeros_read"]))
    assert results[0] == results[1]


@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 0.9999])
@pytest.mark.parametrize("branching", [1, 2, 20])
def test_random_models_of_middle_size(branching, discount):
    for seed in range(3):
        terminal = range(0, 700, 150) if seed == 1 else ()
        sense = "min" if seed else "max"
        mdp = random_model(
            seed, 700, 5, branching, discount=discount, terminal=terminal, sense=sense
        )
        solution = gl.solve(mdp)
        assert solution.converged
        assert plain_bound(mdp, solution.values) <= 1e-6


@pytest.mark.parametrize("strategy", ["extrapolation", "elimination", "multigrid"])
def test_without_a_tolerance_it_reaches_the_last_bits(strategy):
    mdp = CASES[strategy]()
    solution = gl.solve(mdp, tolerance=None)
    one_rounding = np.spacing(np.abs(solution.values).max()) / (1 - mdp.discount)
    assert solution.converged
    assert solution.error_bound < 16 * one_rounding


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_unit_of_the_rewards_does_not_matter(scale):
    mdp = gallery.tandem_queue(capacity=40)
    solution = gl.solve(mdp.replace(rewards=scale * mdp.rewards), tolerance=1e-6 * scale)
    assert solution.iterations < 20
    assert plain_bound(mdp, solution.values / scale) <= 1e-6


def test_a_warm_start_saves_work():
    mdp = CASES["multigrid"]()
    nearby = gl.solve(mdp.replace(rewards=mdp.rewards * 1.0001))
    cold, warm = gl.solve(mdp), gl.solve(mdp, initial_values=nearby)
    assert warm.converged
    assert warm.details["nonzeros_read"] < 0.7 * cold.details["nonzeros_read"]


def test_rows_matched_by_mistake_cannot_spoil_the_answer(monkeypatch):
    def confused(rows):
        shared = shared_rows.find_shared_rows(rows)
        shared.row_of[shared.row_of == 7] = 90
        return shared

    monkeypatch.setattr(route, "find_shared_rows", confused)
    mdp = CASES["shared rows"]()
    assert plain_bound(mdp, gl.solve(mdp).values) <= 1e-6


def test_only_equal_rows_are_shared():
    rows = CASES["bicgstab"]()._rows
    shared = shared_rows.find_shared_rows(rows)
    distinct = shared.distinct._replace(state_ptr=rows.state_ptr).matrix()
    assert (distinct[shared.row_of] != rows.matrix()).nnz == 0
    assert shared_rows.find_shared_rows(gallery.garnet(states=12_000)._rows) is None


def test_skipping_runs_of_shared_rows_changes_no_backup():
    mdp = gallery.savings(150)
    rows, n, best = mdp._rows, mdp.n_states, gl.solve(mdp).values
    rng, shared = np.random.default_rng(0), shared_rows.find_shared_rows(rows)
    policies, outs = np.zeros((2, n), dtype=np.int64), np.empty((2, n))
    for scale in 1, 10, 0.1, 0.01, 3, 0.001, 0.3, 0.0, 0.0:
        values, before = best + scale * rng.normal(size=n) + rng.normal(), tally.nonzeros
        shared.backup(values, policies[0], outs[0])
        read = tally.nonzeros - before - len(shared.distinct.probs)
        backup(rows, values, policies[1], outs[1], skips=False)
        assert np.array_equal(*outs)
        assert np.array_equal(*policies)
    assert read < 0.6 * mdp.n_pairs


@pytest.mark.parametrize("skipping", [(True,), (False, True), (None,)])
@pytest.mark.parametrize("terminal", [(), (3,)])
def test_pruning_changes_no_backup(terminal, skipping):
    rows = random_model(0, 60, 12, 4, terminal=terminal)._rows
    rng, pruning = np.random.default_rng(0), Pruning(rows)
    values, policies, outs = np.zeros(60), np.zeros((2, 60), dtype=np.int64), np.empty((2, 60))
    for scale, skips in zip((1, 10, 0.1, 0.01, 3, 0.001, 0.3, 0.03, 0.1), cycle(skipping)):
        values = values + scale * rng.normal(size=60) + rng.normal()
        pruning.backup(values, policies[0], outs[0], skips)
        backup(rows, values, policies[1], outs[1], skips=False)
        assert np.array_equal(*outs)
        assert np.array_equal(*policies)


@pytest.mark.parametrize("moves", [1, 3])
def test_rare_jumps_cost_as_many_passes_at_ten_times_the_size(moves):
    def passes(states):
        mdp = rare_jumps(states, moves, 1 - 1e-5, 1e-4)
        solution = gl.solve(mdp, tolerance=1e-4)
        assert plain_bound(mdp, solution.values) <= 1e-4
        return solution.details["nonzeros_read"] / mdp.transitions.nnz

    assert passes(30_000) < min(2 * passes(3_000), 400)


def test_gpi_takes_over_where_improvement_crawls():
    """Each step turns only a few more states of a slippery corridor towards its best stretch."""
    n = 20_000
    here = np.arange(n)
    up, down = np.minimum(here + 1, n - 1), np.maximum(here - 1, 0)
    parts = np.tile([0.9, 0.1], 2 * n), np.c_[up, down, down, up].ravel(), np.arange(2 * n + 1) * 2
    rewards = np.random.default_rng(0).random(2 * n)
    mdp = gl.MDP(sp.csr_array(parts), rewards, np.arange(n + 1) * 2, discount=1 - 1e-5)
    mdp = gallery.shuffled(mdp)
    solution = gl.solve(mdp, tolerance=1e-4)
    assert "gpi" in solution.details["strategies"]
    assert solution.iterations < 60
    assert plain_bound(mdp, solution.values) <= 1e-4


def test_single_precision_steps_do_not_lose_small_differences_of_large_rewards():
    mdp = gallery.garnet(states=2000, discount=0.9)
    plain, raised = gl.solve(mdp), gl.solve(mdp.replace(rewards=mdp.rewards + 1e6))
    assert raised.details["strategies"] == ["extrapolation"]
    assert raised.iterations <= plain.iterations + 3
    assert np.abs(raised.values - 1e7 - plain.values).max() < 3e-6


def test_moves_against_the_order_that_the_sample_misses_are_still_solved():
    layered = gallery.layered(40, 50)
    moves = layered.transitions.tolil()
    moves[layered.state_ptr[1501] : layered.state_ptr[1502]] = np.eye(2000)[[3] * 4]
    rewards = np.abs(layered.rewards)
    mdp = gl.MDP(moves.tocsr(), rewards, layered.state_ptr, discount=0.999)
    solution = gl.solve(mdp)
    assert solution.details["strategies"][0] == "the states' own order"
    assert plain_bound(mdp, solution.values) <= 1e-6
