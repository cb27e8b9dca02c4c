import itertools
from collections import namedtuple
from dataclasses import dataclass

import numpy as np
import pytest

import gpi_lab as gl

Place = namedtuple("Place", "step")


def walk(state, action):
    """Each step costs 1 and succeeds half the time."""
    yield 0.5, Place(state.step + 1), -1
    yield 0.5, state, -1
    yield 0, "never explored", None


@pytest.mark.parametrize("terminal", [Place(3), [Place(3), Place(9)], lambda s: s.step == 3])
def test_exploration_stops_at_terminal_states(terminal):
    mdp = gl.MDP.from_function(lambda s: ["go"], walk, [Place(0)], discount=1, terminal=terminal)
    assert mdp.state_labels == [Place(step) for step in range(4)]
    assert gl.solve(mdp).values == pytest.approx([-6, -4, -2, 0], abs=1e-6)


def test_nothing_is_explored_or_earned_after_a_terminated_outcome(capsys):
    outcomes = [(0.5, "s", 1), (0.5, "beyond", 3, True)]
    mdp = gl.MDP.from_function(
        lambda s: [0], lambda s, a: outcomes, ["s"], discount=0.5, progress=True
    )
    assert mdp.state_labels == ["s"]
    assert gl.solve(mdp).values == pytest.approx([8 / 3], abs=1e-6)
    assert "states" in capsys.readouterr().err


@pytest.mark.parametrize("starts", [[Place(0)], map(Place, itertools.count())])
def test_an_endless_model_meets_the_limit(starts):
    with pytest.raises(gl.InvalidModelError, match=r"max_states=50 .*Place\(step=50\)"):
        gl.MDP.from_function(lambda s: ["go"], walk, starts, discount=0.5, max_states=50)


@pytest.mark.parametrize(
    ("actions", "outcomes", "message"),
    [
        ([], [], "State 's' has no action"),
        (None, [], r"actions\('s'\) must give a list"),
        (["a", "a"], [(1, "s", 0)], "action 'a' is given twice"),
        (["a"], None, "State 's', action 'a': The outcomes must be a list"),
        (["a"], (1, "s", 0), "State 's', action 'a': The outcomes must be a list"),
        (["a"], [("s", 1, 0)], "numbers for the probability"),
        (["a"], [(1, "s", 0, "no")], "The outcomes must be"),
        (["a"], [], "state 's', action 'a' sums to 0"),
        (["a"], [(0.5, "s", 0)], "state 's', action 'a' sums to 0.5"),
        (["a"], [(2, "s", 0), (-1, "s", 0)], "action 'a': A probability must not be negative"),
        (["a"], [(1, "s", float("nan"))], "action 'a': .*must be finite"),
        (["a"], [(1, ["s"], 0)], "not hashable"),
    ],
)
def test_a_fault_names_the_state_and_action(actions, outcomes, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        gl.MDP.from_function(lambda s: actions, lambda s, a: outcomes, ["s"], discount=0.5)


def test_the_users_own_exception_is_told_the_state():
    with pytest.raises(ZeroDivisionError, match="while exploring state 0"):
        gl.MDP.from_function(lambda s: [0], lambda s, a: [(1, s - 1, 1 / s)], [2], discount=0.5)
    with pytest.raises(gl.InvalidModelError, match=r"For one, write \[Place"):
        gl.MDP.from_function(lambda s: ["go"], walk, Place(0), discount=0.5)


@dataclass(frozen=True)
class Level:
    height: float


def stepping(wrap, unwrap, tidy=lambda x: x, **options):
    def outcomes(state, step):
        return [(1, wrap(tidy(min(max(unwrap(state) + step, 0), 1))), 0)]

    return gl.MDP.from_function(
        lambda s: [-0.1, 0.1], outcomes, [wrap(0.0)], discount=0.5, **options
    )


@pytest.mark.parametrize(
    "form",
    [
        (float, float),
        (np.float32, np.float32),
        (lambda x: ("tank", (x,)), lambda state: state[1][0]),
        (Level, lambda state: state.height),
    ],
)
def test_states_that_differ_by_rounding_are_pointed_out(form):
    with pytest.warns(gl.ModelWarning, match="differ only by rounding.* would be 11 states"):
        stepping(*form)
    with np.testing.assert_no_warnings():
        assert stepping(*form, tidy=lambda x: round(float(x), 1)).n_states == 11


def test_rounding_is_blamed_for_a_missed_terminal_state_and_for_too_many_states():
    def rise(state, action):
        return [(1, min(state + 0.1, 0.55), 0)]

    with pytest.warns(gl.ModelWarning, match="0.30000000000000004 and 0.3 differ"):
        gl.MDP.from_function(lambda s: [0], rise, [0.0], discount=0.5, terminal=[0.3])
    with pytest.raises(gl.InvalidModelError, match="differ only by rounding"):
        stepping(float, float, max_states=20)


def test_states_that_are_merely_small_are_not():
    with np.testing.assert_no_warnings():
        gl.MDP.from_function(lambda s: [0], lambda s, a: [(1, s / 2, 0)], [1.0], discount=0.5)
