import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import gpi_lab as gl
import theory_checks as tc
from theory_checks.evidence import Counterexample
from theory_checks.models.base import array
from theory_checks.models.examples import chain, greedy_trap
from theory_checks.provers.shrinking import shrunk
from theory_checks.statements import holds

QUICK = {"prove": (2,), "search": (2,), "examples": 15}


def own_column_is_largest(mdp, policy, state, other_state):
    """Q(t,s) ≤ Q(s,s)."""
    column = mdp.column(policy, state)
    assert sorted(column)[-1] == column[state]


def own_row_is_largest(mdp, policy, state, other_state):
    row = mdp.resolvent(policy)[state]
    return row[other_state] <= row[state]


def test_a_claim_that_cannot_be_read_for_every_size_is_proved_for_some():
    result = tc.verify(own_column_is_largest, twin=own_row_is_largest, **QUICK)
    assert (result.verdict, result.scope) == (
        "proved",
        "all models of 2 states with 2 actions each",
    )
    assert [each.outcome for each in result.findings] == ["holds", "skipped", "holds", "holds"]
    assert not result.every_size
    assert "only for the sizes named" in str(result)
    assert "Q(t,s) ≤ Q(s,s)." in str(result)


def test_a_counterexample_is_shrunk_to_the_least_that_works():
    result = tc.verify(own_row_is_largest, search=(1, 2, 3))
    example = result.counterexample
    assert result.verdict == "refuted"
    assert holds(own_row_is_largest, example.mdp, example.arguments) is False
    assert len(example.mdp.pairs()) == 2
    assert example.mdp.discount.denominator <= 4
    assert {example.mdp.reward(*pair) for pair in example.mdp.pairs()} == {0}


def test_shrinking_carries_every_kind_of_argument_along():
    def few_states(mdp, policy, mixed_policy, state, action, values, order, stream):
        return mdp.n_states < 3

    arguments = {
        "policy": (1, 0, 1, 1, 1),
        "mixed_policy": ((0, 1),) * 5,
        "state": 4,
        "action": 1,
        "values": array(range(5)),
        "order": (4, 2, 0, 1, 3),
        "stream": (3, 3, 1),
    }
    example = shrunk(few_states, Counterexample(chain(5), arguments), 1)
    assert len(example.mdp.pairs()) == example.mdp.n_states == 3
    assert example.arguments | {"values": list(example.arguments["values"])} == {
        "policy": (0, 0, 0),
        "mixed_policy": ((1,),) * 3,
        "state": 0,
        "action": 0,
        "values": [0, 0, 0],
        "order": (2, 0, 1),
        "stream": (1,),
    }


def test_the_chain_refutes_what_random_models_do_not():
    def five_sweeps_suffice(mdp, policy):
        return tc.run_gpi(mdp, policy).iterations <= 5

    assert tc.verify(five_sweeps_suffice, **QUICK).counterexample.mdp.n_states == 6


def test_z3_finds_what_the_search_misses():
    def avoids_one_number(mdp, policy):
        return mdp.evaluate(policy)[0] != Fraction(12345, 7)

    example = tc.verify(avoids_one_number, **QUICK).counterexample
    assert example.mdp.evaluate(example.arguments["policy"])[0] == Fraction(12345, 7)


def test_claims_about_runs_are_checked_and_not_proved():
    def ends_at_the_optimum(mdp, policy, order):
        return tc.run_gpi(mdp, policy, order=order).values == mdp.optimal_values()

    assert tc.verify(ends_at_the_optimum, **QUICK).verdict == "checked"


def test_hypotheses_that_nothing_meets_prove_nothing():
    def vacuous(mdp):
        tc.assume(mdp.discount > 1)
        return False

    assert tc.verify(vacuous, **QUICK).verdict == "unknown"


def test_an_error_in_a_claim_names_its_line():
    def buggy(mdp, policy):
        return mdp.evaluate(policy)[7] > 0

    result = tc.verify(buggy, **QUICK)
    assert result.verdict == "unknown"
    assert f"test_own_claims.py, line {buggy.__code__.co_firstlineno + 1}" in str(result)


def forgets_to_return(mdp):
    mdp.discount < 0  # noqa: B015


@pytest.mark.parametrize(
    ("statement", "message"),
    [(forgets_to_return, "states nothing"), (lambda mdp: mdp.discount, "true or false")],
)
def test_a_claim_that_states_nothing_is_not_proved(statement, message):
    result = tc.verify(statement, **QUICK)
    assert result.verdict == "unknown"
    assert message in result.decisive.detail


@pytest.mark.parametrize(
    ("statement", "options", "message"),
    [
        (lambda model: True, {}, "must be called mdp"),
        (lambda mdp, pi: True, {}, "Choose from: other_mdp, policy"),
        (lambda mdp, action: True, {}, "must take state"),
        (lambda mdp: mdp.discount < 1 / 2, {}, "Fraction"),
        ("refuted", {}, "Options go by name"),
        (own_row_is_largest, {"expect": "true"}, "expect must be"),
        (own_row_is_largest, {"prove": (0,)}, "numbers of states"),
        (own_row_is_largest, {"search": ()}, "at least one"),
        (own_row_is_largest, {"actions": 0}, "at least 1"),
    ],
)
def test_bad_claims_are_refused_at_once(statement, options, message):
    with pytest.raises(ValueError, match=message):
        tc.claim(statement, **options)


def test_pytest_runs_a_file_of_claims(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import theory_checks as tc\n"
        "@tc.claim(prove=(2,), search=(2,), examples=5)\n"
        "def discounts(mdp):\n    assert mdp.discount < 1\n"
        "@tc.claim\n"
        "def gains(mdp, policy):\n    assert mdp.evaluate(policy)[0] < 2\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--tb=line", "mine.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 1 passed" in done.stdout
    assert gl.solve(gl.load(tmp_path / "counterexamples" / "gains.npz")).values == pytest.approx(2)


def test_exact_runs():
    trap, start = greedy_trap(), (0, 0)
    gpi, pi, spi = (run(trap, start) for run in (tc.run_gpi, tc.run_pi, tc.run_spi))
    assert gpi.policies == ((0, 0), (1, 0))
    assert pi.policies == spi.policies == ((0, 0), (2, 0), (1, 0))
    assert (gpi.switches, pi.switches, pi.iterations, list(pi.values)) == (1, 2, 2, [4, 0])
    assert tc.run_gpi(chain(7), (0,) * 7, order=range(6, -1, -1)).iterations == 1


def test_a_rule_that_cycles_stops():
    run = tc.run_rule(chain(2), (0, 0), lambda mdp, policy, state: 1 - policy[state])
    assert run.cycled
    assert run.policies == ((0, 0), (1, 1), (0, 0))
    with pytest.raises(ValueError, match="chose 5 at state 0"):
        tc.run_rule(chain(2), (0, 0), lambda mdp, policy, state: 5)


@pytest.mark.parametrize(
    ("actions", "discount", "message"),
    [
        ([[(0, 0)]], 0.9, "must be exact"),
        ([[(0, 0)]], 1, "below 1"),
        ([], 0, "at least one state"),
        ([[]], 0, "State 0 has no action"),
        ([[(0, 1)]], 0, "state 0, action 0 leads to 1"),
        ([[(0, {0: "1/2"})]], 0, "sum to 1/2"),
        ([[(0, {0: 2, 1: -1})], [(0, 1)]], 0, "negative"),
        ([[0]], 0, "as \\(reward, next states\\)"),
    ],
)
def test_bad_models_are_refused(actions, discount, message):
    with pytest.raises(ValueError, match=message):
        tc.ExactMDP(actions, discount=discount)


def test_exact_values_match_floating_point():
    mdp = tc.ExactMDP([[(1, {0: "1/3", 1: "2/3"}), (0, 1)], [(2, 0)]], discount="0.9")
    expected = np.linalg.solve(np.eye(2) - 0.9 * np.array([[1 / 6, 5 / 6], [1, 0]]), [0.5, 2])
    half = Fraction(1, 2)
    assert mdp.evaluate(((half, half), 0)).astype(float) == pytest.approx(expected)


def test_every_public_name_loads():
    assert all(callable(getattr(tc, name)) for name in tc.__all__)
