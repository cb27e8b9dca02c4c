"""Compiled functions give the model, and the errors, that plain ones do."""

import pickle
import signal
from collections import namedtuple

import numpy as np
import pytest
from numba import njit

import gpi_lab as gl
from gpi_lab.model.build import compiled_search, functions
from gpi_lab.model.columns import ColumnLabels

Queues = namedtuple("Queues", "first second is_open")


def two_speeds(state):
    return ["slow", "fast"] if state.first else ["slow"]


def queues(state, speed):
    rate = 0.5 if speed == "fast" else 0.2
    first, second, is_open = state
    found = [(0.3, Queues(min(first + is_open, 30), second, not is_open), -1.0 * first, False)]
    found.append((rate * (first > 0), Queues(first - 1, min(second + 1, 9), True), 0.1, False))
    found.append((0.1, Queues(first, max(second - 1, 0), is_open), 2.0, False))
    found.append((0.6 - rate * (first > 0), state, -1.0 * first, second == 9))
    return found


def steps(state):
    return range(1, 4)


def walk(state, step):
    for jump in range(40):  # A wide row, with repeats and out of order.
        yield 1 / 40, (state * 7 - step * jump * jump) % 101 - 50, state


def moves(state):
    yield 0.5, 1
    yield -1.0, state[0] % 3


def plane(state, move):
    x, y = state
    return (0.25, ((x + move[1]) % 12, y), move[0]), (0.75, (x, (y + 2**40) % 2**43), 1.0)


CASES = {
    "named tuples": (two_speeds, queues, [Queues(0, 0, True)], lambda state: state.first == 30),
    "integers": (steps, walk, [3, -7, 3], {5: 2.0, 1000: 1.0}),
    "tuples": (moves, plane, [(0, 0)], [(11, 0), "no state"]),
}
COMPILED = {function: njit(function) for case in CASES.values() for function in case[:2]}


def build(actions, outcomes, starts, terminal=(), **options):
    return gl.MDP.from_function(
        actions, outcomes, starts, terminal=terminal, discount=0.9, **options
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("batch", "task"), [(1 << 15, 8000), (16, 10**9), (64, 10)])
def test_the_model_is_that_of_plain_python(name, batch, task, monkeypatch):
    actions, outcomes, *rest = CASES[name]
    expected = build(actions, outcomes, *rest)
    monkeypatch.setattr(compiled_search, "BATCH", batch)
    monkeypatch.setattr(compiled_search, "_OUTCOMES_IN_TASK", task)
    monkeypatch.setattr(functions, "_SLOW_SEARCH", 0)  # Falling back on Python would warn.
    with np.testing.assert_no_warnings():
        found = build(COMPILED[actions], COMPILED[outcomes], *rest)
    assert repr(list(found.state_labels)) == repr(list(expected.state_labels))
    assert found.action_labels == expected.action_labels
    assert found.terminal == expected.terminal != []
    assert (found.transitions != expected.transitions).nnz == 0
    assert found.rewards.tolist() == expected.rewards.tolist()
    assert found.ending.tolist() == expected.ending.tolist()


def test_labels_in_columns_serve_as_any_others(tmp_path):
    mdp = build(COMPILED[two_speeds], COMPILED[queues], [Queues(0, 0, True)], start=(0, 0, True))
    plain = build(two_speeds, queues, [Queues(0, 0, True)])
    assert isinstance(mdp.state_labels, ColumnLabels)
    assert "names" not in vars(mdp.state_labels)
    assert gl.solve(mdp).to_frame().equals(gl.solve(plain).to_frame())
    assert [mdp.index(label) for label in plain.state_labels] == list(range(mdp.n_states))
    assert mdp.state_labels.find((1000, 0, True)) is None
    assert pickle.loads(pickle.dumps(mdp)).state_labels[5] == plain.state_labels[5]
    gl.save(mdp, tmp_path / "model.npz")
    assert gl.load(tmp_path / "model.npz").state_labels == plain.state_labels
    sets = [model.replace(sets={"busy": "first>=20"}).sets["busy"] for model in (mdp, plain)]
    assert sets[0].tolist() == sets[1].tolist()


def faulty_actions(state):
    return [0, 0] if state == (4, 3) else [0][: state != (5, 3)]


def faulty(state, action):
    kind, step = state
    if kind == 6:
        return [(1.0, (kind, step + 1), 1 / (3 - step))]
    if step < 3 or kind == 0:
        return [(1.0, (kind, step + 1), 0.0)]
    chance = (1.0, 0.5, -1.0, 1.0, 1.0)[kind % 5]
    return [(chance, state, np.nan if kind == 3 else 0.0)]


FAULTY = njit(faulty_actions), njit(faulty)


@pytest.mark.parametrize("kind", range(7))
def test_the_errors_are_those_of_plain_python(kind):
    errors = []
    for pair in (faulty_actions, faulty), FAULTY:
        with pytest.raises((gl.InvalidModelError, ZeroDivisionError)) as caught:
            build(*pair, [(kind, 0)], max_states=50)
        errors.append((caught.type, str(caught.value), getattr(caught.value, "__notes__", None)))
    assert errors[0] == errors[1]


def test_other_states_are_explored_in_python_and_never_cut_to_integers(monkeypatch):
    monkeypatch.setattr(functions, "_SLOW_SEARCH", 0)
    halve = njit(lambda state, action: [(1.0, max(state / 2, 0.25), 0.0)])
    with pytest.warns(gl.ModelWarning, match="a next state is float64"):
        assert build(njit(lambda state: [0]), halve, [1]).state_labels == [1, 0.5, 0.25]


def test_a_function_that_cannot_be_compiled_is_named_briefly():
    with pytest.raises(gl.InvalidModelError, match="At state 0, a function cannot be compiled"):
        build(njit(lambda state: [0]), njit(lambda state, action: [(1, state + "a", 0)]), [0])


def test_ctrl_c_ends_an_endless_search(monkeypatch, capsys):
    add = compiled_search.Collector.add

    def pressing(self, batch):
        signal.raise_signal(signal.SIGINT)
        add(self, batch)

    monkeypatch.setattr(compiled_search.Collector, "add", pressing)
    with pytest.raises(KeyboardInterrupt):
        build(*FAULTY, [(0, 0)], max_states=10**7, progress=True)
    assert "states" in capsys.readouterr().err
