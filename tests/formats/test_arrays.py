"""Models as arrays in a plain `.npz`, a MATLAB file or JSON."""

import io
import json

import numpy as np
import pytest
import scipy.sparse as sp
from format_samples import as_mat, as_npz

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")

# P[a, s, s'] of a machine that wears, and can be replaced.
P = np.array([[[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], [[1, 0, 0]] * 3])
R = np.array([[4, -1], [2, -1], [0, -1]])
VALUES = pytest.approx(np.array([710, 610, 610]) / 29)


def as_json(**arrays):
    return json.dumps({name: np.asarray(array).tolist() for name, array in arrays.items()})


def values(mdp):
    return gl.solve(mdp, tolerance=1e-10).values


def cells(matrices):
    held = np.empty(len(matrices), object)
    held[:] = matrices
    return held


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("saved", [as_npz, as_mat, as_json])
def test_the_shape_shows_the_axis_of_the_actions(load, saved, axis):
    assert values(load(saved(P=np.moveaxis(P, 0, axis), R=R, gamma=0.9), discount=None)) == VALUES


def test_rewards_of_every_shape(load):
    by_transition = np.broadcast_to(R.T[:, :, None], P.shape)
    for rewards in R.T, by_transition:
        assert values(load(as_npz(P=P, R=rewards), discount=0.9)) == VALUES
    assert load(as_npz(P=P, R=[[1], [2], [3]])).rewards.tolist() == [1, 1, 2, 2, 3, 3]
    assert load(as_npz(P=P[0], R=[1, 2, 3])).n_pairs == 3
    costs = as_npz(P=P, cost=np.where(R == 0, np.inf, -R))
    assert -values(load(costs, discount=0.9)) == VALUES
    assert load(costs).n_pairs == load(costs, rewards=False).n_pairs == 5


def test_matlab_cells_of_sparse_matrices_inside_a_structure(load):
    model = {"P": cells([sp.csc_array(matrix) for matrix in P]), "R": sp.csc_array(R * 1.0)}
    assert values(load(as_mat(mdp=model), discount=0.9)) == VALUES
    model["R"] = np.broadcast_to(R[:, None], (3, 3, 2))
    assert values(load(as_mat(**model), discount=0.9)) == VALUES
    model["P"][0].indices[0] = 10**9
    with pytest.raises(gl.InvalidModelError, match="damaged"):
        load(as_mat(**model))


def test_as_many_actions_as_states_need_the_axis_unless_the_sums_show_it(load):
    cube, rewards = P[[0, 1, 1]], R[:, [0, 1, 1]]
    for axis in 0, 1:
        content = as_npz(P=np.moveaxis(cube, 0, axis), R=rewards)
        with pytest.raises(gl.InvalidModelError, match=r"action_axis= \(--action-axis\): 0 for"):
            load(content)
        assert values(load(content, discount=0.9, action_axis=axis)) == VALUES
    assert values(load(as_npz(P=np.moveaxis(cube, 0, 2), R=rewards), discount=0.9)) == VALUES
    with pytest.raises(gl.InvalidModelError, match="action_axis must be 0, not 2"):
        load(as_npz(P=P, R=R), action_axis=2)


def test_arrays_of_other_names_are_named_by_the_user(load):
    ends = np.array([False, False, True])
    content = as_npz(tx=P, gain=P * 0 + R.T[:, :, None], first=[0, 1, 0], ends=ends, notes=[{}])
    with pytest.raises(gl.InvalidModelError, match=r"'gain' \(2, 3, 3\).*transitions='tx'"):
        load(content)
    with pytest.raises(gl.InvalidModelError, match="Name the array of rewards with rewards="):
        load(content, transitions="tx")
    mdp = load(content, transitions="tx", rewards="gain", start="first", discount=0.9)
    assert (values(mdp), mdp.start.tolist()) == (VALUES, [0, 1, 0])
    assert load(content, transitions="tx", rewards="gain", goal="ends").terminal == [2]
    with pytest.warns(gl.ModelWarning, match="not used: 'first', 'ends', 'notes'"):
        load(content, rewards="gain")
    with pytest.raises(gl.InvalidModelError, match="notes holds pickled objects"):
        load(content, transitions="notes")


def test_an_array_of_terminal_states_is_never_passed_over(load):
    content = as_npz(P=P, R=R, terminal=[2])
    with pytest.warns(gl.ModelWarning, match="No state is terminal.*terminal="):
        load(content, transitions="P")
    assert load(content, transitions="P", terminal={2: 0}).terminal == [2]


def test_what_is_not_such_a_file_is_refused_with_a_remedy(load):
    single = io.BytesIO()
    np.save(single, P)
    for content, message in {
        single.getvalue(): "together with numpy.savez",
        b"MATLAB 7.3 MAT-file".ljust(600): "'-v7'",
        b"# Created by Octave 9\n": "save -v7",
        as_npz(P=P[:, :2], R=R): r"shape \(2, 2, 3\)|sums to",
        as_npz(P=P, R=R[:2]): r"rewards 'R' have shape \(2, 2\)",
        as_npz(P=P * 1j, R=R): "real numbers",
        as_npz(P=P, R=R, gamma="high"): "real numbers",
    }.items():
        with pytest.raises(gl.InvalidModelError, match=message):
            load(content)
    with pytest.warns(gl.ModelWarning, match="encoding has no effect"):
        load(as_npz(P=P, R=R), encoding="cp1251")


@pytest.mark.parametrize("saved", [as_npz, as_mat, as_json])
def test_costs_are_minimised_if_the_file_or_their_name_says_so(load, saved):
    assert -values(load(saved(P=P, R=-R, sense="min"), discount=0.9, transitions="P")) == VALUES
    assert -values(load(saved(P=P, step_cost=-R), discount=0.9, rewards="step_cost")) == VALUES
    assert load(saved(P=P, R=R, sense="min"), sense="max").sense == "max"
    with pytest.raises(gl.InvalidModelError, match="sense must be"):
        load(saved(P=P, R=R, sense="least"))


@pytest.mark.parametrize("saved", [as_npz, as_mat, as_json])
def test_the_advice_on_flags_of_terminal_states_can_be_followed(load, saved):
    arrays = {"P": P, "R": R, "terminal": np.array([False, False, True])}
    with pytest.warns(gl.ModelWarning) as caught:
        load(saved(**arrays, horizon=3))
    assert "goal='terminal'" in str(caught[0].message)
    assert "not used: 'horizon'." in str(caught[1].message)
    assert load(saved(**arrays), goal="terminal").terminal == [2]


def test_probabilities_down_the_columns_are_not_advised_to_be_rescaled(load):
    with pytest.raises(gl.InvalidModelError, match="transpose each action's matrix"):
        load(as_npz(P=P.transpose(2, 1, 0), R=R))
