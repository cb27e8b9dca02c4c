import numpy as np
import pytest
from oracles import random_model

import gpi_lab as gl

HOSTILE = "<script>$x$</script>"


@pytest.fixture
def pump():
    rows = [(1, "run", 0, 1, 10), (0, "wait", 0, 1, 0), (0, HOSTILE, 1, 1, -4)]
    return gl.MDP.from_table(rows, discount=0.5, state_labels=[1, 0])


def test_look_up_goes_by_label_and_not_by_position(pump):
    best = gl.solve(pump)
    assert (best.action_at(0), best.action_at(1)) == (HOSTILE, "run")
    assert (best.value_at(0), best.value_at(1)) == pytest.approx((4 / 3, 32 / 3))
    assert best.action_table(0)["gap"].tolist() == pytest.approx([2 / 3, 0])
    with pytest.raises(ValueError, match="'new' is not in the model"):
        best.value_at("new")


@pytest.mark.parametrize("sense", ["max", "min"])
def test_the_table_of_actions(sense):
    mdp = random_model(0, states=9, sense=sense, terminal=[4])
    best = gl.solve(mdp)
    table = best.action_table()
    assert table["value"].tolist() == pytest.approx(gl.action_values(mdp, best))
    assert table["gap"].tolist() == pytest.approx(abs(table["value"] - best.values[table["state"]]))
    assert table[table["chosen"]]["action"].tolist() == best.to_frame()["action"].tolist()
    assert best.action_table(7, 2)["state"].unique().tolist() == [7, 2]


def test_ruin_has_an_infinite_gap_and_other_criteria_are_refused():
    mdp = gl.MDP([[1, 0], [0, 1], [0, 1]], [1, 5, -np.inf], [0, 2, 3], discount=0.5)
    assert gl.solve(mdp).action_table()["gap"].tolist() == [0, np.inf, 0]
    for criterion in (gl.criteria.Average(), gl.criteria.Reach([1])):
        solution = gl.solve(gl.gallery.forest().replace(discount=1), criterion=criterion)
        with pytest.raises(ValueError, match="no criterion named"):
            solution.action_table()


def test_shares_and_occupancy_by_label(pump):
    frame = gl.chain(pump, {1: "run", 0: "wait"}).to_frame(start=1)
    assert frame.to_numpy().tolist() == [[1, -1, 0, 1], [0, 0, 1, 1]]
    grid = gl.gallery.household(points=5)
    frame = gl.chain(grid, gl.solve(grid)).to_frame()
    assert set(grid.variables) < set(frame)


def test_html_is_short_and_escaped(pump):
    priced = pump.replace(named_rewards={HOSTILE: [1, 0, 1]})
    for shown in (
        pump,
        gl.solve(pump),
        gl.sensitivity.path(pump, [0, 0, 1]),
        gl.sensitivity.tradeoff(priced, pump.rewards, HOSTILE, start=0),
        gl.sensitivity.constrained(priced, HOSTILE, 1, start=0),
    ):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script" not in shown._repr_html_()
    large = gl.gallery.inventory(capacity=100)
    for shown in (large, gl.solve(large), gl.gallery.household(points=30)):
        assert "…" in shown._repr_html_()
        assert len(shown._repr_html_()) < 2000


def test_html_shows_no_nan_for_the_action_of_a_terminal_state():
    mdp = gl.MDP.from_table([("a", "go", "end", 1, 1)], discount=0.5, terminal=["end"])
    assert "<td>end</td><td>None</td>" in gl.solve(mdp)._repr_html_()
