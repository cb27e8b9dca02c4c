"""Follow the remedy that each error or warning names, and check that the answer is then right."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab import MDP

pytestmark = pytest.mark.filterwarnings("error")

# State 0 stays for 1 or moves on for 0. State 1 stays for 3. At 0.9 they are worth 27 and 30.
ROWS, REWARDS, RIGHT = np.array([[1.0, 0], [0, 1], [0, 1]]), [1, 0, 3], [27, 30]
NINE = {"discount": 0.9}


def model(**options):
    return MDP(ROWS, REWARDS, [0, 2, 3], **NINE | options)


def is_worth(mdp, values):
    return np.allclose(gl.solve(mdp, tolerance=1e-9).values, values)


@contextmanager
def advised(remedy):
    with pytest.raises((ValueError, TypeError, MemoryError, gl.ModelWarning)) as caught:
        yield
    assert remedy in str(caught.value)


@pytest.mark.parametrize("with_diagonal", [False, True])
def test_rates_make_a_model_in_real_time(with_diagonal):
    rng, rho = np.random.default_rng(0), 0.2
    rates, income = rng.uniform(0, 5, (3, 2, 3)) * (1 - np.eye(3)[:, None]), rng.normal(size=(3, 2))
    generator = rates - rates.sum(axis=2, keepdims=True) * np.eye(3)[:, None]
    with advised("build a gpi_lab.TimedMDP"):
        MDP.from_tensor(given := generator if with_diagonal else rates, income, **NINE)
    mdp = gl.TimedMDP(given.reshape(6, 3), income.ravel(), [0, 2, 4, 6], discount_rate=rho)
    values = gl.solve(mdp, tolerance=1e-10).values
    # The Hamilton-Jacobi-Bellman equation.
    assert np.allclose(rho * values, (income + generator @ values).max(axis=1))


def test_counts_are_rescaled_and_a_missing_chance_is_an_ending():
    with advised("Only for counts, weights or rounded probabilities"):
        MDP(7 * ROWS, REWARDS, [0, 2, 3], **NINE)
    assert is_worth(MDP(7 * ROWS, REWARDS, [0, 2, 3], rescale=True, **NINE), RIGHT)
    with advised("give it as ending"):
        MDP(0.9 * ROWS, REWARDS, [0, 2, 3], discount=1)
    assert is_worth(MDP(0.9 * ROWS, REWARDS, [0, 2, 3], discount=1, ending=[0.1] * 3), RIGHT)


def test_an_empty_row_is_marked_and_a_state_without_actions_declared():
    P = np.array([ROWS[:2], [ROWS[2], [0, 0]]])
    with advised("give it a reward of -inf"):
        MDP.from_tensor(P, [[1, 0], [3, 0]], **NINE)
    assert is_worth(MDP.from_tensor(P, [[1, 0], [3, -np.inf]], **NINE), RIGHT)
    with advised("terminal={1: value}"):
        MDP(ROWS[:2], [1, 0], [0, 2, 2], **NINE)
    assert is_worth(MDP(ROWS[:2], [1, 0], [0, 2, 2], terminal=[1], **NINE), [10, 0])
    assert is_worth(MDP(ROWS[:2], [1, 0], [0, 2, 2], terminal={1: 30}, **NINE), RIGHT)


@pytest.mark.parametrize("n_actions", [2, 3])
def test_transposed_matrices_are_not_rescaled(n_actions):
    rng = np.random.default_rng(0)
    Ps, R = rng.dirichlet(np.ones(3), (n_actions, 3)), rng.normal(size=(3, n_actions))
    given = [sp.csr_array(P.T) for P in Ps]
    with advised("transpose each action's matrix"):
        MDP.from_action_matrices(given, R, **NINE)
    values = gl.solve(MDP.from_action_matrices([P.T for P in given], R, **NINE)).values
    assert np.allclose(values, (R + 0.9 * (Ps @ values).T).max(axis=1))
    with advised("action_axis=0"):
        MDP.from_tensor(Ps, R, action_axis=2, **NINE)
    assert is_worth(MDP.from_tensor(Ps, R, action_axis=0, **NINE), values)


def test_mdpsolvers_lists_may_be_ragged():
    P, R = [ROWS[:2].tolist(), ROWS[2:].tolist()], [[1, 0], [3]]
    assert is_worth(MDP.from_tensor(P, R, **NINE), RIGHT)
    assert is_worth(MDP.from_tensor(P, [[[1, 1], [0, 0]], [[9, 3]]], **NINE), RIGHT)
    costs = MDP.from_tensor(P, [0, 1], sense="min", named_rewards={"gain": R}, **NINE)
    assert is_worth(costs, [0, 10])
    assert is_worth(costs.replace(rewards="gain", sense="max"), RIGHT)
    with advised("R[0] must have shape (2,)"):
        MDP.from_tensor(P, R[::-1], **NINE)
    with advised("terminal={1: value}"):
        MDP.from_tensor([P[0], []], [R[0], []], **NINE)
    assert is_worth(MDP.from_tensor([P[0], []], [R[0], []], terminal={1: 30}, **NINE), RIGHT)

    chances, columns = [[[0.5, 0.5], [1]], [[1]]], [[[0, 0], [1]], [[1]]]
    with advised("give MDP.from_table a row (s, a, column, probability, reward)"):
        MDP.from_tensor(chances, R, **NINE)
    rows = [
        (s, a, column, chance, R[s][a])
        for s, a in ((0, 0), (0, 1), (1, 0))
        for column, chance in zip(columns[s][a], chances[s][a], strict=True)
    ]
    assert is_worth(MDP.from_table(rows, **NINE), RIGHT)


def test_another_constructor_is_named():
    with advised("Use MDP.from_pairs"):
        MDP(ROWS, REWARDS, [0, 4, 3], **NINE)
    assert is_worth(MDP.from_pairs([1, 0, 0], [0, 1, 0], ROWS[::-1], REWARDS[::-1], **NINE), RIGHT)
    with advised("use MDP.from_table, where repeats add up"):
        MDP.from_pairs([0, 0], [0, 0], [[0.5], [0.5]], [3, 3], **NINE)
    assert is_worth(MDP.from_table([(0, 0, 0, 0.5, 3)] * 2, **NINE), [30])
    with advised("MDP.from_pairs(s_indices, a_indices, Q, R)"):
        MDP.from_quantecon((REWARDS, ROWS, 0.9))
    assert is_worth(MDP.from_pairs([0, 0, 1], [0, 1, 0], ROWS, REWARDS, **NINE), RIGHT)


def test_what_follows_the_pairs_is_added_afterwards():
    rows = [(1, 0, 1, 1, 0), (0, 0, 0, 1, 0), (0, 1, 1, 1, 0)]
    with advised("mdp.replace(named_rewards=...)"):
        MDP.from_table(rows, named_rewards={"gain": REWARDS}, **NINE)
    with advised("mdp.replace(counts=...)"):
        MDP.from_gymnasium({0: {0: [(1, 0, 0)]}}, counts=[5], **NINE)
    mdp = MDP.from_table(rows, **NINE).replace(named_rewards={"gain": REWARDS}, counts=[5, 6, 7])
    assert is_worth(mdp.replace(rewards="gain"), RIGHT)
    assert mdp.counts.tolist() == [5, 6, 7]


def test_rewards_that_would_be_lost_are_given_another_way():
    with advised("terminal={1: 3, ...}"):
        model(terminal=1)
    assert is_worth(model(terminal={1: 3}), [10, 3])
    with advised("terminal={1: 30, ...}"):
        gl.solve_finite_horizon(model(terminal={1: 0}), 1, final_values=[0, 30])
    assert np.allclose(gl.solve_finite_horizon(model(terminal={1: 30}), 1).values[0], RIGHT)
    with advised("give the expected reward of each pair"):
        MDP([[0.5]], [[8]], [0, 1], ending=[0.5], discount=1)
    assert is_worth(MDP([[0.5]], [0.5 * 8], [0, 1], ending=[0.5], discount=1), [8])
    P, R = np.array([[[0, 1], [0, 1]]]), np.array([[[0, 0], [5, 0]]])
    with advised("the same axes as the probabilities"):
        MDP.from_action_matrices(P, R, **NINE)
    assert is_worth(MDP.from_action_matrices(P, R.swapaxes(1, 2), **NINE), [5, 0])


def test_huge_rewards_take_larger_units():
    with advised("Use larger units"):
        model().replace(rewards=np.multiply(REWARDS, 1e300))
    assert is_worth(model().replace(rewards=np.multiply(REWARDS, 1e300) / 1e300), RIGHT)


def test_flags_are_booleans():
    options = {"transitions": np.eye(3), "rewards": [1, 1, 0], "state_ptr": range(4)} | NINE
    flags = np.array([0, 0, 1])
    with advised(".astype(bool)"):
        MDP(terminal=flags, **options)
    with advised(".astype(bool)"):
        MDP(terminal=dict(enumerate(flags)), **options)
    assert is_worth(MDP(terminal=flags.astype(bool), **options), [10, 10, 0])
    with advised("pass list(mapping)"):
        MDP(sets={"some": {2: 1}}, **options)
    assert MDP(sets={"some": list({2: 1})}, **options).sets["some"].tolist() == [False, False, True]


@pytest.mark.parametrize("labels", [{1: "high", 0: "low"}, {"high": 1, "low": 0}])
def test_labels_may_be_a_mapping_either_way(labels):
    assert model(state_labels=labels).state_labels == ["low", "high"]


def test_a_series_is_completed_named_or_unwrapped():
    mdp = model(state_labels=["low", "high"])
    with advised(".reindex"):
        gl.greedy(mdp, pd.Series({"high": 30}))
    assert gl.greedy(mdp, pd.Series({"high": 30}).reindex(mdp.state_labels, fill_value=0))[0] == 1
    with advised(".to_numpy()"):
        gl.error_bound(mdp, pd.Series(RIGHT, ["low", "top"]))
    assert gl.error_bound(mdp, pd.Series(RIGHT, ["low", "top"]).to_numpy()) < 1e-9
    turned, values = model(state_labels=[1, 0]), pd.Series(RIGHT[::-1])
    with advised(".rename_axis('state')"):
        gl.error_bound(turned, values)
    assert gl.error_bound(turned, values.rename_axis("state")) < 1e-9
    with advised("Index it by state and action"):
        mdp.replace(rewards=pd.Series({"low": 1, "high": 3}))
    by_pair = pd.Series({("high", 0): 3, ("low", 1): 0, ("low", 0): 1})
    assert is_worth(mdp.replace(rewards=[0, 0, 0]).replace(rewards=by_pair), RIGHT)


def test_policies_and_states_go_by_label_when_asked():
    mdp = model(state_labels=[10, 20], action_labels=[5, 6, 5])
    with advised("pass a mapping"):
        gl.evaluate(mdp, [6, 5])
    assert np.allclose(gl.evaluate(mdp, {10: 6, 20: 5}), RIGHT)
    live = gl.LivePolicy(mdp, [0, 0])
    with advised("pass mdp.index(label)"):
        live.gains(10)
    assert np.allclose(live.gains(mdp.index(10)), [0, 17])
    plan = gl.solve_finite_horizon(mdp, 50)
    with advised("solution.policy[0]"):
        gl.evaluate(mdp, plan)
    assert np.allclose(gl.evaluate(mdp, plan.policy[0]), RIGHT)
    with advised("give one: a state's label"):
        gl.chain(mdp, [1, 0]).occupancy()
    assert np.allclose(gl.chain(mdp, [1, 0]).occupancy(10), [1, 9])


def test_a_discount_is_given_where_one_is_needed():
    with advised("such as discount=0.99"):
        model(discount=None)
    for ask in (gl.LivePolicy, lambda mdp: gl.geometry.contains(mdp, RIGHT)):
        with advised("mdp.replace(discount="):
            ask(model(discount=1))
    mdp = model(discount=1).replace(**NINE)
    assert np.allclose(gl.LivePolicy(mdp, [1, 0]).values, RIGHT)
    assert gl.geometry.contains(mdp, RIGHT)


def test_geometry_takes_a_slice_of_a_large_model():
    mdp, policy = gl.gallery.forest(), [0, 0, 0]
    with advised("affine_slice(mdp, policy, [state, other_state]).mdp"):
        gl.geometry.polygon(mdp)
    part = gl.geometry.affine_slice(mdp, policy, [2, 0])
    gl.geometry.polygon(part.mdp)
    best = pd.Series(gl.solve(part.mdp).values, list(part.mdp.state_labels))
    assert np.allclose(part.lift(best[::-1]), gl.solve(mdp).values)


def test_a_long_horizon_is_solved_in_parts():
    with advised("pass their values[0] on as final_values"):
        gl.solve_finite_horizon(model(), 10**15)
    last = gl.solve_finite_horizon(model(), 3)
    first = gl.solve_finite_horizon(model(), 4, final_values=last.values[0])
    assert np.array_equal(first.values[0], gl.solve_finite_horizon(model(), 7).values[0])


def test_many_classes_come_as_a_sparse_array():
    n = 300_000
    chain = gl.chain(MDP(sp.eye_array(n), np.zeros(n), np.arange(n + 1), **NINE), np.zeros(n, int))
    with advised("stationary(sparse=True)"):
        chain.stationary()
    assert (chain.stationary(sparse=True) != sp.eye_array(n)).nnz == 0


def test_smoothed_counts_are_totals():
    seen = np.array([[3, 0], [0, 2]])
    with advised("one total for each pair"):
        MDP(seen + 1, [0, 0], range(3), rescale=True, counts=seen, **NINE)
    mdp = MDP(seen + 1, [0, 0], range(3), rescale=True, counts=seen.sum(axis=1), **NINE)
    assert mdp.counts.tolist() == [3, 2]
