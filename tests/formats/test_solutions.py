import json
from collections import namedtuple

import pyarrow.parquet as pq
import pytest

import gpi_lab as gl
from gpi_lab.formats import load_policy
from gpi_lab.formats.policies.reader import read_policy_file

Stock = namedtuple("Stock", "units open")


def shop(low="low", high="high"):
    rows = [
        (low, "wait", low, 1, 1),
        (low, "=order", high, 1, 0),
        (high, "sell", "closed", 1, 4),
        (high, "wait", high, 1, 0),
    ]
    return gl.MDP.from_table(rows, discount=0.5, terminal=["closed"])


def solved():
    return gl.solve(shop().replace(discount=0.75), method="pi")


def test_each_format_holds_states_actions_and_values(tmp_path):
    for name in ("s.csv", "s.json", "s.parquet"):
        gl.save_solution(solved(), tmp_path / name)
    assert (tmp_path / "s.csv").read_text() == (
        "state,action,value\nlow,wait,4\nhigh,sell,4\nclosed,,0\n"
    )
    document = json.loads((tmp_path / "s.json").read_text())
    table = pq.read_table(tmp_path / "s.parquet").to_pydict()
    assert document["states"] == table["state"] == ["low", "high", "closed"]
    assert document["actions"] == table["action"] == ["wait", "sell", None]
    assert document["values"] == table["value"] == [4, 4, 0]
    assert (document["status"], document["converged"]) == ("converged", True)


@pytest.mark.parametrize("name", ["s.csv", "s.tsv.gz", "s.json", "s.parquet"])
@pytest.mark.parametrize("labels", [("low", "high"), (7, 3), (Stock(0, True), (1, "x"))])
def test_a_saved_solution_is_a_policy(tmp_path, name, labels):
    mdp = shop(*labels).replace(rewards=[0, 0, 4, 0, 0])
    gl.save_solution(gl.solve(mdp), tmp_path / name)
    assert load_policy(tmp_path / name, mdp).tolist() == [1, 0, 0]


def test_named_tuples_get_a_column_for_each_field(tmp_path):
    mdp = gl.MDP([[1]], [1], [0, 1], discount=0, state_labels=[Stock(2, True)])
    gl.save_solution(gl.solve(mdp), tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text().splitlines() == [
        "state,action,value,state_units,state_open",
        '"Stock(units=2, open=True)",0,1,2,True',
    ]


def test_a_finite_horizon_has_a_row_for_each_step_and_state(tmp_path, two_states):
    gl.save_solution(gl.solve_finite_horizon(two_states.replace(discount=1), 2), tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text() == (
        "step,state,action,value\n0,0,0,2\n0,1,0,4\n1,0,0,1\n1,1,0,2\n"
    )


@pytest.mark.parametrize(
    ("text", "policy"),
    [
        ("=order\nwait\nanything\n", [1, 1, 0]),
        ("1\n0\n0\n", [1, 0, 0]),
        ("2.5 1\n4.0 0\n0.0 0\n", [1, 0, 0]),
        ("My policy\nAction;State\nwait;high\n;\nwait;low\n", [0, 1, 0]),
        ("state,action,p\nlow,wait,25%\nlow,=order,3/4\nhigh,sell,1\n", [0.25, 0.75, 1, 0, 1]),
    ],
)
def test_policies_as_people_write_them(write, text, policy):
    assert load_policy(write("p.txt", text), shop()).tolist() == policy


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wait\nwait\n", "2 lines for 3 states"),
        ("wait\nrun\n0\n", "line 2: State 'high' has no action 'run'"),
        ("state,action\nlow,wait\n", "No action is given for state 'high'"),
        ("state,action\nlow,wait\nmid,wait\n", "line 3: The state 'mid' is not in the model"),
        ("state,action\nlow,wait\nlow,=order\n", "line 3: The state 'low' is given twice"),
        ("state,action,probability\nlow,wait,0.5\nhigh,wait,1\n", "must sum to 1"),
        ('{"states": ["low"]', "not valid JSON"),
    ],
)
def test_a_bad_policy_is_named(write, text, message):
    with pytest.raises(ValueError, match=f"p.txt.*{message}"):
        load_policy(write("p.txt", text), shop())


def test_a_part_of_a_model_passes_over_the_other_states(write):
    path = write("p.csv", "state,action\nlow,=order\nelsewhere,wait\nhigh,wait\n")
    assert read_policy_file(path, shop(), part=True).tolist() == [1, 1, 0]
