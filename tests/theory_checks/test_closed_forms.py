import pytest
import sympy
from sympy import Rational

import theory_checks as tc
from theory_checks.models.examples import random_model

g, p = sympy.symbols("g p")


def pieces(ranges):
    return [(each.low, each.high, each.policy) for each in ranges]


def test_values_in_two_symbols():
    mdp = tc.ExactMDP([[(1, {0: p, 1: 1 - p})], [(0, 1)]], discount=g)
    first, second = tc.closed_form(mdp, (0, 0))
    assert (sympy.cancel(first - 1 / (1 - g * p)), second) == (0, 0)


def test_an_irrational_threshold_is_exact():
    waiting = tc.ExactMDP([[(1, 3), (0, 1)], [(0, 2)], [(2, 3)], [(0, 3)]], discount=g)
    root = sympy.sqrt(2) / 2
    assert pieces(tc.optimal_ranges(waiting)) == [(0, root, (0,) * 4), (root, 1, (1, 0, 0, 0))]


def test_a_policy_can_be_optimal_twice():
    # The detour is worth -(g - 1/3)(g - 2/3), and the direct way 0.
    detour = tc.ExactMDP([[(0, 3), ("-2/9", 1)], [(1, 2)], [(-1, 3)], [(0, 3)]], discount=g)
    ranges = tc.optimal_ranges(detour)
    assert [(each.high, each.policy[0]) for each in ranges] == [
        (Rational(1, 3), 0),
        (Rational(2, 3), 1),
        (1, 0),
    ]


def test_a_tie_at_one_point_splits_nothing_and_lasting_ties_are_listed():
    mdp = tc.ExactMDP([[(-((2 * p - 1) ** 2), 0), (0, 0), (0, 0)]], discount="1/2")
    (only,) = tc.optimal_ranges(mdp, between=(0, 1))
    assert (only.low, only.high, only.actions) == (0, 1, ((1, 2),))


def test_the_range_is_wherever_the_model_is_valid():
    reward = tc.ExactMDP([[(1, 0), (p, 0)]], discount="1/2")
    assert pieces(tc.optimal_ranges(reward)) == [(-sympy.oo, 1, (0,)), (1, sympy.oo, (1,))]
    chance = tc.ExactMDP([[(1, {0: 2 * p, 1: 1 - 2 * p}), ("3/2", 1)], [(0, 1)]], discount="1/2")
    third, half = Rational(1, 3), Rational(1, 2)
    assert pieces(tc.optimal_ranges(chance)) == [(0, third, (1, 0)), (third, half, (0, 0))]


@pytest.mark.parametrize("seed", [2, 3, 8])
def test_ranges_agree_with_solving_at_fixed_discounts(seed):
    actions = random_model(seed).as_lists()
    ranges = tc.optimal_ranges(tc.ExactMDP(actions, discount=g))
    for discount in (Rational(k, 13) for k in range(13)):
        found = next(each for each in ranges if each.low <= discount <= each.high)
        optimal = tc.ExactMDP(actions, discount=discount).optimal_values()
        assert [value.subs(g, discount) for value in found.values] == list(optimal)


@pytest.mark.parametrize(
    ("reward", "discount", "between", "message"),
    [
        (1, "1/2", None, "it has none"),
        (p, g, None, "it has g, p"),
        (sympy.exp(g), g, None, "ratios of polynomials"),
        (1, g, (1, 0), "low below high"),
        (1, g, (2, 3), "valid for no range"),
        (1, g, (0.1, 1), "must be exact"),
    ],
)
def test_bad_requests(reward, discount, between, message):
    with pytest.raises(ValueError, match=message):
        tc.optimal_ranges(tc.ExactMDP([[(reward, 0)]], discount=discount), between=between)
