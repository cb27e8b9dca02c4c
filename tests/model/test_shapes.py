"""The shapes in which people hold arrays, terminal values, policies and counts."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab import MDP

pytestmark = pytest.mark.filterwarnings("error")


def tensor(n_states, n_actions, seed=0):
    rng = np.random.default_rng(seed)
    P = rng.dirichlet(np.ones(n_states), (n_states, n_actions))
    return P, rng.normal(size=P.shape)


def same(one, other):
    return np.allclose(one.transitions.toarray(), other.transitions.toarray()) and np.allclose(
        one.rewards, other.rewards
    )


@pytest.mark.parametrize("n_actions", [2, 3])
@pytest.mark.parametrize("axis", [0, 2])
def test_the_actions_may_be_on_any_axis(n_actions, axis):
    P, R = tensor(3, n_actions)
    right = MDP.from_tensor(P, R, discount=0.9)
    for rewards in (np.moveaxis(R, 1, axis), (P * R).sum(axis=2)):
        moved = MDP.from_tensor(np.moveaxis(P, 1, axis), rewards, action_axis=axis, discount=0.9)
        assert same(moved, right)


@pytest.mark.parametrize("n_actions", [2, 3])
@pytest.mark.parametrize("make", [MDP.from_tensor, MDP.from_action_matrices])
def test_both_constructors_name_the_option_for_actions_last(make, n_actions):
    P, R = tensor(3, n_actions)
    with pytest.raises(gl.InvalidModelError, match=r"from_tensor\(P, R, action_axis=2\)") as caught:
        make(P.swapaxes(1, 2), R[:, :, 0], discount=0.9)
    assert "rescale" not in str(caught.value)


GAMBLE = np.array([[[0, 0.1, 0.9], [0, 0.8, 0.2]], [[0, 1, 0]] * 2, [[0, 0, 1]] * 2])


def gamble(terminal, **options):
    return MDP.from_tensor(GAMBLE, [-1, 10, -10], terminal=terminal, **{"discount": 0.9} | options)


def test_a_discarded_reward_is_warned_of():
    with pytest.warns(gl.ModelWarning, match=r"2 of 2 terminal.*terminal=\{1: 10, ...\}"):
        assert gl.solve(gamble([1, 2])).values.tolist() == [-1, 0, 0]
    assert gl.solve(gamble({1: 0, 2: 0})).values.tolist() == [-1, 0, 0]


@pytest.mark.parametrize("method", gl.solvers.METHODS)
def test_terminal_states_may_have_values(method):
    solution = gl.solve(gamble({1: 10, 2: -10}), method)
    assert np.allclose(solution.values, [22 / 5, 10, -10])
    assert (solution.actions, solution.mdp.terminal) == ([1, None, None], [1, 2])


def test_terminal_values_hold_for_every_question_and_after_saving(tmp_path):
    mdp = gamble({1: 10, 2: -10})
    assert np.allclose(gl.solve(mdp.replace(discount=1)).values, [5, 10, -10])
    assert np.allclose(gl.solve(mdp.replace(sense="min")).values, [-8.2, 10, -10])
    assert np.allclose(gl.solve_finite_horizon(mdp, 1).values, [[4.4, 10, -10], [0, 10, -10]])
    assert np.allclose(gl.evaluate(mdp, {0: 0}), [-8.2, 10, -10])
    assert mdp.replace(rewards=np.ones((4, 3))).rewards.tolist() == [1, 1, 10, -10]
    assert mdp.replace(rewards=[1, 1, 0, 5]).rewards.tolist() == [1, 1, 0, 5]
    gl.save(mdp, tmp_path / "model.npz")
    for again in (gl.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(mdp))):
        assert again.terminal == [1, 2]
        assert np.allclose(gl.solve(again).values, [4.4, 10, -10])


def test_tables_and_functions_take_terminal_values():
    rows = [("in", "go", "won", 0.8, -1), ("in", "go", "lost", 0.2, -1)]
    options = {"discount": 0.9, "terminal": {"won": 10, "lost": -10}}
    assert np.allclose(gl.solve(MDP.from_table(rows, **options)).values, [4.4, 10, -10])
    options["terminal"]["never reached"] = 3
    outcomes = [(p, target, reward) for _, _, target, p, reward in rows]
    mdp = MDP.from_function(lambda _: ["go"], lambda *_: outcomes, ["in"], **options)
    assert np.allclose(gl.solve(mdp).values, [4.4, 10, -10])


@pytest.mark.parametrize("labels", [None, ["c", "a", "b"], [1, 2, 3]])
def test_a_policy_may_be_a_table_where_states_lack_actions(labels):
    P, R = tensor(4, 3)
    R = R[:, :, 0]
    table = np.array([[0, 0.25, 0.75], [0.5, 0.5, 0], [0, 0, 0], [1, 0, 0]])
    moves, earned = np.einsum("sa,sat->st", table, P), (table * R).sum(axis=1)
    R[0, 0] = -np.inf
    mdp = MDP.from_tensor(P, R, discount=0.9, terminal={2: 0}, action_labels=labels)
    assert np.allclose(gl.evaluate(mdp, table), np.linalg.solve(np.eye(4) - 0.9 * moves, earned))
    with pytest.raises(ValueError, match="column 0 at state 0, which lacks that action"):
        gl.evaluate(mdp, table[::-1])
    with pytest.raises(ValueError, match="a column for each of the 3 actions"):
        gl.evaluate(mdp, table[:, :2])


def test_actions_may_be_floats_and_anything_in_terminal_states():
    mdp = gamble({1: 10, 2: 0})
    for policy in ([1.0, 1.0, np.nan], {0: 1.0}, [[0, 1], [0, 0], [0.5, 0.5]], [0, 1, 0, 0]):
        assert np.allclose(gl.evaluate(mdp, policy), [6.2, 10, 0])


def test_counts_follow_their_pairs():
    seen = np.array([[[3, 1], [0, 0]], [[2, 0], [5, 5]]])
    options = {"discount": 0.9, "rescale": True}
    mdp = MDP.from_tensor(seen, [[1, -np.inf], [0, 0]], counts=seen, **options)
    assert mdp.counts.tolist() == [4, 2, 10]
    rows = seen.reshape(4, 2)[[3, 0, 2]]
    shuffled = MDP.from_pairs([1, 0, 1], [1, 0, 0], rows, [0, 1, 0], counts=[10, 4, 2], **options)
    assert shuffled.counts.tolist() == [4, 2, 10]
    ended = MDP(rows, [0, 0, 1], [0, 2, 3], counts=rows, terminal=[0], **options)
    assert ended.counts.tolist() == [0, 2]
    assert mdp.replace(rewards=[1, 2, 3], discount=0.5).counts.tolist() == [4, 2, 10]
    assert mdp.replace(transitions=mdp.transitions).counts is None
    assert mdp.replace(transitions=rows, rescale=True, counts=rows).counts.tolist() == [10, 4, 2]
    for bad, message in ((rows, "not in proportion"), ([1, -1, 1], "negative"), ([1], "3 pairs")):
        with pytest.raises(gl.InvalidModelError, match=message):
            mdp.replace(counts=bad)


def test_replace_takes_new_transitions():
    (P, R), (other, _) = tensor(3, 2), tensor(3, 2, seed=1)
    options = {"discount": 0.9, "terminal": {2: 7}}
    mdp = MDP.from_tensor(P, R[:, :, 0], **options)
    changed = mdp.replace(transitions=other.reshape(6, 3)[:5])
    assert same(changed, MDP.from_tensor(other, R[:, :, 0], **options))
    assert same(mdp, MDP.from_tensor(P, R[:, :, 0], **options))
    halved = mdp.replace(transitions=mdp.transitions / 2, ending=[0.5] * 5)
    assert np.allclose(gl.solve(halved).values, gl.solve(mdp.replace(discount=0.45)).values)
    with pytest.raises(gl.InvalidModelError, match="state 0, action 0 sums to 0.5"):
        mdp.replace(transitions=mdp.transitions / 2)
    with pytest.raises(gl.InvalidModelError, match=r"shape \(5, 3\)"):
        mdp.replace(transitions=np.eye(3))


@pytest.mark.parametrize("how", ["constructor", "pairs", "replace"])
def test_a_model_adopts_arrays_when_asked(how):
    P, R = tensor(3, 2)
    matrix, rewards = sp.csr_array(P.reshape(6, 3)), R[:, :, 0].ravel()
    copied = MDP(matrix, rewards, [0, 2, 4, 6], discount=0.9)
    assert matrix.data.flags.writeable
    if how == "constructor":
        mdp = MDP(matrix, rewards, [0, 2, 4, 6], discount=0.9, copy=False)
    elif how == "pairs":
        mdp = MDP.from_pairs(
            [0, 0, 1, 1, 2, 2], [0, 1] * 3, matrix, rewards, discount=0.9, copy=False
        )
    else:
        mdp = copied.replace(transitions=matrix, rewards=rewards, copy=False)
    assert np.shares_memory(mdp.transitions.data, matrix.data)
    assert np.shares_memory(mdp.transitions.indices, matrix.indices)
    assert how == "pairs" or np.shares_memory(mdp.rewards, rewards)
    assert np.array_equal(gl.solve(mdp).values, gl.solve(copied).values)
    with pytest.raises(ValueError, match="read-only"):
        matrix.indices[0] = 99


def test_arrays_that_need_repair_are_not_adopted():
    matrix = sp.csr_array(([1.0, 3.0, 1.0], [1, 0, 1], [0, 2, 3]))
    mdp = MDP(matrix, [0, 0], [0, 1, 2], discount=0.9, rescale=True, copy=False)
    assert mdp.transitions.data.tolist() == [0.75, 0.25, 1]
    assert (matrix.data.tolist(), matrix.data.flags.writeable) == ([1, 3, 1], True)
