"""Claims are read as they are written, proved for every size, saved, checked and printed."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import theory_checks as tc
from theory_checks.claims import all_claims, toolkit
from theory_checks.cli import main
from theory_checks.every_size.certified import EverySize
from theory_checks.every_size.cross_check import comparisons
from theory_checks.latex.document import document
from theory_checks.latex.text import escaped
from theory_checks.models.examples import adversarial
from theory_checks.models.runs import best_value
from theory_checks.tracing import model
from theory_checks.tracing.conditions import joined
from theory_checks.tracing.interpreter import read
from theory_checks.tracing.values import Unreadable
from theory_checks.verdicts import judge

NAMES = runpy.run_path(str(Path(__file__).with_name("lemmas.py")))
LEMMAS = {name[5:]: each for name, each in NAMES.items() if name.startswith("true_")}
SLOW = {"simplex_step", "policy_iteration_converges", "conservative_step_improves"}
SUITE = {claim.id: claim for claim in all_claims()}
QUICK = {"examples": 3, "search": (2,)}


@pytest.mark.parametrize("name", LEMMAS)
def test_a_textbook_lemma_is_certified(name):
    if name in SLOW and not os.environ.get("EVERY_PLAN"):
        pytest.skip("its search takes over a second; set EVERY_PLAN=1")
    finding = EverySize(LEMMAS[name]).examine()
    assert finding.certificate, finding


def reductions(mdp, values, start):
    yield np.ptp(values) + values.mean() >= np.linalg.norm(values, 1) - start.dot(values)


def axes(mdp, policy, values, state):
    matrix = mdp.resolvent(policy) * values
    return matrix.max(axis=0)[state] >= matrix.T.min(axis=1).mean() + matrix[:, state].sum()


def choices(mdp, policy, values, state, action):
    worst = min(mdp.actions(state), key=lambda a: mdp.reward(state, a))
    chosen = action if values[state] > 0 else worst
    return mdp.evaluate(tc.switch(policy, state, chosen))[values.argmin()] >= 0


def branches(mdp, values, state, other_state):
    if state == other_state:
        return values[state] > 0
    changed = values.copy()
    changed[state] = 1 / values[other_state]
    return np.where(changed > 0, changed, -2 * changed).sum() < 5


def filters(mdp, values, state):
    rest = sum(values[s] for s in mdp.states if s != state and values[s] > 0)
    return rest >= np.delete(values, state).sum() + sum(int(x > 1) for x in values)


def hypotheses_in_a_loop(mdp, values):
    for state in mdp.states:
        tc.assume(values[state] > -6)
    assert any(x > 2 for x in values) or not (values < 0).any()


def diagonals(mdp, policy, values):
    clipped = np.clip(values, -1, 2) + values.clip(None, 0)
    return np.diag(np.diag(clipped) @ mdp.resolvent(policy)).sum() < (values > 0).sum()


@pytest.mark.parametrize(
    "statement", [reductions, axes, choices, branches, filters, hypotheses_in_a_loop, diagonals]
)
def test_the_formula_is_true_just_where_the_function_is(statement):
    outcomes = set(comparisons(statement, joined(read(statement))))
    assert outcomes == {(True, True), (False, False)}


def test_a_misreading_is_caught_by_the_cross_check(monkeypatch):
    def never_below(mdp, policy):
        return mdp.evaluate(policy) >= mdp.optimal_values()

    def never_above(mdp, policy):
        return mdp.evaluate(policy) <= mdp.optimal_values()

    monkeypatch.setattr(model.AnyModel, "evaluate", lambda self, _: self.identity.map(lambda _: 0))
    for statement in never_below, never_above:  # The second is true, and still shows the fault.
        assert "formula holds" in EverySize(statement).examine().detail


def counts_the_states(mdp):
    total = 0
    for _ in mdp.states:
        total += 1
    return total <= 20


def stops_early(mdp):
    for state in mdp.states:
        if state == 20:
            return mdp.discount > 1
    return True


def names_a_state(mdp, values):
    return values[0] <= values.max()


def changes_an_alias(mdp, values, state):
    first = values.copy()
    second = first
    second[state] = values[state] + 1
    return first == values


def reads_an_iterator_twice(mdp, values):
    entries = (x for x in values)
    return sum(entries) == sum(entries)


def catches_errors(mdp, values):
    try:
        return values[20] > values[20]
    except IndexError:
        return True


def borrows_an_action(mdp, policy, state, other_state):
    return mdp.reward(other_state, policy[state]) == mdp.reward(other_state, policy[state])


def divides_whole_numbers(mdp):
    return 1 / mdp.n_states * mdp.n_states == 1


@pytest.mark.parametrize(
    "statement",
    [
        *(counts_the_states, stops_early, names_a_state, changes_an_alias, catches_errors),
        *(reads_an_iterator_twice, borrows_an_action, divides_whole_numbers),
        lambda mdp: np.full(mdp.n_states, True) + np.full(mdp.n_states, True) == 2,
        lambda mdp, values: np.ones_like(values > 0) + np.ones_like(values > 0) == 2,
        lambda mdp, values: (
            np.where(values > 0, True, True) + np.where(values > 0, True, True) == 2
        ),
        eval("lambda mdp: True"),
    ],
)
def test_what_may_depend_on_the_size_is_not_read(statement):
    with pytest.raises(Unreadable):
        read(statement)


def test_a_size_that_no_search_reaches_gets_no_certificate():
    result = tc.verify(lambda mdp: mdp.n_states <= 20, every_size=True, **QUICK)
    assert (result.verdict, result.every_size, result.as_recorded) == ("checked", False, False)


def test_the_suites_visit_is_the_one_that_gpi_makes():
    for mdp in adversarial()[2:]:
        for policy in mdp.policies():
            expected = [tc.switch(policy, s, best_value(mdp, policy, s)) for s in mdp.states]
            assert [toolkit.visit(mdp, policy, s) for s in mdp.states] == expected


def test_a_lemma_is_cited_and_its_proof_comes_along():
    def twice(mdp, values):
        return mdp.backup(mdp.backup(values)) <= mdp.backup(mdp.backup(abs(values)))

    def error(mdp, values):
        residual = abs(mdp.backup(values) - values).max()
        return abs(values - mdp.optimal_values()).max() <= 2 * residual / (1 - mdp.discount)

    lemma = tc.claim(twice, **QUICK)
    for statement, used, name in (twice, lemma, "twice"), (error, "error-bound", "error-bound"):
        result = tc.verify(statement, uses=[used], **QUICK)
        assert result.certificate["theorems"][0]["name"] == name
        assert len(result.certificate["theorems"]) == 2


@pytest.mark.parametrize("used", ["no-such-claim", "lp-any-weights", lambda mdp: False])
def test_uses_must_name_claims_that_hold(used):
    result = tc.verify(lambda mdp: mdp.discount < 1, uses=[used], **QUICK)
    assert result.verdict == "unknown"
    assert "It uses" in result.decisive.detail


def test_borrowed_steps_are_not_a_proof_for_every_size():
    steps = SUITE["convex-hull"].evidence[:1]
    result = judge(replace(SUITE["conjecture-closed-cells"], evidence=steps))
    assert not result.every_size
    assert result.scope == "argued by hand from checked steps"


def test_expecting_a_check_accepts_a_proof():
    def stays_put(mdp, values, stream):
        return values.min() <= values.max()

    result = tc.verify(stays_put, expect="checked", **QUICK)
    assert result.every_size
    assert result.as_recorded


CLAIMS = '''import theory_checks as tc
@tc.claim(examples=3)
def bounded(mdp, values):
    """100% of γ·x_1 ≤ \\\\input{secret}"""
    return mdp.backup(values) <= mdp.backup(0 * values) + mdp.discount * values.max()
@tc.claim(examples=3, prove=(2,))
def first(mdp, values):
    return values[0] <= values.max()
'''


@pytest.fixture
def verify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(CLAIMS, encoding="utf-8")
    return lambda line: CliRunner().invoke(main, line.split())


def test_certificates_are_saved_and_checked_against_the_statement(verify, tmp_path):
    done = verify("mine.py --json --every-size --save-certificates proofs")
    assert [each["every_size"] for each in json.loads(done.stdout)["claims"]] == [True, False]
    assert done.exit_code == 1
    assert verify("mine.py::bounded --check-certificates proofs").exit_code == 0
    weaker = CLAIMS.replace("values.max()\n@", "values.max() + 1\n@")
    (tmp_path / "weaker.py").write_text(weaker, encoding="utf-8")
    assert "another statement" in verify("weaker.py::bounded --check-certificates proofs").stdout
    (tmp_path / "proofs" / "bounded.json").write_text("{")
    done = verify("mine.py::bounded --check-certificates proofs")
    assert (done.exit_code, "is not JSON" in done.stdout) == (1, True)


def test_latex_keeps_a_users_words_as_text(verify):
    done = verify("mine.py --latex")
    assert r"100\% of \ensuremath{\gamma}" in done.stdout
    assert r"\input" not in done.stdout
    assert "no proof to print for first" in done.stderr
    assert escaped("é\N{SNOWMAN}\N{FULLWIDTH REVERSE SOLIDUS}") == "e??"


def test_the_suites_shorter_proofs_compile(tmp_path):
    proofs = [e for claim in SUITE.values() for e in claim.evidence if isinstance(e, EverySize)]
    proofs = [each for each in proofs if each.saved.stat().st_size < 8_000]
    theorems = [(each.examine().theorem, each.name) for each in proofs]
    text = document(theorems)
    # Two claims that rest on one statement share its proof.
    assert text.count(r"\begin{proof}") == len({theorem.statement for theorem, _ in theorems}) > 15
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "proofs.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "-interaction=nonstopmode", "proofs.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]


def test_mixing_policies():
    mdp = tc.ExactMDP([[(0, 0), (1, 1)], [(0, 0), (1, 1)]], discount=0)
    assert tc.mix(mdp, (0, 0), (1, 1), [0, Fraction(1, 3)]) == (
        (1, 0),
        (Fraction(2, 3), Fraction(1, 3)),
    )
    with pytest.raises(ValueError, match="at state 0 it is 2"):
        tc.mix(mdp, (0, 0), (1, 1), 2)
