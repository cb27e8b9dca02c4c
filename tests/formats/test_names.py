"""Sets, named rewards and variables in files, and the files that PRISM and Storm write today."""

import gzip
import json
import struct
import tarfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from format_samples import CASSANDRA, DRN, PRISM, SAME_MODEL, TABLE, changed, named

import gpi_lab as gl
from gpi_lab.cli.info import info

TWO = PRISM | {"m2.srew": '# Reward structure "time"\n# State rewards\n3 1\n2 7\n'}
CHAIN = {"m.tra": "# Transitions (DTMC)\n2 3\n0 1 0.5 free\n0 1 0.5 paid\n1 1 1\n"}


def lists(arrays):
    return {name: array.tolist() for name, array in arrays.items()}


@pytest.mark.parametrize("name", ["m.npz", "m.umb", "m.umb.xz", "m.drn", "m.drn.gz", None])
def test_names_survive_saving(tmp_path, quiet, name):
    mdp, path = named(), Path(__file__).with_name("version_2.npz")
    if name:
        gl.save(mdp, path := tmp_path / name)
    back = gl.load(path, discount=0.5)
    assert back.rewards.tolist() == mdp.rewards.tolist()
    assert lists(mdp.sets).items() <= lists(back.sets).items()
    assert lists(mdp.named_rewards).items() <= lists(back.named_rewards).items()
    assert len(back.variables) == {"npz": 4, "umb": 3, "drn": 0}[path.name.split(".")[1]]
    assert lists(back.variables).items() <= lists(mdp.variables).items()
    assert gl.load(path, discount=0.5, rewards="time").rewards.tolist() == [1, 1, 2, 0]


@pytest.mark.parametrize("name", ["m.csv", "m.parquet", "P.bin"])
def test_a_format_without_names_says_so(tmp_path, name):
    with pytest.warns(gl.ModelWarning, match="sets .*'done'.*other rewards .*'time'.*variables"):
        gl.save(named(), tmp_path / name)


@pytest.mark.parametrize("name", SAME_MODEL)
def test_every_format_can_do_without_rewards(load, name):
    mdp = load(SAME_MODEL[name], rewards=False)
    assert mdp.rewards.any() == (name == "cs747")
    assert lists(mdp.named_rewards) in ({}, {"gain": [1, 2, 3, 0]}, {"reward": [1, 2, 3, 0]})


def test_all_structures_are_kept_and_listed(load, tmp_path):
    mdp = load(TWO, rewards="time", goal="x<0 & !init")
    assert lists(mdp.named_rewards) == {"gain": [1, 2, 0, 0], "time": [0, 0, 0, 7]}
    assert mdp.terminal == [1]
    facts = json.loads(CliRunner().invoke(info, [str(tmp_path / "m.tra"), "--json"]).stdout)
    assert facts["sets"] == {"init": 1, "deadlock": 0, "done": 1}
    assert (facts["named_rewards"], facts["variables"]) == (["gain", "time"], ["x", "up"])


def test_a_damaged_part_that_is_not_needed_is_left_out(load):
    with pytest.warns(gl.ModelWarning, match="'time' are left out.*m2.srew, line 4"):
        assert list(load(changed(TWO, "m2.srew", "2 7", "2 x"), rewards="gain").named_rewards) == [
            "gain"
        ]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_variables_are_columns_of_a_result(tmp_path, suffix):
    import pandas as pd

    mdp, path = named(), tmp_path / f"s.{suffix}"
    solution = gl.solve(mdp)
    assert list(solution.to_frame())[:5] == ["state", "x", "p", "state_value", "mode"]
    gl.save_solution(solution, path)
    if suffix == "json":
        assert json.loads(path.read_text())["variables"] == lists(mdp.variables)
    else:
        frame = getattr(pd, f"read_{suffix}")(path)
        assert {name: frame[f"state_{name}"].tolist() for name in mdp.variables} == lists(
            mdp.variables
        )
    assert gl.load_policy(path, mdp).tolist() == solution.policy.tolist()


def test_a_variable_does_not_pass_for_the_state_in_a_policy(tmp_path):
    mdp = gl.MDP(
        np.eye(2)[[0, 0, 1, 1]], [1, 0, 0, 1], [0, 2, 4], discount=0.5, variables={"from": [1, 0]}
    )
    gl.save_solution(gl.solve(mdp), tmp_path / "s.csv")
    assert gl.load_policy(tmp_path / "s.csv", mdp).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("split", "lines", "reward"),
    [
        ((0.5, 0.5), ["0 1 10"], 5),
        ((0.5, 0.5), ["0 1 2", "0 1 10"], 6),
        ((0.25, 0.75), ["0 1 2", "0 1 10"], 8),
        ((0.25, 0.75), ["0 1 10 paid"], 7.5),
        ((0.25, 0.75), ["0 1 10"], "leaves open which"),
        ((0.5, 0.5), ["0 1 1", "0 1 2", "0 1 3"], "already given"),
    ],
)
def test_a_chain_may_list_a_transition_for_each_action(load, split, lines, reward):
    files = changed(CHAIN, "m.tra", "0.5 free\n0 1 0.5", "{} free\n0 1 {}".format(*split))
    files["m.trew"] = "\n".join([f"2 {len(lines)}", *lines])
    if isinstance(reward, str):
        with pytest.raises(gl.InvalidModelError, match=reward):
            load(files)
    else:
        assert load(files).rewards.tolist() == [reward, 0]


@pytest.mark.parametrize(
    "text",
    [
        "2 2 2 1\n- - 1 - 0\n0 0 0 1 0\n1 0 0 1 0\n",
        "2 2 2\n- - 1 -\n0 0 0 1\n1 0 0 1\n",
        "2 2\n- 1 -\n0 0 1\n1 0 1\n",
    ],
)
def test_a_line_of_dashes_is_the_start(load, quiet, text):
    assert load({"m.tra": text}).start.tolist() == [0, 1]


def test_a_cassandra_pomdp_starts_anywhere_by_default(load, quiet):
    assert load(changed(CASSANDRA, "m.pomdp", "start: 0.25 0.75\n", "")).start.tolist() == [
        0.5,
        0.5,
    ]


@pytest.mark.parametrize(
    ("lines", "rewards"), [("1\n0\n0 5:1\n1", [0, 5, 0]), ("0\n0\n0\n1", [0] * 3)]
)
def test_a_choice_in_the_row_form_may_have_no_reward(load, lines, rewards):
    files = {"m.tra": "2 3 3\n0 1:0 stay\n0 1:1 go\n1 1:1 end\n", "m.trew": f"2 3 {lines}"}
    assert load(files).rewards.tolist() == rewards


def test_a_choice_by_number_in_an_export_tells_the_name(load, tmp_path, quiet):
    gl.save(named(), tmp_path / "m.drn")
    with pytest.warns(gl.ModelWarning, match="structure 2 in this file is 'time'"):
        gl.load(tmp_path / "m.drn", discount=0.5, rewards=2)


def test_a_compressed_drn_file_is_an_archive_of_one(load, tmp_path, quiet):
    gl.save(load(DRN), tmp_path / "out.drn.gz")
    with tarfile.open(tmp_path / "out.drn.gz") as archive:
        text = archive.extractfile("out.drn").read()
    assert load({"plain.drn.gz": gzip.compress(text)}).rewards.tolist() == [1, 2, 3, 0]


def test_petsc_may_give_the_largest_integer_as_its_count(load, tmp_path, quiet):
    gl.save(load(TABLE), path := tmp_path / "P.bin")
    expected, whole = gl.load(path, discount=0.5), path.read_bytes()
    path.write_bytes(whole[:12] + struct.pack(">i", 2**31 - 1) + whole[16:])
    found = gl.load(path, discount=0.5).transitions
    assert np.array_equal(found.toarray(), expected.transitions.toarray())
