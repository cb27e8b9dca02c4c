import json
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner

import gpi_lab as gl
from theory_checks import optimality
from theory_checks.claims import linear_program
from theory_checks.cli import main

TABLE = """state,action,next_state,probability,reward
poor,rest,poor,1,1
poor,invest,rich,1,0
rich,rest,rich,1,2
"""
CLAIMS = """import theory_checks as tc
@tc.claim(prove=(2,), search=(2,), examples=5)
def discounts(mdp):
    return mdp.discount < 1
@tc.claim
def small_values(mdp, policy):
    return mdp.evaluate(policy) < 2
"""


@pytest.fixture
def verify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.csv").write_text(TABLE)
    (tmp_path / "mine.py").write_text(CLAIMS)
    return lambda line: CliRunner().invoke(main, line.split())


def verdicts(done):
    return {entry["id"]: entry["verdict"] for entry in json.loads(done.stdout)["claims"]}


def test_one_claim_is_explained_with_its_counterexample(verify, tmp_path):
    done = verify("lp-any-weights")
    assert done.exit_code == 0
    for part in "refuted", "state 0, action 1: reward -1, to 1", "weights = (1, 0)", "lp-primal":
        assert part in done.stdout
    assert not (tmp_path / "counterexamples").exists()
    verify("lp-any-weights --counterexamples here")
    assert gl.load("here/lp-any-weights.npz").n_pairs == 3


def test_a_claim_that_ends_otherwise_exits_1(verify, monkeypatch):
    wrong = replace(linear_program.ANY_WEIGHTS, recorded="proved")
    monkeypatch.setattr(linear_program, "ANY_WEIGHTS", wrong)
    done = verify("lp-any-weights")
    assert done.exit_code == 1
    assert "but expected proved" in done.stdout


def test_a_file_of_claims(verify, tmp_path):
    done = verify("mine.py --json")
    assert done.exit_code == 1
    assert verdicts(done) == {"discounts": "proved", "small_values": "refuted"}
    saved = json.loads(done.stdout)["claims"][1]["saved"]
    assert gl.solve(gl.load(saved)).values == pytest.approx([2])
    assert not (tmp_path / ".hypothesis").exists()
    assert verify("mine.py::discounts").exit_code == 0


def test_a_claim_that_loses_its_name_is_pointed_out(verify, tmp_path):
    claim = "@tc.claim(examples=1, prove=())\ndef copied(mdp):\n    return mdp.discount {} 1\n"
    source = f"import theory_checks as tc\n{claim.format('>')}{claim.format('<')}"
    (tmp_path / "twice.py").write_text(source)
    assert "line 3: copied is not examined" in verify("twice.py").stderr


def test_a_model_is_checked_and_its_policy_proved(verify):
    done = verify("--model model.csv --discount 0.9 --json")
    found = verdicts(done)
    assert done.exit_code == 0
    assert found.pop("policy-is-optimal") == "proved"
    assert set(found.values()) == {"checked"}
    assert {"theorem-1", "theorem-3", "lemma-1", "proposition-1"} <= set(found)


def test_a_saved_policy_that_is_not_optimal(verify, tmp_path):
    (tmp_path / "policy.csv").write_text("state,action\npoor,rest\nrich,rest\n")
    done = verify("lemma-1 --model model.csv --discount 0.9 --policy policy.csv")
    assert done.exit_code == 1
    assert "In state 'poor', action 'invest' has an advantage of 8" in done.stdout
    assert verify("lemma-1 --model model.csv --discount 0.4 --policy policy.csv").exit_code == 0


def test_what_is_left_out_is_said(verify, monkeypatch):
    done = verify("--model model.csv --discount 1 --minimize --terminal rich --json")
    assert verdicts(done) == {"policy-is-optimal": "proved"}
    assert "need a discount below 1" in done.stderr
    monkeypatch.setattr(optimality, "MAX_STATES", 1)
    done = verify("lemma-1 --model model.csv --discount 0.9 --json")
    assert verdicts(done) == {"lemma-1": "checked"}
    assert "not examined" in done.stderr


def test_closed_forms_of_a_file(verify):
    low, high = json.loads(verify("--model model.csv --closed-form --json").stdout)["ranges"]
    assert (low["exact"], high["exact"]) == (["0", "1/2"], ["1/2", "1"])
    assert (
        "poor: invest, value -2*gamma/(gamma - 1)"
        in verify("--model model.csv --closed-form").stdout
    )


def test_the_list_runs_nothing(verify):
    assert "small values" in verify("--list mine.py").stdout
    assert "theorem-4-corrected" in verify("--list").stdout


@pytest.mark.parametrize(
    ("line", "source", "message"),
    [
        ("theorem3", "", "Did you mean theorem-3"),
        ("model.csv", "", "use --model"),
        ("absent.py", "", "no file absent.py"),
        ("mine.py::other", "", "only discounts, small_values"),
        ("bad.py", "", "has no claims"),
        ("bad.py", "x = 1\nx / 0", "bad.py, line 2"),
        ("bad.py", "def f(:", "line 1"),
        ("bad.py", "raise SystemExit(0)", "could not be run"),
        ("--discount 0.9", "", "need --model"),
        ("--json --markdown", "", "either"),
        ("--model model.csv", "", "discount"),
        ("--model absent.csv --discount 0.9", "", "absent.csv"),
        ("--model model.csv --discount 0.9 --method best", "", "best"),
        ("--model gallery:maze,side=9 --closed-form", "", "stop at 12 states"),
    ],
)
def test_bad_input_exits_2(verify, tmp_path, line, source, message):
    (tmp_path / "bad.py").write_text(source)
    done = verify(line)
    assert done.exit_code == 2
    assert message in done.stderr


def test_it_runs_as_a_module_and_help_loads_no_prover():
    command = [sys.executable, "-X", "importtime", "-m", "theory_checks", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--closed-form" in done.stdout
    assert "sympy" not in done.stderr
