import csv
import io
import pickle
import zipfile
from collections import namedtuple
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from oracles import distance, exact_optimum, random_model

import gpi_lab as gl

Cell = namedtuple("Cell", "row column")
AWKWARD = ["=1+1", "'=x", "-a", "@b", "NA", "007", 'say "hi", then', "two\nlines", "#1", "日本"]


def episodic(states=("a", "b", "end"), actions=("x", "y", "y", "z"), **options):
    """Has a terminal state, an action that may end the episode, and a start."""
    moves = [[0.1, 0.9, 0], [0, 1 / 3, 1 / 3], [0.3, 0, 0.7], [0, 0, 1]]
    return gl.MDP(
        moves,
        [0.1, 1 / 3, -2e-9, 0],
        [0, 2, 3, 4],
        discount=0.9,
        ending=[0, 1 / 3, 0, 0],
        state_labels=states,
        action_labels=actions,
        terminal=[states[2]],
        start=[0.25, 0.75, 0],
        **options,
    )


@pytest.mark.parametrize("name", ["m.npz", "m.csv", "m.TSV.gz", "m.parquet", "m.drn.xz", "P.bin"])
@pytest.mark.parametrize("seed", range(4))
def test_a_round_trip_is_exact(tmp_path, quiet, assert_same, name, seed):
    mdp = random_model(seed, states=12, branching=5, ragged=name != "P.bin", scale=10.0**seed)
    gl.save(mdp, tmp_path / name)
    assert_same(gl.load(tmp_path / name, discount=mdp.discount), mdp)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["m.npz", "m.parquet"])
@pytest.mark.parametrize("labels", [{}, {"states": [1, 5, 9], "actions": [2, 7, 0, 0]}])
def test_some_formats_hold_everything(tmp_path, assert_same, name, labels):
    mdp = episodic(sense="min", **labels)
    gl.save(mdp, tmp_path / name)
    back = gl.load(tmp_path / name)
    assert_same(back, mdp)
    assert (back.discount, back.sense, back.start.tolist()) == (0.9, "min", [0.25, 0.75, 0])


def test_csv_loses_only_the_discount_and_the_start(tmp_path, assert_same):
    with pytest.warns(gl.ModelWarning, match=r"hold the discount \(.*=0.9\); the start\.$"):
        gl.save(episodic(sense="min"), tmp_path / "m.csv")
    back = gl.load(tmp_path / "m.csv", discount=0.9)
    assert_same(back, episodic())
    assert back.sense == "min"


@pytest.mark.parametrize(("name", "lost"), [("m.drn", "start prob"), ("m.bin", "action sets")])
def test_formats_without_endings_keep_the_values(tmp_path, name, lost):
    mdp = episodic(actions=["turn left", "[y]", "a//b", "z"], sense="min")
    with pytest.warns(gl.ModelWarning, match=f"sense.*state labels.*added state, 3.*{lost}"):
        gl.save(mdp, tmp_path / name)
    back = gl.load(tmp_path / name, discount=0.9, sense="min")
    assert distance(gl.solve(back, tolerance=1e-10).values, [*exact_optimum(mdp), 0]) < 1e-9


def test_labels_stay_text_in_a_spreadsheet_and_come_back(tmp_path, quiet, assert_same):
    n = len(AWKWARD)
    names = {"state_labels": AWKWARD, "action_labels": AWKWARD}
    mdp = gl.MDP(np.eye(n), -np.ones(n), range(n + 1), discount=0.5, **names)
    gl.save(mdp, tmp_path / "m.csv")
    gl.save_solution(gl.solve(mdp), tmp_path / "s.csv")
    assert_same(gl.load(tmp_path / "m.csv", discount=0.5), mdp)
    for name in ("m.csv", "s.csv"):
        rows = list(csv.reader(io.StringIO((tmp_path / name).read_text("utf-8"))))[1:]
        assert [row[0] for row in rows[:4]] == ["'=1+1", "''=x", "'-a", "'@b"]
        assert all(row[1] == row[0] and float(row[-1]) < 0 for row in rows)


@pytest.mark.parametrize(
    ("states", "loss", "labels"),
    [
        ([(0, 1), (1, 1), "end"], "become plain text", ["(0, 1)", "(1, 1)", "end"]),
        (["1", "2", "3"], "become plain integers", [1, 2, 3]),
        (["1", 1, "end"], "all are numbered", [0, 1, 2]),
        ([3, 2, 1], "order of the states", [1, 2, 3]),
    ],
)
def test_a_table_says_when_labels_change(tmp_path, states, loss, labels):
    with pytest.warns(gl.ModelWarning, match=loss):
        gl.save(episodic(states), tmp_path / "m.csv")
    assert gl.load(tmp_path / "m.csv", discount=0.9).state_labels == labels


def rich():
    return episodic(
        [Cell(0, "é"), (1, (2.5, None)), "end"], [7, "go", Cell(1, True), 0], sense="min"
    )


def test_version_1_files_stay_readable(assert_same):
    mdp = gl.load(Path(__file__).with_name("version_1.npz"))
    assert_same(mdp, rich())
    assert (mdp.discount, mdp.sense, mdp.start.tolist()) == (0.9, "min", [0.25, 0.75, 0])


def test_native_files_keep_named_tuples_and_are_not_compressed(tmp_path, assert_same):
    gl.save(rich(), tmp_path / "m.npz")
    back = pickle.loads(pickle.dumps(gl.load(tmp_path / "m.npz")))
    assert_same(back, rich())
    assert repr(back.state_labels[0]) == "Cell(row=0, column='é')"
    with zipfile.ZipFile(tmp_path / "m.npz") as archive:
        assert {member.compress_type for member in archive.infolist()} == {zipfile.ZIP_STORED}
    with pytest.warns(gl.ModelWarning, match="they become text"):
        gl.save(episodic([Fraction(1, 2), 1, 2]), tmp_path / "m.npz")
    assert gl.load(tmp_path / "m.npz", discount=0.1, goal=1).terminal == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gpi_lab_format": 4}, "version 4.*Upgrade"),
        ({"gpi_lab_format": None}, "transitions have shape"),
        ({"rewards": None}, "'rewards' is missing"),
        ({"state_names": np.array([{}, {}, {}])}, "state_names holds pickled objects"),
        ({"indices": np.full(6, 99)}, "leads to state 99|refers to state 99"),
        ({"action_codes": np.full(4, 99)}, "action_codes"),
        ({"terminal": [-1]}, "terminal is out of range"),
    ],
)
def test_a_foreign_or_damaged_archive_is_refused(tmp_path, change, message):
    arrays = dict(np.load(Path(__file__).with_name("version_1.npz"))) | change
    np.savez(tmp_path / "m.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(gl.InvalidModelError, match=message):
        gl.load(tmp_path / "m.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, arrays):
        file.write(b"half")
        raise OSError("No space left")

    (tmp_path / "m.npz").write_text("old")
    monkeypatch.setattr("gpi_lab.formats.archives.write_arrays", full_disk)
    with pytest.raises(OSError, match="No space"):
        gl.save(episodic(), tmp_path / "m.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_wrong_arguments_are_explained(tmp_path):
    with pytest.raises(ValueError, match="End its name with one of .npz"):
        gl.save(episodic(), tmp_path / "m.xlsx")
    with pytest.raises(TypeError, match="use save_solution"):
        gl.save(gl.solve(episodic()), tmp_path / "m.csv")
    with pytest.raises(TypeError, match="For a model, use save"):
        gl.save_solution(episodic(), tmp_path / "m.csv")
