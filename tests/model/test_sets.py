"""Sets of states, named rewards and variables."""

import copy
import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import gpi_lab as gl
from gpi_lab.model.sets import read_states


def ring(n=6, **options):
    steps = np.roll(np.eye(n), 1, axis=1)
    return gl.MDP(steps, np.zeros(n), np.arange(n + 1), discount=0.9, **options)


@pytest.fixture
def model():
    return ring(
        sets={"even": lambda state: state % 2 == 0, "low": [0, 1, 2], "a|b": 5},
        named_rewards={"time": np.arange(6.0)},
        variables={"x": [0, 0, 1, 1, 2, 2], "on": [True, False] * 3, "mode": list("aabbcc")},
    )


def found(mdp, given):
    return np.flatnonzero(read_states(mdp, given, "goal")).tolist()


@pytest.mark.parametrize(
    ("given", "states"),
    [
        ((), []),
        (3, [3]),
        ("3", [3]),
        ("3 | 5", [3, 5]),
        (np.array([4, 1]), [1, 4]),
        (("low", 5), [0, 1, 2, 5]),
        ([True, False] * 3, [0, 2, 4]),
        (pd.Series([True] + [False] * 5, index=range(5, -1, -1)), [5]),
        (lambda state: state > 3, [4, 5]),
        ('"even" & !"low"', [4]),
        ("a|b", [5]),
        ('"a|b" | 0', [0, 5]),
        ("x>=1 & on", [2, 4]),
        ("!x=1 & x != 2", [0, 1]),
        ("on=false & mode=b", [3]),
        ("true", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_each_way_to_give_a_set(model, given, states):
    assert found(model, given) == states


def test_random_expressions_agree_with_python(model):
    rng = np.random.default_rng(0)

    def expression(depth):
        if depth == 0:
            return rng.choice(["even", "low", "on"])
        form = rng.choice(["{} & {}", "{} | {}", "!{}", "({})", "!({}|{})"])
        return form.format(expression(depth - 1), expression(depth - 1))

    for text in (expression(4) for _ in range(100)):
        expected = eval(text.replace("!", "~"), {**model.sets, **model.variables})
        assert found(model, text) == np.flatnonzero(expected).tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("even & lwo", "goal 'lwo' is not in the model.*'even', 'low'.*'x', 'on'"),
        ("x=N", "'N' is not in"),
        ("y=1", "'y=1' is not in"),
        ("x", "'x' is not in"),
        ("mode<1", "cannot be compared"),
        (9, "9 is not in"),
        ("", "needs a name at its end"),
        ("even &", "needs a name at its end"),
        ("(even", "closing parenthesis"),
        ("even)", r"needs & or \| before"),
        ('"even', "needs a name"),
        ("(" * 5000, "nests more than"),
        ("!" * 5000 + "even", "nests more than"),
        ([True, False], "each of the 6 states"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_set_is_explained(model, given, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        found(model, given)


def test_a_name_of_both_a_set_and_a_state_needs_quotes():
    mdp = ring(3, state_labels=["a", "b", "c"], sets={"a": ["b", "c"], "c": "c"})
    with pytest.raises(gl.InvalidModelError, match="both a set and a state"):
        found(mdp, "a")
    assert [found(mdp, text) for text in ('"a"', "'a'", "c")] == [[1, 2], [0], [2]]


def test_tuples_are_labels_and_their_fields_are_variables():
    Cell = namedtuple("Cell", "row wet")
    mdp = ring(3, state_labels=[Cell(0, False), Cell(1, True), Cell(2, True)])
    assert found(mdp, (1, True)) == found(mdp, "row<2 & wet") == [1]


def test_names_survive_copies_and_stay_read_only(model):
    for twin in copy.deepcopy(model), pickle.loads(pickle.dumps(model)), model.replace(sense="min"):
        assert found(twin, "even & x=2") == [4]
        assert twin.replace(rewards="time").rewards.tolist() == [0, 1, 2, 3, 4, 5]
        assert not twin.sets["even"].flags.writeable
        with pytest.raises(TypeError):
            twin.sets["odd"] = 1
    assert read_states(model, "even", "goal").flags.writeable
    with pytest.raises(gl.InvalidModelError, match="no rewards named 'cost'.*'time'"):
        model.replace(rewards="cost")


def test_replace_adds_names(model):
    more = model.replace(sets={"odd": "!even"}, named_rewards={"one": np.ones(6)}, rewards="one")
    assert found(more, "odd & low") == [1]
    assert more.rewards.sum() == 6
    assert "odd" not in model.sets


def test_named_rewards_follow_their_pairs():
    rng = np.random.default_rng(1)
    P, R = rng.dirichlet(np.ones(3), (3, 2)), rng.random((3, 2))
    R[0, 1] = -np.inf
    shared = {"discount": 0.9, "terminal": {1: 0}}
    pairs = [2, 0, 1, 2], [1, 0, 0, 0], P.reshape(6, 3)[:4]
    for mdp in (
        gl.MDP.from_tensor(P, R, named_rewards={"twice": 2 * R}, **shared),
        gl.MDP.from_action_matrices(P.swapaxes(0, 1), R, named_rewards={"twice": 2 * R}, **shared),
        gl.MDP.from_pairs(*pairs, [1, 2, 3, 4], named_rewards={"twice": [2, 4, 6, 8]}, **shared),
    ):
        for twin in mdp, gl.gallery.shuffled(mdp, 3):
            assert twin.named_rewards["twice"].tolist() == (2 * twin.rewards).tolist()
    with pytest.raises(TypeError, match="replace"):
        gl.MDP.from_table([(0, 0, 0, 1, 1)], discount=0.9, named_rewards={"time": [1]})


def test_sets_and_variables_follow_their_states(model):
    twin = gl.gallery.shuffled(model, 1)
    assert found(twin, "even") == found(twin, "on") != found(model, "even")
