"""A prover is worth something only if it refuses what is false."""

from fractions import Fraction

import pytest
import sympy
import z3
from hypothesis import given, settings
from hypothesis import strategies as st

from theory_checks import assume, switch
from theory_checks.evidence import Finding, Level
from theory_checks.provers import symbolic, z3_queries
from theory_checks.provers.certificates import Certificate
from theory_checks.provers.identities import Identity, matrices, normal_form
from theory_checks.provers.instances import Instances
from theory_checks.provers.paths import Budget
from theory_checks.provers.positivity import Simplices
from theory_checks.provers.smt import SmtProof
from theory_checks.provers.steps import ScalarStep
from theory_checks.statements import holds
from theory_checks.verdicts import Claim, Result

A, B, Q = matrices("A B Q")
x, y = z3.Reals("x y")


def test_identities_do_not_commute_matrices():
    assert Identity("", A * B, B * A, A, {}).examine().outcome == "failed"
    assert Identity("", Q * A * A * B, A * B, B * A, {Q * A: 1}).examine().outcome == "holds"
    assert normal_form(A * Q, {Q * A: 1}) == A * Q


def test_an_identity_whose_twin_is_true_fails():
    assert "twin" in Identity("", A + A, 2 * A, 2 * A * Q * A, {Q * A: 1}).examine().detail


@pytest.mark.parametrize(
    ("given", "needs", "shows", "complaint"),
    [
        ([x > 0], y > 0, x * y > 1, "false for"),
        ([x > 0], x < 0, x * y > 1, "contradict"),
        ([x > 0], y > 0, x * x > 0, "twin"),
    ],
)
def test_a_bad_scalar_step_fails(given, needs, shows, complaint):
    finding = ScalarStep("", given, needs, shows).examine()
    assert finding.outcome == "failed"
    assert complaint in finding.detail


def never_negative(mdp, policy, state):
    return mdp.column(policy, state) >= 0


def always_positive(mdp, policy, state):
    return mdp.column(policy, state) > 0


def test_running_out_of_budget_is_unknown(monkeypatch):
    monkeypatch.setattr(z3_queries, "STEP_BUDGETS", (1,))
    assert ScalarStep("", [x > 0], y > 0, x * y > 0).examine().outcome == "unknown"
    assert SmtProof(never_negative, None, (2,)).examine().outcome == "unknown"
    monkeypatch.setattr(symbolic, "Budget", lambda: Budget(symbolic.COST_OF_A_PATH + 5))
    assert "budget" in Certificate(never_negative, None, (3,)).examine().detail


def false_at_discount_0(mdp):
    return mdp.discount > 0


def false_at_a_tie(mdp, values):
    assume(values[0] >= values[1])
    return values[0] > values[1]


def false_after_a_strict_test_fails(mdp, values):
    return values[0] > 0 or values[0] < 0


def false_on_one_branch(mdp, values):
    return abs(values[0]) == values[0]


def false_for_the_last_state(mdp, policy, state):
    return mdp.column(policy, state)[0] >= 1


def false_for_one_policy(mdp, policy):
    return mdp.evaluate(policy) == mdp.evaluate((0, 0)) if policy == (1, 1) else True


def divides_by_a_probability(mdp):
    p = mdp.transition(0, 0)[0]
    return p / p == 1


def false_for_a_mixture(mdp, mixed_policy):
    return mixed_policy[0][0] in (0, 1)


def false_under_a_weak_hypothesis(mdp, values):
    assume(mdp.discount * values[0] >= 0)
    return values[0] >= 0


@pytest.mark.parametrize(
    "statement",
    [
        always_positive,
        false_at_discount_0,
        false_at_a_tie,
        false_after_a_strict_test_fails,
        false_on_one_branch,
        false_for_the_last_state,
        false_for_one_policy,
        divides_by_a_probability,
        false_for_a_mixture,
        false_under_a_weak_hypothesis,
    ],
)
def test_nearly_true_statements_get_no_proof_and_z3_refutes_them(statement):
    settings = {"states": (2,), "actions": 2}
    assert Certificate(statement, None, **settings).examine().outcome == "unknown"
    example = SmtProof(statement, None, **settings).examine().counterexample
    assert holds(statement, example.mdp, example.arguments) is False


@pytest.mark.parametrize("prover", [Certificate, SmtProof])
def test_a_true_twin_or_empty_hypotheses_spoil_a_proof(prover):
    def vacuous(mdp):
        assume(mdp.discount > 1)
        return False

    assert prover(never_negative, always_positive, (2,)).examine().outcome == "holds"
    assert prover(never_negative, never_negative, (2,)).examine().outcome == "failed"
    assert prover(vacuous, None, (2,)).examine().outcome == "unknown"


def test_instances_refute_and_need_a_false_twin():
    def switching_helps(mdp, policy, state, action):
        return mdp.evaluate(switch(policy, state, action)) >= mdp.evaluate(policy)

    assert Instances(switching_helps, always_positive).examine().outcome == "counterexample"
    assert Instances(never_negative, never_negative).examine().outcome == "failed"


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(st.integers(-2, 3), *[st.integers(0, 2)] * 3), max_size=4))
def test_a_certified_sign_is_the_sign_at_every_point(terms):
    simplices = Simplices([2], Budget())
    gamma, (p, q) = simplices.discount, simplices.distributions[0]
    polynomial = sum((c * gamma**i * p**j * q**k for c, i, j, k in terms), simplices.ring.zero)
    sign = simplices.sign(polynomial)
    thirds = [Fraction(i, 3) for i in range(4)]
    for g in thirds[:-1] if sign else ():
        for u in thirds:
            value = sum(c * g**i * u**j * (1 - u) ** k for c, i, j, k in terms)
            assert sympy.sign(value) in {sign.direction, sign.direction * sign.strict}


@pytest.mark.parametrize(
    ("findings", "traits", "verdict"),
    [
        ([(1, "holds"), (4, "holds")], {}, "proved"),
        ([(2, "holds")], {}, "proved"),
        ([(3, "holds"), (4, "holds")], {}, "checked"),
        ([(1, "holds"), (4, "failed")], {}, "unknown"),
        ([(1, "holds"), (2, "unknown")], {}, "unknown"),
        ([(1, "holds"), (3, "counterexample")], {}, "refuted"),
        ([(3, "holds"), (2, "holds"), (2, "unknown")], {"own": True}, "proved"),
        ([(3, "holds"), (2, "unknown")], {"own": True}, "unknown"),
        ([(3, "holds"), (2, "skipped")], {"own": True}, "checked"),
        ([(1, "holds"), (3, "holds")], {"disproof": True}, "refuted"),
        ([(3, "holds")], {"disproof": True}, "unknown"),
        ([(1, "holds"), (3, "counterexample")], {"disproof": True}, "unknown"),
    ],
)
def test_verdicts(findings, traits, verdict):
    claim = Claim(id="", statement="", source="", recorded=None, evidence=(), **traits)
    found = tuple(Finding(Level(level), "", "", outcome=outcome) for level, outcome in findings)
    assert Result(claim, found).verdict == verdict


def mixtures_average(mdp, mixed_policy):
    rewards = [mdp.reward(0, action) for action in mdp.actions(0)]
    return min(rewards) <= mdp.reward(0, mixed_policy[0])


def second_model_agrees(mdp, other_mdp, start, number, pair_values):
    return start[0] * other_mdp.reward(0, 0) + number <= pair_values[0] + mdp.reward(0, 0)


def test_fixed_size_provers_take_every_kind_of_real_argument():
    for prover in Certificate, SmtProof:
        assert prover(mixtures_average, None, (2,)).examine().outcome == "holds"
    assert Certificate(second_model_agrees, None, (2,)).examine().outcome == "unknown"
    example = SmtProof(second_model_agrees, None, (2,)).examine().counterexample
    assert holds(second_model_agrees, example.mdp, example.arguments) is False
