import numpy as np
import pytest
import scipy.sparse as sp
from algorithm_one import chain, literal_gpi, model_on
from oracles import distance, exact_values, plain_bound, random_model

import gpi_lab as gl

both_ways = pytest.mark.parametrize("way", ["cached", "dense"])


def resolvent(mdp, policy):
    moves = mdp.transitions[mdp.state_ptr[:-1] + policy].toarray()
    return np.linalg.inv(np.eye(mdp.n_states) - mdp.discount * moves)


def values_of(mdp, policy):
    return resolvent(mdp, policy) @ mdp.rewards[mdp.state_ptr[:-1] + policy]


@both_ways
@pytest.mark.parametrize("sense", ["max", "min"])
def test_every_answer_matches_a_fresh_inverse_through_random_switches(way, sense):
    mdp, rng = random_model(1, 25, 4, 3, sense=sense, terminal=[4]), np.random.default_rng(1)
    live = gl.LivePolicy(mdp, way=way, memory=None if way == "dense" else 2400)
    sign = 1 if sense == "max" else -1
    for state in rng.integers(25, size=80):
        policy, values = live.policy, values_of(mdp, live.policy)
        np.testing.assert_allclose(live.values, values, atol=1e-11)
        np.testing.assert_allclose(live.column(state), resolvent(mdp, policy)[:, state], atol=1e-11)
        advantages = sign * (gl.action_values(mdp, values) - values.repeat(np.diff(mdp.state_ptr)))
        np.testing.assert_allclose(live.advantages(), advantages, atol=1e-11)
        best = np.maximum.reduceat(advantages, mdp.state_ptr[:-1])
        np.testing.assert_array_equal(live.improvable(), np.flatnonzero(best > 1e-9))
        gains = live.gains(state)
        for action, gain in enumerate(gains):
            policy[state] = action
            changed = values_of(mdp, policy)
            assert gain == pytest.approx(sign * (changed - values)[state], abs=1e-10)
            np.testing.assert_allclose(live.values_if(state, action), changed, atol=1e-10)
        action = rng.integers(len(gains))
        assert live.switch(state, action) == pytest.approx(gains[action], abs=1e-10)


@both_ways
def test_values_stay_exact_while_loops_open_and_close_near_discount_one(way):
    mdp, rng = random_model(2, 6, 3, 1, ragged=False, discount=1 - 1e-6), np.random.default_rng(2)
    live = gl.LivePolicy(mdp, way=way)
    for _ in range(150):
        live.switch(rng.integers(6), rng.integers(3))
        exact = exact_values(mdp, live.policy)
        assert distance(live.values, exact) <= 1e-9 * max(map(abs, exact))
    assert live.counts["refreshes"] + live.counts["refinements"] > 0


@both_ways
def test_edits_keep_the_values_exact_and_optimize_solves_the_edited_model(way):
    mdp, rng = random_model(3, 20, 3, 3, ragged=False, sense="min"), np.random.default_rng(3)
    moves, costs = mdp.transitions.toarray(), mdp.rewards.copy()
    live = gl.LivePolicy(mdp, way=way)
    for step in range(90):
        state, action = rng.integers(6), rng.integers(3)
        pair, change = 3 * state + action, {}
        if step % 3 != 0:
            costs[pair] = change["reward"] = rng.normal()
        if step % 3 != 1:
            change["ending"] = ending = rng.choice([0, 0.3])
            moves[pair] = change["transitions"] = rng.dirichlet(np.ones(20)) * (1 - ending)
        live.edit(state, action, **change)
        live.switch(rng.integers(6), rng.integers(3))
        np.testing.assert_allclose(live.mdp.transitions.toarray(), moves, atol=1e-15)
        np.testing.assert_array_equal(live.mdp.rewards, costs)
        np.testing.assert_allclose(live.mdp.ending, 1 - moves.sum(axis=1), atol=1e-14)
        np.testing.assert_allclose(live.values, values_of(live.mdp, live.policy), atol=1e-11)
        if step % 10 == 0:
            expected, policy, _ = literal_gpi(live.mdp, live.policy)
            assert live.optimize() == len(expected)
            np.testing.assert_array_equal(live.policy, policy)
            assert plain_bound(live.mdp, live.values) < 1e-11
    assert (mdp.transitions != random_model(3, 20, 3, 3, ragged=False).transitions).nnz == 0


def test_the_cache_drops_the_least_recently_used_column():
    live = gl.LivePolicy(model_on(chain(50), 0), memory=4 * 8 * 50)  # Two are for corrections.
    for state in 1, 2, 1, 3, 1, 2:
        live.column(state)
    assert (live.counts["hits"], live.counts["misses"]) == (2, 4)


def test_what_it_returns_is_the_callers_own(two_states):
    live = gl.LivePolicy(two_states, [0, 0])
    for array in live.values, live.policy, live.column(0):
        array[:] = 7
    assert (live.policy.tolist(), live.column(0)[0]) == ([0, 0], pytest.approx(10))
    np.testing.assert_allclose(live.values, [10, 20])


def test_labels():
    rows = [
        ("low", "wait", "low", 1, 1),
        ("low", "go", "high", 1, 0),
        ("high", "wait", "high", 1, 2),
    ]
    live = gl.LivePolicy(gl.MDP.from_table(rows, discount=0.9))
    assert live.switch("low", "go") == pytest.approx(8)
    assert live.actions == ["go", "wait"]
    live.edit("high", "wait", transitions={"low": 1})
    live.edit("low", "wait", transitions=sp.csr_array([[1.0, 0.0]]), reward=3)
    assert (live.optimize(), live.actions) == (1, ["wait", "wait"])


def test_an_interrupt_while_q_is_recomputed_leaves_it_usable(monkeypatch):
    mdp = random_model(0, 30)
    live = gl.LivePolicy(mdp, way="dense")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("gpi_lab.resolvent.dense._eliminate", interrupt)
        list(live._resolvent._refresh())
    np.testing.assert_allclose(live.column(3), resolvent(mdp, live.policy)[:, 3], atol=1e-12)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda live: live.gains(2), "no state at position 2"),
        (lambda live: live.column(-1), "no state at position -1"),
        (lambda live: live.gains("x"), "'x' is not in the model"),
        (lambda live: live.switch(0, 2), "State 0 has no action 2"),
        (lambda live: live.values_if(0, "go"), "State 0 has no action 'go'"),
        (lambda live: live.edit(0, 0), "needs a reward or transitions"),
        (lambda live: live.edit(0, 0, reward=np.nan), "state 0, action 0"),
        (lambda live: live.edit(0, 0, reward=[1, 2]), "reward must be one number"),
        (lambda live: live.edit(1, 0, transitions={0: 0.5}, reward=5), "state 1, action 0"),
        (lambda live: live.edit(1, 0, transitions=[2, -1]), "not negative"),
        (lambda live: live.edit(1, 0, transitions=[1]), "one for each of 2 states"),
        (lambda live: gl.LivePolicy(live.mdp, [0.5, 0.5, 1, 0]), "deterministic"),
        (lambda live: gl.LivePolicy(live.mdp, way="nested"), "way must be"),
        (lambda live: gl.LivePolicy(live.mdp.replace(discount=1)), "discount below 1"),
    ],
)
def test_misuse_is_named_and_changes_nothing(two_states, misuse, message):
    live = gl.LivePolicy(two_states, [0, 0])
    with pytest.raises(ValueError, match=message):
        misuse(live)
    assert live.mdp is two_states
    np.testing.assert_allclose(live.values, [10, 20])
