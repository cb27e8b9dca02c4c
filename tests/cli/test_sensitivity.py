"""actions, range and budget, called in this process."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from gpi_lab.cli import main

# At discount g, investing for ever is worth 2g / (1 - g) from low, and waiting 1 / (1 - g).
TABLE = """state,action,next_state,probability,reward,fuel_cost
low,wait,low,1,1,0
low,invest,high,1,0,0
high,wait,high,1,2,1
high,quit,low,1,0,0
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.csv").write_text(TABLE)


def run(line, status=0):
    command, *rest = line.split()
    done = CliRunner().invoke(main, [command, "model.csv", *rest, "--discount", "0.9"])
    assert done.exit_code == status, done.output
    return json.loads(done.stdout) if "--json" in rest else done.output


def test_actions():
    rows = run("actions --state low --json")["actions"]
    assert [(row["action"], row["chosen"]) for row in rows] == [("wait", False), ("invest", True)]
    assert [row["gap"] for row in rows] == pytest.approx([0.8, 0])
    assert run("actions --rows 1").endswith("0.000000  *\n... and 1 more state\n")


def test_ranges():
    assert "from 0.5 to 1\nbelow        action wait is better in state low" in run("range")
    assert "of action wait in state low\n" in run("range --action wait --state low")
    found = run("range --action wait --state low --json")
    assert (found["low"], found["high"]) == (None, pytest.approx(0.8))
    assert found["above"] == ["low", "wait"]
    found = run("range --direction fuel_cost --between -inf inf --json")
    assert found["breakpoints"] == pytest.approx([-1.1, -8 / 9])
    assert [row["after"] for row in found["switches"]] == ["wait", "invest"]
    assert "breakpoints  0 for" in run("range --action quit --between 0 1")


def test_a_budget_is_saved_and_evaluated():
    found = run("budget --start low --limit fuel_cost=4.5 -o mixed.csv --json")
    assert (found["value"], found["limits"][0]["price"]) == pytest.approx((14, 8 / 9))
    assert run("evaluate mixed.csv --start low --json")["start_value"] == pytest.approx(14)
    assert "mixes in     low" in run("budget --start low --limit fuel_cost=4.5")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("actions --state top", "'top' is not in the model"),
        ("range --between 0 1", "need --direction or --action"),
        ("range --action quit --state low", "no action 'quit' in those states"),
        ("range --direction time", "no rewards named 'time'"),
        ("budget --limit fuel_cost=1", "Give --start"),
        ("budget --start low --limit fuel_cost>=1", "an upper limit"),
        ("budget --start high --limit fuel_cost=-1", "reached from the start is 0."),
        ("plot --kind policy --x height", "but name 'height'"),
        ("plot --kind polytope --average", "--average applies to --kind policy"),
    ],
)
def test_bad_input(line, message):
    assert message in run(line, status=2)


def test_a_plain_plot_says_how_to_get_the_policy():
    assert "--kind policy" in run("plot")
    run("plot --kind policy -o policy.svg")
    assert "invest" in Path("policy.svg").read_text()


def test_a_plot_draws_the_policy_of_the_criterion_that_is_named():
    for question, invests in ("--discount 0.1", False), ("--average", True):
        done = CliRunner().invoke(main, f"plot model.csv --kind policy {question} -o policy.svg")
        assert done.exit_code == 0, done.output
        assert ("invest" in Path("policy.svg").read_text()) == invests


def test_a_plot_of_random_choices_says_that_it_shows_the_likeliest():
    for question, is_random in ("", False), ("--logit 1", True):
        run(f"plot --kind policy {question} -o policy.svg")
        assert ("Likeliest action" in Path("policy.svg").read_text()) == is_random
