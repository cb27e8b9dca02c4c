"""GPI and the LU without METIS, on another BLAS, across a pickle, and at a hub."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from algorithm_one import binary_tree, chain, grid, model_on, shuffled, with_hub
from oracles import plain_bound

import gpi_lab as gl
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.linear.lu import Factors, plan_elimination
from gpi_lab.model.view import view
from gpi_lab.solvers import GPI


@pytest.fixture
def without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)


@pytest.mark.usefixtures("without_metis")
@pytest.mark.parametrize(
    ("graph", "entries_per_state"),
    [(shuffled(grid(60)), 45), (binary_tree(4000), 3), (with_hub(shuffled(chain(3000))), 6)],
    ids=["grid", "tree", "hub"],
)
def test_the_lu_stays_sparse_without_metis(graph, entries_per_state):
    mdp = model_on(graph, 0)
    moves = policy_chain(view(mdp).rows, np.zeros(mdp.n_states, np.int64))
    factors = Factors(moves, plan_elimination(moves))
    values = factors.solve(moves.rewards)
    np.testing.assert_allclose(values, moves.rewards + mdp.discount * (moves.matrix() @ values))
    assert factors.plan.entries <= entries_per_state * mdp.n_states


@pytest.mark.usefixtures("without_metis")
def test_blocks_on_a_tree_have_short_borders_without_metis():
    mdp = model_on(shuffled(binary_tree(8000)), 0)
    solution = gl.solve(mdp, GPI(way="nested"))
    assert solution.details["longest_border"] < 60
    assert plain_bound(mdp, solution.values) < 1e-6


def test_a_blas_with_64_bit_integers():
    script = """
import ctypes as c
import llvmlite.binding, numpy as np
import gpi_lab as gl
from gpi_lab.resolvent import pointers

size, numbers, calls = c.POINTER(c.c_int64), c.POINTER(c.c_double), []

@c.CFUNCTYPE(None, c.c_void_p, c.c_void_p, *[size] * 3, numbers, *[numbers, size] * 2, numbers,
             numbers, size)
def dgemm(_a, _b, m, n, k, _alpha, a, _lda, b, _ldb, _beta, target, _ldc):
    view = np.ctypeslib.as_array
    view(target, (n[0], m[0]))[:] += view(b, (n[0], k[0])) @ view(a, (k[0], m[0]))
    calls.append(1)

llvmlite.binding.add_symbol(pointers._DGEMM, c.cast(dgemm, c.c_void_p).value)
print(gl.solve(gl.gallery.garnet(100), "gpi").status, len(calls) > 0)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["converged", "True"]


@pytest.mark.parametrize("way", ["cached", "dense"])
def test_a_live_policy_goes_on_from_a_pickle(way):
    live = gl.LivePolicy(gl.gallery.tandem_queue(5), way=way, memory=1e6)
    live.switch(7, 3)
    live.edit(7, 3, reward=-2.0, transitions={0: 1.0})
    restored = pickle.loads(pickle.dumps(live))
    np.testing.assert_allclose(restored.values, live.values)
    assert restored.counts.keys() == live.counts.keys()
    assert restored.optimize() == live.optimize() > 0
    assert restored.counts["switches"] == live.counts["switches"]
    assert restored.policy.tolist() == live.policy.tolist()


def test_a_live_policy_that_was_pickled_with_its_q_opens():
    live = pickle.loads(Path(__file__).with_name("released_live.pickle").read_bytes())
    assert (live.policy.tolist(), live.counts["switches"]) == ([0, 1, 1], 1)
    live.optimize()
    assert live.values == pytest.approx([26.244, 29.484, 33.484])


def hub(spokes, actions_per_spoke):
    """State 0 picks a spoke, which earns a little and leads back."""
    targets = np.append(np.arange(1, spokes + 1), np.zeros(spokes * actions_per_spoke, int))
    moves = sp.csr_array((np.ones(len(targets)), targets, np.arange(len(targets) + 1)))
    rewards = np.append(np.zeros(spokes), np.repeat(np.linspace(0, 1, spokes), actions_per_spoke))
    state_ptr = np.append(0, spokes + actions_per_spoke * np.arange(spokes + 1))
    return gl.MDP(moves, rewards, state_ptr, discount=0.5)


def test_a_hub_with_100_000_actions_is_solved():
    solution = gl.solve(hub(100_000, 1), "gpi")
    assert (solution.policy[0], solution.values[0]) == (99_999, pytest.approx(2 / 3))


def test_a_refusal_for_time_says_so_and_its_remedy_works():
    mdp = hub(100_000, 2)
    with pytest.raises(MemoryError, match=r"take too long.*not memory.*GPI\(way='cached'\)"):
        gl.solve(mdp, "gpi")
    assert gl.solve(mdp, GPI(way="cached")).values[0] == pytest.approx(2 / 3)
