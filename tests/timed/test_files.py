"""Files and commands, on a queue with room for 3: arrivals at rate 2 and service at rate 3."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main

pytestmark = pytest.mark.filterwarnings("error::gpi_lab.ModelWarning")

# A job costs 1 for each unit of time, 5 when it is served, and 7 if it is turned away.
SHARES = np.array([27, 18, 12, 8]) / 65
COST = SHARES @ [0, 1 + 15, 2 + 15, 3 + 15 + 14]
MOVES = "0 1 2\n1 0 3\n1 2 2\n2 1 3\n2 3 2\n3 2 3\n3 3 2\n"
LUMPS, HOLDING = "1 0 5\n2 1 5\n3 2 5\n3 3 7\n", "1 1\n2 2\n3 3\n"
PROGRAM = """ctmc
module queue
  x : [0..3] init 0;
  [] x<3 -> 2 : (x'=x+1);
  [lost] x=3 -> 2 : true;
  [served] x>0 -> 3 : (x'=x-1);
endmodule
label "full" = x=3;
rewards "cost" true : x; [served] true : 5; [lost] true : 7; endrewards
"""
DRN = """@type: CTMC
@parameters

@reward_models
cost
@nr_states
4
@model
state 0 !2 [0] init
 action 0 [0]
  1 : 2
state 1 !5 [1]
 action 0 [3]
  0 : 3
  2 : 2
state 2 [2]
 action 0 [3]
  1 : 3
  3 : 2
state 3 !5 [3] full
 action 0 [5.8]
  2 : 3
  3 : 2
"""
TABLE = """state,action,next_state,rate,cost,cost per hour
0,run,1,2,0,0
1,run,0,3,5,1
1,run,2,2,0,1
2,run,1,3,5,2
2,run,3,2,0,2
3,run,2,3,5,3
3,run,3,2,7,3
"""
FILES = {
    "table": {"q.csv": TABLE},
    "drn": {"q.drn": DRN},
    "storm": {"q.tra": f"ctmc\n{MOVES}", "q.state.rew": HOLDING, "q.trans.rew": LUMPS},
    "prism": {
        "q.tra": f"# Transitions (CTMC)\n4 7\n{MOVES}",
        "q.srew": f"4 3\n{HOLDING}",
        "q.trew": f"4 4\n{LUMPS}",
    },
    "program": {"q.sm": PROGRAM},
}
JOBS = "state,action,next_state,probability,reward,duration\ns,short,s,1,3,1\ns,long,s,1,8,4\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(files):
    for name, text in files.items():
        Path(name).write_text(text)
    return next(iter(files))


def gain(model):
    return gl.solve(model, criterion=gl.criteria.Average(), tolerance=1e-9).values


def run(line, status=0):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.mark.parametrize("kind", FILES)
def test_each_format_gives_the_queue_and_the_native_one_keeps_it(kind):
    if kind == "program":
        pytest.importorskip("stormpy")
    model = gl.load(written(FILES[kind]))
    assert gain(model) == pytest.approx(COST)
    assert gl.chain(model, [0] * 4).stationary()[0] == pytest.approx(SHARES)
    gl.save(model.replace(discount_rate=0.25), "q.npz")
    again = gl.load("q.npz")
    assert (again.rates != model.rates).nnz == 0
    assert (again.rewards.tolist(), again.discount_rate) == (model.rewards.tolist(), 0.25)
    assert gain(gl.load("q.npz", discount=1)) == pytest.approx(COST)


def test_storm_agrees_on_what_it_exports():
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(written(FILES["program"]), prism_compatibility=True)
    built = stormpy.build_model(program)
    stormpy.io.export_to_umb(built, "q.umb")
    stormpy.io.export_to_drn(built, "q.drn")
    until = gl.criteria.RewardUntil("full")
    for name in "q.umb", "q.drn":
        for formula, options in ('R=? [F "full"]', {}), ('T=? [F "full"]', {"steps": True}):
            (question,) = stormpy.parse_properties(formula, program)
            theirs = list(map(stormpy.model_checking(built, question).get_value, range(4)))
            ours = gl.solve(gl.load(name, **options), criterion=until).values
            assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_prism_chain_without_its_type_has_rates_only_if_asked():
    name = written(FILES["prism"] | {"q.tra": f"4 7\n{MOVES}"})
    with pytest.raises(gl.InvalidModelError, match="discount_rate=0"):
        gl.load(name, discount=1)
    with pytest.warns(gl.ModelWarning, match="read as rates"):
        assert gain(gl.load(name, discount_rate=0)) == pytest.approx(COST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("!2", "!4", "line 9: The exit rate is 4"), ("0 : 3", "0 : -3", "line 14: Rates must not")],
)
def test_a_wrong_rate_is_placed(old, new, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        gl.load(written({"q.drn": DRN.replace(old, new)}))


def test_columns_of_rewards_are_chosen_and_netted():
    model = gl.load(written({"q.csv": TABLE.replace("rate,cost", "λ,reward")}), columns="rate=λ")
    assert (model.sense, model.rewards.tolist()) == ("max", [0, 14, 13, 26])
    assert model.named_rewards["cost per hour"].tolist() == [0, 1, 2, 3]
    model = gl.load(written(FILES["table"]), rewards="cost per hour")
    assert (model.sense, model.rewards.tolist()) == ("min", [0, 1, 2, 3])


def test_durations_count_when_time_is_asked_for():
    name = written({"jobs.csv": JOBS + "s,quit,end,1,0,2\n"})
    with pytest.warns(gl.ModelWarning, match="'duration' is ignored"):
        assert gain(gl.load(name, discount=1, terminal="end")) == pytest.approx([8, 0])
    model = gl.load(name, discount_rate=0, terminal={"end": 1000})
    assert gain(model) == pytest.approx([3, 0])
    gl.save(model.replace(discount_rate=0.5), "jobs.npz")
    assert gl.solve(gl.load("jobs.npz")).values == pytest.approx([1000 / np.e, 1000])
    with pytest.raises(gl.InvalidModelError, match="line 3: The duration of state 's'"):
        gl.load(written({"jobs.csv": JOBS.replace("8,4", "8,0")}), discount_rate=0)


def test_a_model_in_steps_keeps_the_older_version_of_the_native_format():
    gl.save(gl.gallery.forest(), "forest.npz")
    assert np.load("forest.npz")["gpi_lab_format"] == 2
    with pytest.raises(gl.InvalidModelError, match="neither rates nor durations"):
        gl.load("forest.npz", discount_rate=0.1)


def test_the_commands():
    written(FILES["table"] | {"jobs.csv": JOBS})
    found = json.loads(run("solve q.csv --average --start 0 --json -o policy.json"))
    assert (found["start_value"], found["discount_rate"]) == (pytest.approx(COST), 0)
    found = json.loads(run("evaluate q.csv policy.json --discount-rate 1e-4 --json"))
    assert found["values"] == pytest.approx([1e4 * COST] * 4, rel=1e-3)
    assert "short" in run("solve jobs.csv --average")
    run("convert q.csv q.npz --discount-rate 0.5")
    assert "discount rate 0.5, minimising" in run("solve q.npz")
    assert json.loads(run("info q.npz --json"))["rewards"] == [0, 32]
    assert "--discount-rate" in run("solve q.csv --discount 0.9", 2)
    assert "--average" in run("solve q.csv", 2)
    assert ".npz" in run("convert q.npz q.drn", 2)
    assert "real time" in run("plot q.npz --kind polytope -o q.png", 2)
    assert "converged" in run("compare q.npz")
