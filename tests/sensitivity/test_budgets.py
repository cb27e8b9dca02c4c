import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import random_model
from priced_models import tied_model

import gpi_lab as gl
from gpi_lab.sensitivity import constrained, visits


def by_linear_program(mdp, costs, limits):
    """The best value from state 0 and the prices, over the uses of the pairs."""
    owners = np.repeat(np.eye(mdp.n_states), np.diff(mdp.state_ptr), axis=0)
    uses = cp.Variable(mdp.n_pairs, nonneg=True)
    flow = (owners - mdp.discount * mdp.transitions).T @ uses == np.eye(mdp.n_states)[0]
    kept = costs @ uses <= limits
    goal = cp.Maximize if mdp.sense == "max" else cp.Minimize
    value = cp.Problem(goal(mdp.rewards @ uses), [flow, kept]).solve(solver="HIGHS")
    return value, kept.dual_value


def uses_of(mdp, policy):
    return gl.chain(mdp, policy).occupancy(0, per_pair=True)


@pytest.mark.parametrize("n_limits", [1, 2, 4])
@pytest.mark.parametrize("seed", range(16))
def test_budgets_agree_with_the_linear_program(seed, n_limits):
    rng = np.random.default_rng(seed)
    if tied := seed % 2:
        mdp = tied_model(seed, states=25)[0]
        costs = rng.integers(2, size=(n_limits, mdp.n_pairs))
    else:
        mdp = random_model(seed, 25, 4, 3, terminal=[7], sense=["max", "min"][seed % 4 // 2])
        costs = rng.random((n_limits, mdp.n_pairs))
        costs[:, mdp.state_ptr[7]] = 0
    limits = costs @ (uses_of(mdp, gl.random_policy(mdp, 1)) + uses_of(mdp, [0] * 25)) / 2
    value, prices = by_linear_program(mdp, costs, limits)
    best = constrained(mdp, costs, limits, start=0)
    assert abs(best.value - value) <= best.gap + 1e-8
    assert best.gap <= 1e-6
    assert (costs @ uses_of(mdp, best) <= limits + 1e-8).all()
    assert best.values[0] == pytest.approx(best.value)
    assert len(best.mixed_states) <= n_limits
    if not tied:
        assert best.prices == pytest.approx(prices, abs=1e-4)


def test_river_swim():
    rows = [(s, "drift", max(s - 1, 0), 1, 5 * (s == 0)) for s in range(6)]
    for s in range(5):
        rows += [(s, "swim", *each, 0) for each in ((max(s - 1, 0), 0.1), (s, 0.6), (s + 1, 0.3))]
    rows += [(5, "swim", 4, 0.7, 3000), (5, "swim", 5, 0.3, 3000)]
    mdp = gl.MDP.from_table(rows, discount=0.95, start=0)
    best = constrained(mdp, [np.tile([0, 1], 6)], [10])
    assert best.value == pytest.approx(3118.965732, abs=1e-6)
    assert best.prices == pytest.approx([301.8966], abs=1e-4)


@pytest.mark.parametrize("n_limits", [1, 2])
def test_hundreds_of_tied_states_still_give_few_mixed_ones(n_limits):
    n = 260
    ring = np.repeat(np.roll(np.eye(n), 1, axis=1), 3, axis=0)
    mdp = gl.MDP(ring, np.tile([0, 1, 2], n), np.arange(0, 3 * n + 1, 3), discount=0.99)
    costs = np.tile([[0, 1, 1], [0, 0, 1]], n)[:n_limits]
    best = constrained(mdp, costs, [50, 20][:n_limits], start=0)
    assert best.value == pytest.approx([100, 70][n_limits - 1])
    assert len(best.mixed_states) <= n_limits


def test_a_mixed_policy_is_saved_and_read_again(tmp_path):
    mdp = gl.gallery.forest().replace(named_rewards={"waits": np.tile([1, 0], 3)})
    best = constrained(mdp, ["waits"], {"waits": 8}, start=0)
    assert len(best.to_frame()) == 4
    for suffix in ("csv", "json", "parquet"):
        gl.save_solution(best, file := tmp_path / f"policy.{suffix}")
        assert gl.load_policy(file, mdp) == pytest.approx(best.probabilities)


def test_limits_that_do_not_bind_and_that_only_just_can_be_kept():
    forest, waits = gl.gallery.forest(), np.tile([1, 0], 3)
    for loose in (100, np.inf):
        free = constrained(forest, waits, loose, start=0)
        assert (free.value, *free.prices) == pytest.approx((gl.solve(forest).values[0], 0))
    tight = constrained(forest, waits, 0, start=0)
    assert (tight.value, *tight.totals) == (0, 0)


def test_an_impossible_limit_says_what_can_be_reached():
    named = {"fuel": [1, 3], "time": [3, 1]}
    mdp = gl.MDP([[1.0]] * 2, [0, 1], [0, 2], discount=0.5, named_rewards=named, start=0)
    with pytest.raises(ValueError, match=r"'time' within 1\. .* from the start is 2\."):
        constrained(mdp, ["fuel", "time"], [3, 1])
    with pytest.raises(ValueError, match=r"within the limits on 'fuel' is 5\."):
        constrained(mdp, ["fuel", "time"], [3, 3])


@pytest.mark.parametrize(
    ("costs", "limits", "start", "message"),
    [
        ([[1] * 6], [1, 2], 0, "a number for each of 1 row"),
        ([[1] * 6], [np.nan], 0, "a number for each"),
        ([[1] * 5], [1], 0, r"costs\[0\] is read like rewards"),
        ([], [], 0, "at least one row"),
        ([[1] * 6], [20], None, "depend on the start"),
    ],
)
def test_bad_arguments(costs, limits, start, message):
    with pytest.raises(ValueError, match=message):
        constrained(gl.gallery.forest(), costs, limits, start=start)


@pytest.mark.parametrize("n_limits", [1, 2])
def test_a_search_near_the_start_agrees_with_one_over_the_whole_model(n_limits, monkeypatch):
    mdp = gl.gallery.tandem_queue(capacity=90, arrival=0.08, discount=0.95)
    jobs = sum(gl.gallery.coordinates(mdp).values())
    mdp = mdp.replace(rewards=mdp.rewards - np.repeat(jobs, 4) / 10)
    costs = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], mdp.n_states)[:n_limits]
    limits = 0.6 * costs @ uses_of(mdp, gl.solve(mdp))
    near = constrained(mdp, costs, limits, start=0)
    monkeypatch.setattr(visits, "_LARGEST_SHARE", 0)
    whole = constrained(mdp, costs, limits, start=0)
    assert near._solves < whole._solves
    assert near.value == pytest.approx(whole.value, abs=1e-6)
    assert near.totals == pytest.approx(costs @ uses_of(mdp, near), abs=1e-9)


def test_a_huge_penalty_that_is_avoided_loosens_nothing():
    mdp = gl.MDP([[1.0]] * 3, [1, 3, -1e12], [0, 3], discount=0.5, start=0)
    best = constrained(mdp, [1, 2, 1e12], 3)
    assert (best.value, *best.totals, best.gap) == pytest.approx((4, 3, 0), abs=1e-7)
    with pytest.raises(ValueError, match="is 2"):
        constrained(mdp, [1, 2, 1e12], 1.999)


def test_labelled_limits_are_never_read_by_position():
    named = {"fuel": [1, 3], "time": [3, 1]}
    mdp = gl.MDP([[1.0]] * 2, [0, 1], [0, 2], discount=0.5, named_rewards=named, start=0)
    best = constrained(mdp, ["fuel", "time"], pd.Series({"time": 9, "fuel": 3}))
    assert best.limits.tolist() == [3, 9]
    with pytest.raises(ValueError, match="limits names 'tiem', 'fuel'"):
        constrained(mdp, ["fuel", "time"], pd.Series({"tiem": 9, "fuel": 3}))
