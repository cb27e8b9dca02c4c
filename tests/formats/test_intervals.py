"""Interval models, in each format that can hold them."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import gpi_lab as gl
from gpi_lab.cli import main
from gpi_lab.criteria import Robust

# State 0 earns 3 and stays with 0.4 to 0.8, or earns 1 and stays. State 1 earns nothing, for ever.
WORST, BEST = 3 / (1 - 0.5 * 0.4), 3 / (1 - 0.5 * 0.8)
DRN = """@type: MDP
@value_type: double-interval
@placeholders
$leave : [0.1, 3/5]
@reward_models
other gain
@nr_states
2
@model
state 0 [[0, 0], [1, 1]] init
  action go [[0, 7], [2, 2]]
    0 : [0.3, 0.8]
    1 : $leave
  action wait [[0, 0], [0, 0]]
    0 : [1, 1]
state 1 [[0, 0], [0, 0]] done
  action rest [[0, 0], [0, 0]]
    1 : 1
"""
MOVES = "0 0 0 [0.3,0.8] go\n0 0 1 [ 0.1, 3/5 ] go\n0 1 0 1 wait\n1 0 1 [1,1] rest\n"
REWARDS = "0 0 0 3\n0 0 1 [3,3]\n0 1 0 1\n"
PRISM = {"m.tra": f"# Transitions (IMDP)\n2 3 4\n{MOVES}", "m.trew": f"2 3 3\n{REWARDS}"}
ROW_FORM = "2 3 4\n0 [0.3, 0.8]:0 [0.1,0.6]:1 go\n0 1:0 wait\n1 1:1 rest\n"
PROGRAM = """mdp module m x : [0..1];
[go] x=0 -> [0.3,0.8]:true + [0.1,0.6]:(x'=1); [wait] x=0 -> true; [rest] x=1 -> true; endmodule
rewards x=0 : 1; [go] true : 2; endrewards
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(files, **options):
    for name, text in files.items():
        Path(name).write_text(text)
    return gl.load(next(iter(files)), discount=0.5, **options)


def check_both_cases(model):
    worst, best = gl.solve(model), gl.solve(model, criterion=Robust(optimistic=True))
    assert worst.criterion == "worst case within intervals"
    assert [worst.values[0], best.values[0]] == pytest.approx([WORST, BEST], abs=1e-6)
    assert gl.evaluate(model, [0, 0])[0] == pytest.approx(WORST)
    assert gl.action_values(model, worst.values)[0] == pytest.approx(WORST)


@pytest.mark.parametrize(
    ("files", "options"),
    [
        (PRISM, {}),
        (PRISM | {"m.tra": ROW_FORM}, {"terminal": [1]}),
        ({"m.tra": f"mdp\n{MOVES}", "m.trans.rew": REWARDS}, {}),
        ({"m.drn": DRN}, {"rewards": "gain", "goal": "done"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*'other' are left out")
def test_text_formats(files, options):
    check_both_cases(load(files, **options))


def test_programs_and_what_storm_makes_of_them():
    stormpy = pytest.importorskip("stormpy")
    check_both_cases(load({"m.prism": PROGRAM}))
    built = stormpy.build_model[stormpy.Interval](stormpy.parse_prism_program("m.prism"))
    check_both_cases(gl.MDP.from_storm(built, discount=0.5))
    stormpy.io.export_to_drn(built, "m.drn")
    check_both_cases(gl.load("m.drn", discount=0.5))


def test_terminal_states_and_steps():
    assert load(PRISM, terminal={0: 2}).upper.toarray().tolist() == [[0, 0], [0, 1]]
    steps = gl.solve(load(PRISM, terminal=[1], steps=True))
    assert steps.values[0] == pytest.approx(1 / (1 - 0.5 * 0.8), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("m.tra", "0.3,0.8", "0.8,0.3", "line 3: The intervals of state 0, action 'go' .* cross"),
        ("m.tra", "[1,1]", "[0.5,0.9]", "line 6: .* state 1, action 'rest' admit no distribution"),
        ("m.tra", "[1,1]", "[1,x]", "line 6: Expected a finite number"),
        ("m.trew", "[3,3]", "[3,4]", "line 3: A reward is given as an interval"),
        ("m.trew", "[3,3]", "4", "depend on the next state"),
    ],
)
def test_faults_are_named_with_their_line(name, old, new, message):
    with pytest.raises(gl.InvalidModelError, match=message):
        load(PRISM | {name: PRISM[name].replace(old, new)})


def test_what_would_ignore_the_intervals_refuses_them():
    model = load(PRISM)
    for misuse in (
        lambda: gl.save(model, "m.npz"),
        lambda: gl.chain(model, [0, 0]),
        lambda: gl.LivePolicy(model),
        lambda: gl.solve(model, criterion=gl.criteria.Logit()),
        lambda: gl.solve(model, criterion=Robust(l1=0.1)),
    ):
        with pytest.raises((TypeError, ValueError), match="interval"):
            misuse()
    np.testing.assert_allclose(model.nominal.transitions.toarray()[0], [0.6, 0.4])


def test_commands():
    def run(line):
        result = CliRunner().invoke(main, f"{line} --discount 0.5", catch_exceptions=False)
        return result.output

    load(PRISM)
    run("solve m.tra --output policy.csv")
    for flag, value in ("", WORST), ("--optimistic", BEST):
        found = json.loads(run(f"evaluate m.tra policy.csv {flag} --json"))
        assert found["values"][0] == pytest.approx(value)
    assert "intervals" in run("info m.tra")
    assert "This is an interval model" in run("convert m.tra m.npz")
    assert "ask different things" in run("solve m.tra --optimistic --logit 1")
    Path("log.csv").write_text(
        "state,action,next_state,count,reward\na,x,a,70,1\na,x,b,30,1\nb,x,b,9,0"
    )
    assert "--confidence 0.95" in run("solve log.csv")
    careful = run("solve log.csv --confidence 0.9 --optimistic")
    assert "best case of the probabilities at confidence 0.9" in careful
    assert "covers the probabilities only" in careful
