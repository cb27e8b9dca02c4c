import numpy as np
import pytest
import scipy.sparse as sp
from oracles import random_model

import gpi_lab as gl
from gpi_lab import MDP

MOVES = np.array([[0.5, 0.5], [0, 1], [0.25, 0.75], [1, 0]])
REWARDS = np.array([1.0, 2, 3, 4])
NAMES = {"state_labels": ["low", "high"], "action_labels": ["wait", "act"]}


def build(transitions=MOVES, rewards=REWARDS, state_ptr=(0, 2, 4), **options):
    return MDP(transitions, rewards, state_ptr, **({"discount": 0.9} | NAMES | options))


def with_row(row):
    return np.vstack([MOVES[:2], row, MOVES[3:]])


def with_index(index, layout=sp.csr_array):
    matrix = layout(MOVES)
    (matrix.col if layout is sp.coo_array else matrix.indices)[3] = index
    return matrix


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": with_row([np.nan, 1])}, "state 'high', action 'wait' has nan"),
        ({"transitions": with_row([np.inf, 1])}, "state 'high', action 'wait' has inf"),
        ({"transitions": with_row([-0.5, 1.5])}, "state 'high', action 'wait' has -0.5"),
        ({"transitions": with_row([0.9, 0.6])}, "'high', action 'wait' sums to 1.5.*rescale"),
        ({"transitions": with_row([0, 0]), "rescale": True}, "'high', action 'wait' sums to 0"),
        ({"transitions": with_index(7)}, "'high', action 'wait' leads to state 7"),
        ({"transitions": with_index(-1)}, "leads to state -1"),
        ({"transitions": with_index(99, sp.csc_array)}, "not a valid sparse matrix"),
        ({"transitions": with_index(99, sp.coo_array)}, "not a valid sparse matrix"),
        ({"transitions": MOVES + 0j}, "real numbers"),
        ({"transitions": [[1, 0], [1]]}, "rectangular"),
        ({"transitions": MOVES[0]}, "must be a matrix"),
        ({"transitions": sp.csr_array((4, 10**12))}, "at most"),
        ({"transitions": np.empty((0, 0)), "rewards": [], "state_ptr": [0]}, "empty"),
        ({"rewards": [1, 2, np.nan, 4]}, "state 'high', action 'wait' has nan"),
        ({"rewards": [1, np.inf, 3, 4]}, "state 'low', action 'act' has inf"),
        ({"rewards": [1, 2, 3, 1e308]}, "overflow"),
        ({"rewards": [1, 2, 3]}, "each of the 4 pairs"),
        ({"rewards": ["1", "2", "3", "4"]}, "real numbers"),
        ({"state_ptr": [0, 4]}, "needs 3 entries"),
        ({"state_ptr": [0, 2, 3]}, "from 0 to 4"),
        ({"state_ptr": [0, 5, 4]}, "must not decrease"),
        ({"state_ptr": [0, 1.5, 4]}, "whole numbers"),
        ({"state_ptr": [0, 4, 4], "action_labels": None}, "'high' has no action.*terminal"),
        ({"discount": None}, "no discount"),
        ({"discount": 1.01}, "from 0 to 1"),
        ({"discount": np.nan}, "from 0 to 1"),
        ({"discount": "0.9"}, "a number"),
        ({"sense": "minimise"}, "sense"),
        ({"terminal": ["top"]}, "terminal state 'top'"),
        ({"start": "top"}, "start state 'top'"),
        ({"start": [0.5, 0.6]}, "sum to 1"),
        ({"ending": [0, 0, -0.1, 0]}, "ending of state 'high'"),
        ({"state_labels": ["a", "a"]}, "both labelled 'a'"),
        ({"state_labels": ["a"]}, "2 states but 1"),
        ({"state_labels": [["a"], ["b"]]}, "hashable"),
        ({"action_labels": ["a", "b", "c", "c"]}, "state 'high', action 'c' is given twice"),
        ({"action_labels": ["a", "b", "c"]}, "4 pairs but 3"),
    ],
)
def test_bad_input_names_its_cause_and_place(arguments, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        build(**arguments)


def test_the_model_shares_nothing_with_the_caller():
    data, indices = np.array([0.5, 0.25, 0.25, 0, 1.000001]), np.array([1, 0, 0, 0, 1])
    matrix, rewards, state_ptr = sp.csr_array((data, indices, [0, 3, 5])), np.ones(2), np.arange(3)
    with pytest.warns(gl.ModelWarning, match="state 1, action 0, at 1.000001"):
        mdp = MDP(matrix, rewards, state_ptr, discount=0.5)
    assert matrix.data.tolist() == [0.5, 0.25, 0.25, 0, 1.000001]
    assert matrix.indices.tolist() == [1, 0, 0, 0, 1]
    matrix.data[:] = matrix.indices[:] = rewards[:] = state_ptr[:] = 99
    assert (mdp.transitions.nnz, gl.solve(mdp).values.tolist()) == (3, [2, 2])
    for array in (mdp.rewards, mdp.state_ptr, mdp.transitions.data, mdp.transitions.indices):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.filterwarnings("error")
def test_rows_are_rescaled_only_beyond_rounding():
    assert build(with_row([0.3, 0.7 + 2e-16])).transitions[2, 1] == 0.7 + 2e-16
    assert build(with_row([0.5, 0.5 + 1e-10])).transitions[2, 0] < 0.5
    assert build(MOVES * 8, rescale=True).transitions.toarray().tolist() == MOVES.tolist()


def test_a_terminal_state_has_one_placeholder_whatever_it_was_given():
    mdp = build(with_row([np.nan, 5]), terminal={"high": 0}, start={"low": 1})
    assert (mdp.n_pairs, mdp.terminal, mdp.start.tolist()) == (3, ["high"], [1, 0])
    assert (mdp.action_labels, mdp.ending.tolist()) == (["wait", "act", None], [0, 0, 1])
    with pytest.warns(gl.ModelWarning, match="reward 9 of state 'high' is never earned"):
        solution = gl.solve(mdp.replace(rewards=[1, 2, 9]))
    assert (solution.values.tolist(), solution.actions) == ([2, 0], ["act", None])


def test_replace_shares_the_transitions_and_checks_the_rest():
    mdp = build(sense="min")
    changed = mdp.replace(rewards=-REWARDS, discount=0.5, sense="max")
    assert changed.transitions is mdp.transitions
    assert (mdp.discount, mdp.rewards[0], mdp.sense) == (0.9, 1, "min")
    assert np.allclose(gl.solve(changed).values, -gl.solve(mdp.replace(discount=0.5)).values)
    with pytest.raises(gl.InvalidModelError, match="'low', action 'act'"):
        mdp.replace(rewards=[0, np.nan, 0, 0])


@pytest.mark.parametrize("seed", range(3))
def test_all_layouts_give_the_same_model(seed):
    rng = np.random.default_rng(seed)
    base = random_model(seed, 5, 3, ragged=False)
    P, R = base.transitions.toarray().reshape(5, 3, 5), rng.normal(size=(5, 3, 5))
    expected, order = (P * R).sum(axis=2), rng.permutation(15)
    kinds = np.asarray, sp.csr_matrix, sp.csr_array
    mixed = [[kind(x[:, a]) for a, kind in enumerate(kinds)] for x in (P, R)]
    for mdp in (
        MDP(base.transitions, sp.csr_array(R.reshape(15, 5)), base.state_ptr, discount=0.9),
        MDP.from_tensor(P, R, discount=0.9),
        MDP.from_tensor(np.asfortranarray(P), np.asfortranarray(expected), discount=0.9),
        MDP.from_action_matrices(*mixed, discount=0.9),
        MDP.from_action_matrices(P.swapaxes(0, 1), expected, discount=0.9),
        MDP.from_action_matrices(mixed[0], sp.csr_matrix(expected).todense(), discount=0.9),
        MDP.from_pairs(
            order // 3, order % 3, base.transitions[order], expected.ravel()[order], discount=0.9
        ),
    ):
        assert (mdp.transitions != base.transitions).nnz == 0
        assert np.allclose(mdp.rewards, expected.ravel())
        assert mdp.action_labels == [0, 1, 2] * 5


@pytest.mark.parametrize(("sense", "missing"), [("max", -np.inf), ("min", np.inf)])
@pytest.mark.parametrize("per_transition", [False, True])
def test_an_infinite_reward_marks_a_missing_action(sense, missing, per_transition):
    P, R = with_row([0, 0]).reshape(2, 2, 2), np.array([[1, 2], [missing, 4]])
    R = np.repeat(R[:, :, None], 2, axis=2) if per_transition else R
    mdp = MDP.from_tensor(P, R, discount=0.9, sense=sense, **NAMES)
    assert (mdp.action_labels, mdp.rewards.tolist()) == (["wait", "act", "act"], [1, 2, 4])


def test_pairs_may_be_named():
    states, actions = ["high", "low", "low"], ["b", "z", "b"]
    options = {"discount": 0.9, "state_labels": ["low", "high"]}
    mdp = MDP.from_pairs(states, actions, MOVES[:3], [1, 2, 3], **options)
    assert (mdp.action_labels, mdp.rewards.tolist()) == (["b", "z", "b"], [3, 2, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: MDP.from_pairs([0, 0], [1, 1], MOVES[:2], [0, 0], discount=0),
            "positions 0 and 1",
        ),
        (lambda: MDP.from_pairs([0, 10**12], [0, 0], MOVES[:2], [0, 0], discount=0), "states\\[1"),
        (lambda: MDP.from_pairs([0], [0], MOVES[:2], [0, 0], discount=0), "2 entries each"),
        (lambda: MDP.from_tensor(np.ones((3, 2, 2)), 0, discount=0), "action_axis=0"),
        (lambda: MDP.from_tensor(np.ones((1, 2, 1)), [[1], [2]], discount=0), "R must have"),
        (lambda: MDP.from_action_matrices([np.eye(2), np.eye(3)], 0, discount=0), "Ps\\[1\\]"),
        (lambda: MDP.from_action_matrices([], 0, discount=0), "empty"),
    ],
)
def test_bad_layouts_are_refused(make, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        make()


def test_a_policy_may_take_any_form():
    mdp = build()
    other = MDP(
        MOVES[::-1, ::-1], [0, 9, 9, 0], [0, 2, 4], discount=0,
        state_labels=["high", "low"], action_labels=["act", "wait"],
    )  # fmt: skip
    expected = gl.evaluate(mdp, [1, 0])
    choice = {"low": "act", "high": "wait"}
    for policy in (choice, choice.get, ["act", "wait"], [0, 1, 1.0, 0], gl.solve(other)):
        assert np.array_equal(gl.evaluate(mdp, policy), expected)
    moves = np.array([[0.25, 0.75], [1, 0]])
    mixed = np.linalg.solve(np.eye(2) - 0.9 * moves, [1.5, 4])
    by_label = {"low": {"wait": 0.5, "act": 0.5}, "high": "act"}
    for policy in ([0.5, 0.5, 0, 1], [[0.5, 0.5], [0, 1]], by_label):
        assert np.allclose(gl.evaluate(mdp, policy), mixed)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ([0, 2], "position 2 at state 'high'"),
        ([0, -1], "position -1"),
        ([0, 0, 0], "shape"),
        ([0.5, 0.6, 1, 0], "state 'low'"),
        ({"low": "act"}, "no action at state 'high'"),
        ({"low": "act", "high": "run"}, "'run' at state 'high'"),
        ({"lo": "act"}, "'lo' is not in the model"),
    ],
)
def test_a_bad_policy_names_the_state(policy, message):
    with pytest.raises(ValueError, match=message):
        gl.evaluate(build(), policy)
