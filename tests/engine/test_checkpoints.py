import json
import struct

import numpy as np
import pytest
from click.testing import CliRunner
from oracles import random_model

import gpi_lab as gl
from gpi_lab.cli import main


class Killed(Exception):
    pass


def kill(progress):
    raise Killed


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.mark.parametrize("method", ["auto", "gpi", "pi", "vi", "mpi"])
def test_a_run_that_dies_resumes_to_the_same_answer(method, path):
    mdp = random_model(1, 300, 5, sense="min", terminal=[3], discount=0.95)
    whole = gl.solve(mdp, method)
    with pytest.raises(Killed):
        gl.solve(mdp, method, checkpoint=path, callback=kill)
    resumed = gl.solve(mdp, method, checkpoint=path)
    assert resumed.details["resumed_after"] == 1
    assert resumed.values == pytest.approx(whole.values, abs=2e-6)
    assert gl.solve(mdp, method, checkpoint=path).iterations <= 1
    assert [file.name for file in path.parent.iterdir()] == [path.name]


def test_resuming_repeats_no_work(path):
    mdp = random_model(2, 30)
    first = gl.solve(mdp, "vi", checkpoint=path, max_iterations=40)
    rest = gl.solve(mdp, "vi", checkpoint=path, initial_values=np.ones(30))
    assert first.iterations + rest.iterations == gl.solve(mdp, "vi").iterations


def test_infinite_values_at_discount_one_are_kept(path):
    mdp = gl.MDP.from_table([(0, 0, 0, 1, -1), (1, 0, 2, 1, 5)], terminal=[2], discount=1)
    for _ in range(2):
        with pytest.warns(gl.ModelWarning):
            assert gl.solve(mdp, checkpoint=path).values.tolist() == [-np.inf, 5, 0]


def stored(values=(18, 20), policy=(1, 0), **changes):
    fields = {"version": 1, "n_states": 2, "n_pairs": 4, "iterations": 7} | changes
    header = f"gpi-lab checkpoint\n{json.dumps(fields)}".ljust(511) + "\n"
    return header.encode() + struct.pack("<2d2i", *values, *policy)


def test_version_one_stays_readable(two_states, path):
    path.write_bytes(stored())
    solution = gl.solve(two_states, "vi", checkpoint=path)
    assert (solution.iterations, solution.details["resumed_after"]) == (0, 7)
    assert path.read_bytes() == stored()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"state,action\n", "not a checkpoint"),
        (b"", "not a checkpoint"),
        (stored()[:-1], "cut short"),
        (stored()[:30], "cut short"),
        (stored(iterations=None), "damaged"),
        (stored(version=2), "version 2.*Upgrade"),
        (stored(n_pairs=5), "2 states and 5 pairs, not 2 and 4"),
        (stored(policy=(0, 2)), "At state 1"),
        (stored(values=(np.nan, 0)), "At state 0"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_file_that_does_not_fit_is_refused_and_left_alone(two_states, path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"run.ckpt: .*{cause}"):
        gl.solve(two_states, checkpoint=path)
    assert path.read_bytes() == content


def test_a_failed_save_keeps_the_last_checkpoint(two_states, path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path.write_bytes(stored(values=(0, 0)))
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        gl.solve(two_states, checkpoint=path)
    assert path.read_bytes() == stored(values=(0, 0))


def test_a_missing_folder_is_refused_before_the_run(two_states, path):
    with pytest.raises(OSError, match="folder"):
        gl.solve(two_states, "vi", checkpoint=path / "inner", callback=kill)


def test_the_command_line_resumes(two_states, path):
    model = str(path.with_name("model.npz"))
    gl.save(two_states, model)
    command = ["solve", model, "-m", "vi", "--checkpoint", str(path), "--max-iterations", "100"]
    assert [CliRunner().invoke(main, command).exit_code for _ in range(2)] == [1, 0]
