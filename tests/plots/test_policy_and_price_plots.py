import numpy as np
import pytest
from matplotlib.colors import to_rgb

import gpi_lab as gl


def test_a_curve_for_each_level_shows_the_policy_in_ordered_colours():
    solution = gl.solve(gl.gallery.tandem_queue(capacity=6, discount=0.99))
    axes = gl.plots.policy_curves(solution, "second")
    drawn = [line.get_ydata().round() for line in axes.lines]
    assert np.array_equal(drawn, solution.policy.reshape(7, 7))
    assert (axes.get_xlabel(), axes.get_legend().get_title().get_text()) == ("second", "first")
    greens = [to_rgb(line.get_color())[1] for line in axes.lines]
    assert greens == sorted(set(greens))
    greens = [
        key.get_facecolor()[1] for key in gl.plots.policy_grid(solution).get_legend().get_patches()
    ]
    assert greens == sorted(set(greens))


def test_further_variables_are_held_and_named():
    solution = gl.solve(gl.gallery.reentrant_line(capacity=13, discount=0.9))
    assert gl.plots.policy_curves(solution).get_title() == "third = 0"
    axes = gl.plots.policy_curves(solution, "third", at={"first": 2})
    drawn = [line.get_ydata().round() for line in axes.lines]
    assert np.array_equal(drawn, solution.policy.reshape(14, 14, 14)[2])
    for bad, message in ({"first": 99}, "No state has first = 99"), ({"x": 0}, "but name 'x'"):
        with pytest.raises(ValueError, match=message):
            gl.plots.policy_curves(solution, at=bad)


def test_labels_of_text_stay_text():
    rows = [((n, mood), f"${n}$", "end", 1, 1) for n in (2, 1) for mood in ("$up$", "_down")]
    mdp = gl.MDP.from_table(rows, discount=0.9, terminal=["end"])
    axes = gl.plots.policy_curves(gl.solve(mdp))
    assert [text.get_text() for text in axes.get_yticklabels()] == [r"\$2\$", r"\$1\$"]
    assert len(axes.get_xticklabels()) == 4


def test_the_path_and_the_tradeoff_are_drawn_through_their_corners():
    forest, waits = gl.gallery.forest(), np.tile([1, 0], 3)
    path = gl.sensitivity.path(forest, waits, start=0)
    curve, marks = gl.plots.path(path).lines
    assert marks.get_xdata() == pytest.approx(path.breakpoints)
    assert curve.get_ydata() == pytest.approx([path.at(t).values[0] for t in curve.get_xdata()])
    assert len(gl.plots.path(gl.sensitivity.path(forest, 0 * waits)).lines) == 1
    (line,) = gl.plots.tradeoff(
        gl.sensitivity.tradeoff(forest, forest.rewards, waits, start=0)
    ).lines
    assert line.get_xydata()[[0, -1]].ravel() == pytest.approx([10, 26.244, 0, 0])
