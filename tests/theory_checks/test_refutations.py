"""A refutation is never the work of rounding, and no trick of Python's passes for a proof."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest

import theory_checks as tc
from theory_checks.provers.certificates import Certificate
from theory_checks.provers.smt import SmtProof
from theory_checks.statements import holds

QUICK = {"examples": 4, "prove": ()}


def third():
    return 1 / 3


def tenths(mdp):
    tenth = mdp.n_states / (10 * mdp.n_states)
    return tenth + tenth + tenth == 3 * mdp.n_states / (10 * mdp.n_states)


def stored_in_floats(mdp, values):
    copy = np.zeros(mdp.n_states)
    copy[0] = values[0] / 7
    return 7 * copy[0] == values[0]


def swallows_the_float(mdp):
    try:
        return mdp.discount * third() < 1
    except Exception:
        return False


def asserts_a_list(mdp, values):
    checks = [x > x for x in values]
    assert checks


def asserts_a_generator(mdp, values):
    assert (x > x for x in values)


def asserts_a_method(mdp, values):
    assert (values > values).all


def asserts_with_a_comma(mdp, number):
    assert mdp.discount < 1, number > 0


def compares_lists(mdp, values):
    return [mdp.discount, *values] <= [1, *(values - 1)]


def stored_in_integers(mdp, values):
    copy = np.full(mdp.n_states, 0)
    copy[0] += values[0]
    return copy[0] == values[0]


def swallows_its_assertion(mdp, values):
    try:  # noqa: SIM105
        assert values[0] > values[0]
    except Exception:
        pass


def drops_a_comparison(mdp, values):
    values > 0  # noqa: B015
    assert mdp.discount < 1


def positive(values):
    yield values > 0


def drops_a_generator(mdp, values):
    positive(values)
    assert mdp.discount < 1


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (lambda mdp, values: values * third() * 3 == values, "float"),
        (lambda mdp: (np.ones(3) / 49 * 49 == 1).all(), "float"),
        (lambda mdp: np.sqrt(float(mdp.discount)) ** 2 == mdp.discount, "float"),
        (tenths, "float"),
        (stored_in_floats, "float"),
        (swallows_the_float, "float"),
        (asserts_a_list, "asserts a list"),
        (asserts_a_generator, "asserts a generator"),
        (asserts_a_method, "takes for true"),
        (asserts_with_a_comma, "`number > 0` stands after the comma"),
        (compares_lists, "compares lists"),
        (stored_in_integers, "array of integers"),
        (swallows_its_assertion, "swallows"),
        (drops_a_comparison, "`values > 0` but states nothing"),
        (drops_a_generator, "states nothing"),
        (lambda mdp, values: all([x > y for y in values] for x in values), "tests a list"),
        (lambda mdp, values: any((x > x for _ in values) for x in values), "tests a generator"),
        (lambda mdp, values: np.all(x > x for x in values), "tests a generator"),
        (lambda mdp, values: [x > x for x in values] and mdp.discount < 1, "tests a list"),
        (lambda mdp, values: (values > values).all and mdp.discount < 1, "Call a method"),
        (lambda mdp: mdp.evaluate(((1, 1),) * mdp.n_states) <= mdp.optimal_values(), "sum to 1"),
        (lambda mdp: mdp.reward(0, (2, -1)) <= mdp.reward(0, 0), "not negative"),
    ],
)
def test_a_slip_is_an_error_and_no_verdict(statement, message):
    result = tc.verify(statement, **QUICK)
    assert result.verdict == "unknown"
    assert message in result.decisive.detail


def test_a_list_may_be_tested_for_being_empty():
    def some_policy_is_optimal(mdp):
        assert [policy for policy in mdp.policies() if mdp.is_optimal(policy)]
        checks = [True for _ in mdp.states]
        assert not checks or all(checks)

    assert tc.verify(some_policy_is_optimal, **QUICK).verdict == "checked"


def test_what_a_generator_returns_is_a_condition_too():
    def ends_wrongly(mdp, number):
        yield mdp.discount < 1
        return number != Fraction(12345, 7)

    assert tc.verify(ends_wrongly, examples=2, prove=(1,)).verdict == "refuted"


def test_whole_floats_are_exact():
    def shift(mdp, policy, values):
        yield mdp.backup(values + np.ones(mdp.n_states)) == mdp.backup(values) + mdp.discount
        yield mdp.backup(np.zeros(mdp.n_states), policy) == 1.0 * mdp.policy_rewards(policy)
        yield mdp.resolvent(policy) >= np.eye(mdp.n_states)

    assert tc.verify(shift, examples=4).every_size


def test_a_handler_cannot_hide_what_symbols_lack():
    def helper(values):
        with suppress(AttributeError):
            return values[0].denominator < 10**999
        return True

    result = tc.verify(lambda mdp, values: helper(values), examples=2, prove=(2,))
    assert result.verdict == "checked"


def test_a_guard_against_zero_is_followed_by_the_provers():
    def guarded(mdp):
        try:
            return 1 / mdp.discount > 1
        except ZeroDivisionError:
            return True

    assert tc.verify(guarded, examples=2, prove=(2,)).verdict == "proved"


@pytest.mark.parametrize("prover", [Certificate, SmtProof])
def test_symbols_break_ties_as_fractions_do(prover):
    def first_optimal_policy(mdp):
        best = mdp.optimal_policy()
        return not any(mdp.is_optimal(policy) for policy in mdp.policies() if policy < best)

    tied = tc.ExactMDP([[(0, 1), ("1/2", 0)], [(0, 1), (1, 1)]], discount="1/2")
    assert holds(first_optimal_policy, tied, {}) is False
    assert prover(first_optimal_policy, None, (2,)).examine().outcome != "holds"


def test_the_search_tries_stars_and_the_discounts_that_a_claim_names():
    def few_arrivals(mdp, policy):
        tc.assume(mdp.discount == Fraction(37, 41))
        return (1 - mdp.discount) * mdp.resolvent(policy).sum(axis=0) <= 5

    example = tc.verify(few_arrivals, **QUICK).counterexample
    assert (example.mdp.n_states, example.mdp.discount) == (6, Fraction(37, 41))


def test_floats_find_a_constant_that_is_slightly_too_small():
    def greedy_loss(mdp, values):
        best, horizon = mdp.optimal_values(), mdp.discount / (1 - mdp.discount)
        loss = (best - mdp.evaluate(mdp.greedy(values))).max()
        return loss <= Fraction(39, 20) * horizon * abs(values - best).max()

    example = tc.verify(greedy_loss, prove=(), search=(1,)).counterexample
    assert holds(greedy_loss, example.mdp, example.arguments) is False


def test_a_refutation_shows_its_line_and_both_sides():
    def rewards_are_small(mdp, policy):
        yield mdp.discount < 1
        yield mdp.policy_rewards(policy) < 1

    assert tc.verify(rewards_are_small, **QUICK).counterexample.failure.splitlines() == [
        f"Fails at line {rewards_are_small.__code__.co_firstlineno + 2}: "
        "yield mdp.policy_rewards(policy) < 1",
        "In mdp.policy_rewards(policy) < 1, at entry 0, the left side is 1 and the right is 1.",
    ]
    assert "divides by zero" in str(tc.verify(lambda mdp: 1 / mdp.discount > 1, **QUICK))


def test_every_new_kind_of_argument_is_searched_and_shrunk():
    def far_apart(mdp, other_mdp, other_mixed_policy, start, pair_values, number, steps):
        values = (each.evaluate(other_mixed_policy) for each in (mdp, other_mdp))
        return start @ (next(values) - next(values)) <= abs(number) + abs(pair_values).sum() + steps

    example = tc.verify(far_apart, examples=50, search=(3, 2), prove=()).counterexample
    assert holds(far_apart, example.mdp, example.arguments) is False
    assert example.mdp.n_states == example.arguments["other_mdp"].n_states == 2
    assert example.arguments["number"] == example.arguments["steps"] == 0
    assert not example.arguments["pair_values"].any()


@pytest.mark.parametrize(("constant", "verdict"), [(2, "checked"), (0, "refuted")])
def test_the_bound_of_conservative_policy_iteration_can_be_stated(constant, verdict):
    def bound(mdp, mixed_policy, other_mixed_policy, start, number):
        tc.assume(0 <= number <= 1)
        old = mdp.evaluate(mixed_policy)
        new = mdp.evaluate(tc.mix(mdp, mixed_policy, other_mixed_policy, number))
        advantage = mdp.backup(old, other_mixed_policy) - old
        first_order = number * (start @ mdp.resolvent(mixed_policy) @ advantage)
        penalty = mdp.discount * (number / (1 - mdp.discount)) ** 2 * abs(advantage).max()
        return start @ (new - old) >= first_order - constant * penalty

    assert tc.verify(bound, examples=12, prove=()).verdict == verdict


def test_a_claim_about_all_policies_is_not_searched_on_large_models():
    def some_policy_is_optimal(mdp):
        return any(map(mdp.is_optimal, mdp.policies()))

    assert tc.verify(some_policy_is_optimal, **QUICK).scope.endswith("up to 6 states")
