"""What a release offered, and what users stored with it, keeps working.

The files in `stored/` were written by the release f45e7d0, for the model `machine()`. Those with a
number are in that later version of the native format.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.surface import RECORD, surface

import gpi_lab as gl

STORED = Path(__file__).with_name("stored")
VALUES = np.array([1460, 1140]) / 29


def machine():
    rows = [
        ("new", "use", "new", 0.5, 10),
        ("new", "use", "aged", 0.5, 10),
        ("new", "swap", "new", 1, -6),
        ("aged", "use", "aged", 1, 2),
        ("aged", "swap", "new", 1, -6),
    ]
    return gl.MDP.from_table(rows, discount=0.9, start="new")


def still_accepts(old, new):
    """Whether each call that fitted the old parameters means the same to the new."""
    positional = [each for each in old if "POSITIONAL" in each.split()[1]]
    added = [each.split() for each in new if each not in old]
    optional = all(len(each) > 2 or each[1].startswith("VAR_") for each in added)
    return set(old) <= set(new) and new[: len(positional)] == positional and optional


def test_every_released_name_argument_and_flag_remains():
    released, now = json.loads(RECORD.read_text(encoding="utf-8")), surface()
    assert sorted(released.keys() - now.keys()) == []
    changed = [name for name, old in released.items() if old and not still_accepts(old, now[name])]
    assert changed == []


@pytest.mark.parametrize("name", ["model.npz", "model-2.npz", "model.parquet"])
def test_a_stored_model_opens(name):
    mdp = gl.load(STORED / name)
    assert (mdp.discount, mdp.state_labels) == (0.9, ["new", "aged"])
    assert mdp.action_labels == machine().action_labels
    assert gl.solve(mdp).values == pytest.approx(VALUES)


def test_stored_named_rewards_and_rates_open():
    assert gl.load(STORED / "model-2.npz").named_rewards["swaps"].tolist() == [0, 1, 0, 1]
    # It earns 5 while up and -2 while down, fails at rate 1, and is mended at rate 3.
    timed = gl.load(STORED / "model-3.npz")
    assert (timed.discount_rate, timed.state_labels) == (0.5, ["up", "down"])
    assert gl.solve(timed).values == pytest.approx(np.linalg.solve([[1.5, -1], [-3, 3.5]], [5, -2]))


@pytest.mark.parametrize("name", ["solution.csv", "solution.json", "solution.parquet"])
def test_a_saved_solution_opens(name):
    assert gl.load_policy(STORED / name, machine()).tolist() == [0, 1]


def test_solutions_are_saved_under_the_released_names(tmp_path):
    solution, plan = gl.solve(machine()), gl.solve_finite_horizon(machine(), 2)
    for result, name in (solution, "solution"), (plan, "plan"):
        for suffix, read in (
            ("csv", pd.read_csv),
            ("json", lambda path: json.loads(path.read_text())),
            ("parquet", pd.read_parquet),
        ):
            gl.save_solution(result, path := tmp_path / f"{name}.{suffix}")
            released = list(read(STORED / path.name))
            assert [key for key in read(path) if suffix != "json" or key in released] == released


def test_a_checkpoint_resumes(tmp_path):
    checkpoint = shutil.copy(STORED / "run.checkpoint", tmp_path)
    solution = gl.solve(machine(), "vi", checkpoint=checkpoint)
    assert solution.details["resumed_after"] == 5
    assert solution.values == pytest.approx(VALUES)


def test_pickled_results_open():
    solution, plan, chain, episode = pickle.loads((STORED / "results.pickle").read_bytes())
    assert solution.converged
    assert solution.to_frame()["action"].tolist() == ["use", "swap"]
    assert len(solution.trace.iterations) == solution.iterations + 1
    assert gl.solve(solution.mdp, initial_policy=solution).values == pytest.approx(VALUES)
    assert plan.to_frame()["value"].tolist() == pytest.approx([15.4, 3.8, 10, 2])
    assert chain.stationary()[0] == pytest.approx([2 / 3, 1 / 3])
    assert episode.states[0] == "new"
