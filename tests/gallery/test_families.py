import inspect
import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import random_model
from scipy.stats import binom, poisson

import gpi_lab as gl
from gpi_lab import gallery

SMALL = {
    "garnet": {"states": 30},
    "dense_random": {"states": 8, "actions": 5},
    "maze": {"side": 9},
    "shuffled_maze": {"side": 9},
    "tandem_queue": {"capacity": 6},
    "inventory": {"capacity": 40, "max_order": 30, "demand": 8.0},
    "savings": {"assets": 20, "incomes": 3},
    "replacement": {"states": 40},
    "pendulum": {"angles": 12, "speeds": 11, "torques": 3},
    "epidemic": {"population": 60},
    "deterministic_graph": {"states": 50},
    "layered": {"layers": 5, "width": 6},
    "reentrant_line": {"capacity": 4},
    "forest": {"states": 20},
    "slow_chain": {"states": 6},
    "melekopoglou_condon": {"choices": 4},
}
ARGUMENTS = [
    (name, parameter)
    for name, family in gallery.FAMILIES.items()
    for parameter in inspect.signature(family).parameters.values()
]


def small(name, **changes):
    return gallery.FAMILIES[name](**SMALL[name] | changes)


def contents(mdp):
    matrix = mdp.transitions
    arrays = matrix.data, matrix.indices, matrix.indptr, mdp.rewards, mdp.state_ptr
    return [array.tobytes() for array in arrays], mdp.discount


def outcomes(mdp, state, action):
    row = mdp.transitions[[mdp.state_ptr[state] + action]]
    return dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", gallery.FAMILIES)
def test_a_family_repeats_and_poses_a_real_choice(name):
    mdp = small(name)
    assert contents(mdp) == contents(small(name))
    solution = gl.solve(mdp, "pi")
    always_first = gl.evaluate(mdp, np.zeros(mdp.n_states, dtype=int))
    assert np.abs(solution.values - always_first).max() > 1e-3


@pytest.mark.parametrize(("name", "parameter"), ARGUMENTS, ids=str)
def test_every_argument_has_an_effect_and_is_checked(name, parameter):
    usual = SMALL[name].get(parameter.name, parameter.default)
    other = usual + 1 if isinstance(usual, int) else usual / 2
    assert contents(small(name, **{parameter.name: other})) != contents(small(name))
    wrong = [math.nan, math.inf, "3", None, True] + [-1] * ("reward" not in parameter.name)
    for value in wrong:
        with pytest.raises(ValueError, match=parameter.name):
            small(name, **{parameter.name: value})


@pytest.mark.parametrize("name", gallery.FAMILIES)
def test_an_absurd_size_is_refused_before_allocating(name):
    size = next(iter(SMALL[name]))
    with pytest.raises((MemoryError, ValueError), match="at most"):
        small(name, **{size: 10**12})


def test_a_model_beyond_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr("gpi_lab.gallery.assembly.available_bytes", lambda: 10**8)
    with pytest.raises(MemoryError, match="100 MB is available"):
        gallery.garnet()


def test_garnet_needs_little_more_than_its_arrays():
    gallery.garnet(states=10)
    tracemalloc.start()
    mdp = gallery.garnet(states=100_000, actions=2)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert mdp.n_states == 100_000
    assert peak < 1.2 * kept


@pytest.mark.parametrize(("states", "branching"), [(9_001, 5), (3, 21), (2, 70_001)])
def test_garnet_in_pieces_is_the_model_of_whole_draws(states, branching):
    rng, pairs = np.random.default_rng(7), 3 * states
    successors = rng.integers(states, size=pairs * branching, dtype=np.int32)
    chances = rng.dirichlet([1.0] * branching, pairs).ravel()
    indptr = np.arange(pairs + 1) * branching
    whole = sp.csr_array((chances, successors, indptr), shape=(pairs, states))
    whole.sum_duplicates()
    mdp = gallery.garnet(states, 3, branching, seed=7)
    assert np.array_equal(mdp.transitions.indptr, whole.indptr)
    assert np.array_equal(mdp.transitions.indices, whole.indices)
    np.testing.assert_allclose(mdp.transitions.data, whole.data, rtol=1e-13)
    assert np.array_equal(mdp.rewards, rng.random(pairs))


def test_forest_has_the_toolboxes_published_values():
    solution = gl.solve(gallery.forest())
    assert solution.values == pytest.approx([26.244, 29.484, 33.484])
    assert solution.actions == ["wait"] * 3


def test_a_bare_maze_is_worth_its_manhattan_distances():
    mdp = gallery.maze(side=8, walls=0, slip=0, discount=0.5)
    grid = gallery.coordinates(mdp)
    steps = abs(grid["row"] - 3) + abs(grid["column"] - 3)
    assert gl.solve(mdp, "pi").values == pytest.approx(2 * (0.5**steps - 1))


def test_maze_veers_to_both_sides():
    mdp = gallery.maze(side=8, walls=0)
    assert outcomes(mdp, 9, 1) == pytest.approx({10: 0.8, 1: 0.1, 17: 0.1})
    assert outcomes(mdp, 0, 0) == pytest.approx({0: 0.9, 1: 0.1})


def test_queues_move_one_job_at_a_time():
    tandem = gallery.tandem_queue(capacity=9)
    assert outcomes(tandem, 45, 2) == pytest.approx({55: 0.2, 36: 0.35, 44: 0.1, 45: 0.35})
    line = gallery.reentrant_line(capacity=9)
    assert outcomes(line, 456, 0) == pytest.approx({556: 0.14, 366: 0.35, 447: 0.1, 456: 0.41})
    assert outcomes(line, 456, 3) == pytest.approx({556: 0.14, 455: 0.35, 447: 0.35, 456: 0.16})
    assert outcomes(line, 999, 1) == pytest.approx({999: 1})


def test_inventory_loses_the_demand_it_cannot_meet():
    mdp = gallery.inventory(capacity=5, max_order=3, demand=2.0)
    assert np.diff(mdp.state_ptr).tolist() == [4, 4, 4, 3, 2, 1]
    demand = poisson.pmf(range(6), 2) / poisson.cdf(5, 2)
    assert outcomes(mdp, 1, 1) == pytest.approx({2: demand[0], 1: demand[1], 0: demand[2:].sum()})


def test_epidemic_rows_are_binomial_but_for_their_far_tails():
    mdp = gallery.epidemic(population=400, levels=2)
    for ill in (0, 150, 400):
        share = ill / 400
        risk = 0.9 * share + (1 - share) * (1 - math.exp(-0.3 * share - 0.001))
        row = mdp.transitions[[2 * ill]].toarray()[0]
        assert row == pytest.approx(binom.pmf(range(401), 400, risk), abs=2e-9)


def test_pendulum_rests_upright_and_follows_its_equation_on_average():
    mdp = gallery.pendulum(angles=40, speeds=41, torques=3)
    assert outcomes(mdp, 20 * 41 + 20, 1)[20 * 41 + 20] == pytest.approx(1)
    grid = gallery.coordinates(mdp)
    angle, speed = grid["angle"] * np.pi / 20 - np.pi, grid["speed"] * 0.4 - 8
    row = mdp.transitions[[3 * (30 * 41 + 25) + 2]]  # Horizontal, speed 2, torque 2.
    assert row @ speed == pytest.approx(2 + 0.05 * (15 + 6))
    assert row @ angle == pytest.approx(np.pi / 2 + 0.05 * 3.05)


def test_graph_is_deterministic_and_layers_lead_forward():
    assert (small("deterministic_graph").transitions.data == 1).all()
    mdp = small("layered")
    layer = gallery.coordinates(mdp)["layer"]
    assert mdp.transitions @ layer == pytest.approx(np.minimum(layer + 1, 4).repeat(4))


def test_coordinates_survive_replace_and_pickle():
    mdp = small("tandem_queue")
    for twin in mdp.replace(discount=0.5), pickle.loads(pickle.dumps(mdp)):
        grid = gallery.coordinates(twin)
        assert (7 * grid["first"] + grid["second"]).tolist() == list(range(49))
    assert gallery.coordinates(small("garnet")) == {}


@pytest.mark.parametrize(
    "mdp",
    [
        small("maze"),
        small("melekopoglou_condon"),
        random_model(1, states=9, terminal=[2, 5], sense="min", start=3),
        gl.MDP([[0.5, 0], [0.25, 0.5]], [1, 2], [0, 1, 2], ending=[0.5, 0.25], discount=0.9),
    ],
    ids=["grid", "labels", "terminal", "ending"],
)
def test_shuffling_only_renumbers(mdp):
    order = np.random.default_rng(3).permutation(mdp.n_states)
    mixed = gallery.shuffled(mdp, seed=3)
    assert gl.solve(mixed, "pi").values == pytest.approx(gl.solve(mdp, "pi").values[order])
    assert len(mixed.terminal) == len(mdp.terminal)
    assert mdp.start is None or (mixed.start == mdp.start[order]).all()
    if isinstance(mdp.state_labels[0], str):
        assert mixed.state_labels == mdp.state_labels[order]
    for name, places in gallery.coordinates(mdp).items():
        assert (gallery.coordinates(mixed)[name] == places[order]).all()
