"""Each error about a file names a flag, and that flag then gives the right answer."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from format_samples import as_npz, as_xlsx

from gpi_lab.cli import main

HEADER = "state,action,next_state,probability,reward\n"
MOVES = "s,a,sp,p\n0,0,0,1\n0,1,1,1\n1,0,1,1\n"
TABLE = HEADER + "0,0,0,1,1\n0,1,1,1,0\n1,0,1,1,3\n"
ROWS = [line.split(",") for line in TABLE.split()]
P = np.array([[[1, 0], [0, 1]], [[0, 1], [0, 1]]])
R = [[1, 0], [3, 3]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("r.csv").write_text("s,a,r\n0,0,1\n0,1,0\n1,0,3\n")


def run(content, line, status=0):
    Path("m").write_bytes(content.encode() if isinstance(content, str) else content)
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def values(content, flags):
    run(content, f"solve m -o out.csv {flags}")
    with open("out.csv", newline="") as file:
        return pytest.approx([float(row["value"]) for row in csv.DictReader(file)], abs=1e-5)


REMEDIES = {
    "--rewards r.csv": MOVES,
    "--rewards reward": "s,a,sp,p,reward,cost\n0,0,0,1,1,9\n0,1,1,1,0,9\n1,0,1,1,3,9\n",
    "--columns probability=share": TABLE.replace("probability", "share"),
    "--columns state=von --columns action=wie": TABLE.replace("state,action", "von,wie"),
    "--layout log": "s,a,sp,r,mood\n0,0,0,1,x\n0,1,1,0,x\n1,0,1,2,y\n1,0,1,4,y\n",
    "--sheet New": as_xlsx(Old=ROWS[:2], New=ROWS),
    "--action-axis 0": as_npz(P=P, R=R),
    "--transitions new": as_npz(old=np.ones((1, 1, 1)), new=P[[0, 1, 1]], R=[[1, 0, 0], [3, 3, 3]]),
}


@pytest.mark.parametrize("flags", REMEDIES)
def test_the_flag_that_an_error_names_settles_the_file(flags):
    assert flags.split()[0] in run(REMEDIES[flags], "solve m --discount 0.9", 2).stderr
    assert values(REMEDIES[flags], f"--discount 0.9 {flags}") == [27, 30]


def test_a_table_without_rewards_answers_chances_and_numbers_of_steps():
    walk = "s,a,sp,p\n0,slow,1,1\n0,fast,2,1/3\n0,fast,0,2/3\n1,slow,2,1\n2,stay,2,1\n"
    assert values(walk, "--reach 1") == [1, 1, 0]
    assert "--steps" in run(walk, "solve m --until 2", 2).stderr
    assert values(walk, "--until 2 --steps") == [2, 1, 0]
    assert values(walk, "--until 2 --steps --maximize") == [3, 1, 0]
    assert "--reach" in run(walk, "solve m --reach 2 --steps", 2).stderr
    assert "none chosen" in run(walk, "info m").stdout


def test_terminal_states_take_values():
    table = HEADER + "0,a,1,0.1,-1\n0,a,2,0.9,-1\n0,b,1,0.8,-1\n0,b,2,0.2,-1\n"
    flags = "--discount 0.9 --terminal-value 1 10"
    assert values(table, f"{flags} --terminal-value 2 -10") == [4.4, 10, -10]
    assert values(table, f"{flags} --terminal 2") == [6.2, 10, 0]
    assert "two values" in run(table, f"solve m {flags} --terminal-value 1 9", 2).stderr
