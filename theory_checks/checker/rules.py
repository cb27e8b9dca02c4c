"""The rules. Each takes terms, and returns a formula that is true in every model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from theory_checks.checker import terms as t
from theory_checks.checker.terms import DISCOUNT, ONE, Term, compare, either, implies, make, need

RULES: dict[str, Callable[..., Term]] = {}
STATE, ACTION = t.variable("s", "state"), t.variable("a", "action")


def rule(function: Callable[..., Term]) -> Callable[..., Term]:
    RULES[function.__name__.rstrip("_")] = function
    return function


def reward(model: Term, policy: Term, state: Term) -> Term:
    """r^π(s)"""
    return t.average(policy, state, lambda s, a: make("reward", model, s, a))


def move(model: Term, policy: Term, state: Term, target: Term) -> Term:
    """P^π(s, t)"""
    return t.average(policy, state, lambda s, a: make("move", model, s, a, target))


def is_policy(policy: Term) -> Term:
    """The formula that every share in a blend of policies is from 0 to 1."""
    if policy.head not in ("patch", "choose", "blend"):
        return t.TRUE
    conditions = [is_policy(part) for part in policy.args if part.sort == "mixed"]
    if policy.head == "blend":
        (s,) = t.fresh([STATE], policy)
        share = make("entry", policy.args[0], s)
        conditions += [t.for_all([s], compare(">=", side)) for side in (share, ONE - share)]
    return t.both(*conditions)


@rule
def bellman(model: Term, policy: Term) -> Term:
    """V^π = r^π + γ P^π V^π."""
    s, u = t.fresh([STATE] * 2, model, policy)
    future = t.total([u], move(model, policy, s, u) * make("value", model, policy, u))
    residual = make("value", model, policy, s) - reward(model, policy, s) - DISCOUNT * future
    return implies(is_policy(policy), t.for_all([s], compare("==", residual)))


@rule
def resolvent(model: Term, policy: Term) -> Term:
    """Q = I + γ P Q = I + γ Q P, and V^π = Q r^π."""
    s, u, v = t.fresh([STATE] * 3, model, policy)

    def q(row: Term, column: Term) -> Term:
        return make("resolvent", model, policy, row, column)

    later = q(s, v) - make("same", s, v)
    residuals = (
        later - DISCOUNT * t.total([u], move(model, policy, s, u) * q(u, v)),
        later - DISCOUNT * t.total([u], q(s, u) * move(model, policy, u, v)),
        make("value", model, policy, s) - t.total([u], q(s, u) * reward(model, policy, u)),
    )
    equations = t.both(*(compare("==", each) for each in residuals))
    return implies(is_policy(policy), t.for_all([s, v], equations))


@rule
def optimal(model: Term) -> Term:
    """No action has a positive advantage under the values of the optimal policy."""
    s, u, a = t.fresh([STATE, STATE, ACTION], model)
    best = make("optimal", model)
    future = t.total([u], make("move", model, s, a, u) * make("value", model, best, u))
    gap = make("value", model, best, s) - make("reward", model, s, a) - DISCOUNT * future
    return t.for_all([s, a], compare(">=", gap))


@rule
def greedy(scores: Term) -> Term:
    """In each state, no action scores more than the greedy one."""
    s, a = t.fresh([STATE, ACTION], scores)
    best = make("pair_entry", scores, s, make("act", make("greedy", scores), s))
    return t.for_all([s, a], compare(">=", best - make("pair_entry", scores, s, a)))


@rule
def maximum(vector: Term) -> Term:
    """The maximum is at least each entry, and is the entry at the argmax."""
    (s,) = t.fresh([STATE], vector)
    top = make("max", vector)
    attained = compare("==", top - make("entry", vector, make("argmax", vector)))
    return t.both(t.for_all([s], compare(">=", top - make("entry", vector, s))), attained)


@rule
def larger(x: Term, y: Term) -> Term:
    """max(x, y) is at least each of the two, and is at most one of them."""
    top = make("larger", x, y)
    attained = either(compare(">=", x - top), compare(">=", y - top))
    return t.both(compare(">=", top - x), compare(">=", top - y), attained)


@rule
def inverse(x: Term) -> Term:
    """Unless x is 0, x · 1/x = 1, and 1/x has the sign of x. Otherwise 1/x stands for 0."""
    y = make("inverse", x)
    signs = (implies(compare(">", x * sign), compare(">", y * sign)) for sign in (1, -1))
    return t.both(implies(compare("!=", x), compare("==", x * y - 1)), *signs)


@rule
def if_(condition: Term, x: Term, y: Term) -> Term:
    """`x if condition else y` is x if the condition holds, and otherwise y."""
    value = make("if", condition, x, y)
    then = implies(condition, compare("==", value - x))
    return t.both(then, either(condition, compare("==", value - y)))


@rule
def power(x: Term, steps: Term) -> Term:
    """x^k keeps the bounds x ≥ 0, x > 0 and 0 ≤ x ≤ 1."""
    y = make("power", x, steps)
    small = t.both(compare(">=", x), compare(">=", ONE - x))
    signs = (implies(compare(sign, x), compare(sign, y)) for sign in (">=", ">"))
    return t.both(implies(small, compare(">=", ONE - y)), *signs)


@rule
def sign(x: Term) -> Term:
    """A number that is not negative by its form, such as a probability or an entry of Q."""
    need(t.is_plain(x), "The number may be negative.")
    return compare(">=", x)


@rule
def order(x: Term) -> Term:
    """A number is positive, zero or negative."""
    return either(compare(">", x), compare("==", x), compare(">", -x))


@rule
def same(state: Term, other: Term, vector: Term) -> Term:
    """[s = t] is at most 1. It is 0, or else it is 1 and a vector's entries at s and t agree."""
    flag = make("same", state, other)
    agree = compare("==", make("entry", vector, state) - make("entry", vector, other))
    cases = either(compare("==", flag), t.both(compare("==", flag - 1), agree))
    return t.both(compare(">=", ONE - flag), cases)


@rule
def same_action(model: Term, state: Term, action: Term, other: Term) -> Term:
    """[a = b] is 0, or else it is 1 and the two actions have the same reward and the same row."""
    (u,) = t.fresh([STATE], model, state, action, other)
    flag = make("same_action", state, action, other)
    rewards = make("reward", model, state, action) - make("reward", model, state, other)
    rows = make("move", model, state, action, u) - make("move", model, state, other, u)
    agree = t.for_all([u], t.both(*(compare("==", each) for each in (flag - 1, rewards, rows))))
    return either(compare("==", flag), agree)


@rule
def witness(formula: Term) -> Term:
    """A formula holds for all x, or it fails at its witness.

    Over a number of steps this is induction: it then fails at 0, or first fails after the witness.
    """
    x = make("witness", formula)
    if x.sort != "count":
        return either(formula, t.negation(t.applied(formula, x)))
    base, step = (t.negation(t.applied(formula, k)) for k in (make("zero"), make("next", x)))
    return either(formula, base, t.both(t.applied(formula, x), step))


@rule
def instance(formula: Term, *terms: Term) -> Term:
    """What holds for all x holds for any given x."""
    return implies(formula, t.substitute(*_body(formula, terms)))


@rule
def sum_(variables: Term, weight: Term, *premises: Term) -> Term:
    """Instances of comparisons with 0 may be multiplied together, weighted and summed.

    Each premise lists a formula, and then the terms for its variables.
    """
    need(all(each.head == "list" for each in (variables, *premises)), "Ill-formed sum.")
    formulas = [each.args[0] for each in premises]
    need(
        not t.listed(*formulas).free & set(variables.args), "A premise mentions a summed variable."
    )
    relations, factors = set(), [weight]
    for formula, *terms in (each.args for each in premises):
        body, mapping = _body(formula, terms)
        need(body.head in t.RELATIONS, "A premise is not a comparison.")
        relations.add(body.head)
        factors.append(t.substitute(body.args[0], mapping))
    single = not variables.args and weight is ONE
    if "==" in relations:
        relation = "=="
    elif "!=" in relations:
        need(single and ">=" not in relations, "The product may be 0.")
        relation = "!="
    else:
        need(t.is_plain(weight), "The weight may be negative.")
        relation = ">" if single and ">=" not in relations else ">="
    conclusion = compare(relation, t.total(variables.args, t.product(factors)))
    return implies(t.both(*formulas), conclusion)


def _body(formula: Term, terms: Sequence[Term]) -> tuple[Term, dict[Term, Term]]:
    mapping = {}
    for term in terms:
        need(formula.head == "all", "Too many terms for the formula.")
        mapping[formula.args[0]], formula = term, formula.args[1]
    return formula, mapping
