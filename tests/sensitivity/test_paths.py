import pickle
from itertools import pairwise

import numpy as np
import pytest
import sympy
from oracles import random_model
from priced_models import loss, moved, tied_model

import gpi_lab as gl
from gpi_lab.resolvent import pivots
from gpi_lab.sensitivity import path, reward_range, tradeoff
from theory_checks import ExactMDP, optimal_ranges

WAYS = {
    "tableau": {"_DENSE_SHARE": 0},
    "dense": {"_DENSE_SHARE": 2},
    "cached": {"_DENSE_SHARE": 2, "_SMALL": 0},
    "iterated": {"_DENSE_SHARE": 2, "_SMALL": 0, "_LARGE": 0, "_PASSES_PER_COLUMN": 1e-9},
}


@pytest.fixture(params=WAYS)
def way(request, monkeypatch):
    for name, setting in WAYS[request.param].items():
        monkeypatch.setattr(pivots, name, setting)


def exact_breakpoints(mdp, direction):
    t, sign = sympy.Symbol("t"), 1 if mdp.sense == "max" else -1
    rows = mdp.transitions.toarray()
    pairs = [
        (sign * (int(r) + t * int(d)), {s: sympy.Rational(p) for s, p in enumerate(row) if p})
        for r, d, row in zip(mdp.rewards, direction, rows, strict=True)
    ]
    actions = [pairs[a:b] for a, b in pairwise(mdp.state_ptr)]
    ranges = optimal_ranges(ExactMDP(actions, discount=str(mdp.discount)))
    return [float(each.high) for each in ranges[:-1]]


@pytest.mark.parametrize("seed", range(20))
def test_breakpoints_are_the_exact_ones_in_every_way(seed, monkeypatch):
    mdp, direction = tied_model(seed)
    exact = exact_breakpoints(mdp, direction)
    for settings in WAYS.values():
        with monkeypatch.context() as patch:
            for name, setting in settings.items():
                patch.setattr(pivots, name, setting)
            assert path(mdp, direction).breakpoints == pytest.approx(exact, abs=1e-9)
            inside = [t for t in exact if -1 < t < 1]  # The ends are often ties themselves.
            assert path(mdp, direction, (-1, 1)).breakpoints == pytest.approx(inside, abs=1e-9)


@pytest.mark.parametrize("tied", [False, True])
def test_a_long_path_is_optimal_on_every_piece(way, tied):
    if tied:
        mdp, direction = tied_model(1, states=250, actions=4, discount=0.9)
    else:
        mdp = random_model(2, states=250, actions=4, terminal=[3], sense="min")
        direction = np.random.default_rng(0).normal(size=mdp.n_pairs)
    found = path(mdp, direction, start=0)
    assert len(found.breakpoints) > 100
    assert (np.diff(found.breakpoints) > 1e-11).all()
    ends = [found.breakpoints[0] - 1, *found.breakpoints, found.breakpoints[-1] + 1]
    for piece in range(0, len(ends) - 1, 7):
        policy = found.policy_at((ends[piece] + ends[piece + 1]) / 2)
        for t in ends[piece : piece + 2]:
            model = moved(mdp, found.direction, t)
            values = gl.evaluate(model, policy)
            assert gl.error_bound(model, values) < 1e-9 * (1 + abs(t))
            assert found.lines[piece] @ [1, t] == pytest.approx(values[0], abs=1e-9)


def test_all_states_switch_at_one_point(way):
    n = 300
    ring = np.repeat(np.roll(np.eye(n), 1, axis=1), 2, axis=0)
    mdp = gl.MDP(ring, np.tile([0.3, 0], n), np.arange(0, 2 * n + 1, 2), discount=0.999)
    found = path(mdp, np.tile([0, 0.1], n))
    assert found.breakpoints == pytest.approx([3])
    assert len(found.to_frame()) == n
    assert (found.policy_at(2.9).max(), found.policy_at(3.1).min()) == (0, 1)


def test_a_huge_penalty_does_not_blur_the_other_breakpoints(way):
    mdp = random_model(5, states=30, actions=3, ragged=False)
    direction = np.random.default_rng(5).normal(size=mdp.n_pairs)
    paths = [
        path(mdp.replace(rewards=mdp.rewards - penalty * (np.arange(90) % 3 == 0)), direction)
        for penalty in (1e5, 1e13)
    ]
    mild, huge = (each.breakpoints[np.abs(each.breakpoints) < 100] for each in paths)
    assert len(mild) > 10
    assert huge == pytest.approx(mild, abs=1e-10)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(scale):
    mdp, direction = tied_model(3, states=20)
    scaled = path(mdp.replace(rewards=scale * mdp.rewards), direction)
    assert scaled.breakpoints / scale == pytest.approx(path(mdp, direction).breakpoints, abs=1e-9)


def test_a_solution_on_the_path_is_certified_and_survives_a_pickle():
    mdp = gl.gallery.tandem_queue(capacity=25)
    speed = np.tile([0.0, -1, -1, -2], mdp.n_states)
    found = pickle.loads(pickle.dumps(path(mdp, speed, (0, 0.05))))
    for t in (0, found.breakpoints[3], 0.0321, 0.05):
        solution = found.at(t)
        assert solution.error_bound <= 1e-6
        assert solution.values == pytest.approx(gl.solve(moved(mdp, speed, t)).values, abs=2e-6)
    with pytest.raises(ValueError, match="from 0 to 0.05"):
        found.at(1)


def test_directions_by_name_and_by_pair():
    forest = gl.gallery.forest()
    named = forest.replace(named_rewards={"last": [0, 0, 0, 0, 0, 1]})
    by_name, by_pair = path(named, "last"), path(forest, {(2, "cut"): 1})
    assert by_name.to_frame().equals(by_pair.to_frame())
    assert by_name.to_frame().iloc[0, 1:].tolist() == [2, "wait", "cut"]
    assert path(forest, np.zeros(6)).to_frame().empty


@pytest.mark.parametrize("seed", range(30))
def test_the_range_of_a_policy_is_its_piece_of_the_path(seed):
    mdp, direction = tied_model(seed, states=6)
    found = path(mdp, direction)
    ends = np.array([-np.inf, *found.breakpoints, np.inf])
    for low, high in pairwise(ends):
        policy = found.policy_at(low)
        within = reward_range(mdp, direction, policy)
        assert tuple(within) == pytest.approx((low, high), abs=1e-9)
        assert (within.below is None, within.above is None) == (low == -np.inf, high == np.inf)
        if high < np.inf:
            assert loss(moved(mdp, direction, high + 0.01), policy) > 1e-9


def test_a_policy_that_is_never_optimal_has_no_range():
    mdp = gl.MDP([[1.0]] * 3, [0, -1, 0], [0, 3], discount=0.5)
    for direction in ([1, 0, -1], [0, 0, 0]):
        with pytest.raises(ValueError, match="not optimal for any t"):
            reward_range(mdp, direction, [1])


@pytest.mark.parametrize("seed", range(10))
def test_the_tradeoff_gives_the_answer_to_every_budget(seed):
    mdp, costs = tied_model(seed, states=8)
    curve = tradeoff(mdp, mdp.rewards, costs, start=0)
    assert (np.diff(curve.costs) < -1e-9).all()
    for limit in np.linspace(curve.costs[-1], curve.costs[0], 4):
        best = gl.sensitivity.constrained(mdp, costs, limit, start=0)
        on_curve = np.interp(limit, curve.costs[::-1], curve.rewards[::-1])
        assert best.value == pytest.approx(on_curve, abs=1e-6)


@pytest.mark.parametrize(
    ("direction", "between", "message"),
    [
        ([1, 2], (0, 1), "direction is read like rewards"),
        ([0, 0, 0, np.nan, 0, 0], (0, 1), "state 1, action 'cut' has nan"),
        ("price", (0, 1), "no rewards named 'price'"),
        ({(0, "burn"): 1}, (0, 1), "no action 'burn'"),
        ({"cut": 1}, (0, 1), r"must be \(state, action\)"),
        ([1] * 6, (1, 0), "low below high"),
        ([1] * 6, (0, np.nan), "low below high"),
        ([1e100] * 6, (0, 1e300), "must be finite"),
    ],
)
def test_bad_arguments(direction, between, message):
    with pytest.raises(ValueError, match=message):
        path(gl.gallery.forest(), direction, between)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("path", ["x"]),
        ("reward_range", ["x"]),
        ("discount_range", []),
        ("tradeoff", ["x", "y"]),
        ("constrained", ["x", 1]),
        ("whittle_indices", []),
        ("gittins_indices", []),
    ],
)
def test_what_is_not_built_is_refused_by_name(name, arguments):
    forest, ask = gl.gallery.forest(), getattr(gl.sensitivity, name)
    with pytest.raises(ValueError, match=f"{name} .* discount below 1"):
        ask(forest.replace(discount=1), *arguments)
    with pytest.raises(ValueError, match=f"{name} needs finite rewards"):
        ask(forest.replace(rewards=[0, -np.inf, 0, 0, 0, 0]), *arguments)
    with pytest.raises(TypeError, match="GridMDP"):
        ask(gl.gallery.household(points=5), *arguments)


def test_a_direction_at_a_terminal_state_is_never_dropped():
    rows = [("a", "stay", "a", 1, 1), ("a", "leave", "end", 1, 0)]
    valued = gl.MDP.from_table(rows, discount=0.5, terminal={"end": 1})
    assert reward_range(valued, {("end", None): 1}).high == pytest.approx(3)
    plain = gl.MDP.from_table(rows, discount=0.5, terminal=["end"])
    with pytest.raises(ValueError, match="'end' is terminal with a value of 0"):
        reward_range(plain, {("end", None): 1})
