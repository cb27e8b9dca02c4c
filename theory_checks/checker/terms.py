"""Terms and formulas about a model of any size, each kept in a normal form.

A number is a polynomial with rational coefficients in atoms, such as a reward or a sum over states.
Terms are shared, so two with the same normal form are the same object.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from hashlib import blake2b
from typing import Any
from weakref import WeakValueDictionary

CACHED = 50_000
# The sorts of each head's arguments, and then its own. A policy is also a mixed policy.
SIGNATURES = {
    "discount": "number",
    "horizon": "number",
    "reward": "model state action number",
    "move": "model state action state number",
    "value": "model mixed state number",
    "resolvent": "model mixed state state number",
    "weight": "mixed state action number",
    "chance": "start state number",
    "entry": "vector state number",
    "pair_entry": "pairs state action number",
    "has": "state action number",
    "same": "state state number",
    "same_action": "state action action number",
    "larger": "number number number",
    "inverse": "number number",
    "if": "formula number number number",
    "max": "vector number",
    "power": "number count number",
    "count": "count number",
    "argmax": "vector state",
    "visit": "stream count state",
    "act": "policy state action",
    "greedy": "pairs policy",
    "optimal": "model policy",
    "always": "action policy",
    "patch": "mixed state mixed mixed",
    "choose": "formula mixed mixed mixed",
    "blend": "vector mixed mixed mixed",
    "rewarded": "model pairs model",
    "zero": "count",
    "next": "count count",
}
# Which argument is the state at which a head takes its action.
_STATE_OF_ACTION = {"reward": 1, "move": 1, "pair_entry": 1, "weight": 1, "same_action": 0}
# A binder's arguments are its variables, and then its body.
BINDERS = ("sum", "all", "vector", "pairs", "loop")
RELATIONS = (">=", ">", "==", "!=")


class Invalid(ValueError):
    """A term is ill formed, or a proof does not show what it says."""


def need(condition: Any, complaint: str) -> None:
    if not condition:
        raise Invalid(complaint)


class Term:
    """A node of a term. `key` orders terms in the same way in every process."""

    __slots__ = ("__weakref__", "args", "free", "head", "height", "key", "sort")

    def __init__(self, head: str, args: tuple[Any, ...], sort: str) -> None:
        self.head, self.args, self.sort = head, args, sort
        parts = [each for each in args if isinstance(each, Term)]
        self.free: frozenset[Term] = frozenset().union(*(part.free for part in parts))
        self.height: int = max((part.height for part in parts), default=0) + (head in BINDERS)
        if head == "variable":
            self.free = frozenset([self])
        elif head in BINDERS:
            self.free -= set(args[:-1])
        text = repr((head, [each.key if isinstance(each, Term) else each for each in args]))
        self.key: str = blake2b(text.encode(), digest_size=8).hexdigest()

    def __add__(self, other: Term | int) -> Term:
        return add([self, number(other)])

    def __mul__(self, other: Term | Fraction | int) -> Term:
        return product([self, number(other)])

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term | int) -> Term:
        return self + -number(other)


_SHARED: WeakValueDictionary[Any, Term] = WeakValueDictionary()
Monomial = tuple[Any, tuple[Term, ...]]  # A rational coefficient, and atoms.


def _node(head: str, args: Iterable[Any], sort: str) -> Term:
    identity = (head, tuple(args), sort)
    term = _SHARED.get(identity)
    if term is None:
        term = _SHARED[identity] = Term(*identity)
    return term


def ordered(terms: Iterable[Term]) -> list[Term]:
    return sorted(terms, key=lambda term: term.key)


@lru_cache(CACHED)
def variable(name: str, sort: str) -> Term:
    return _node("variable", (name, sort), sort)


def fresh(like: Sequence[Term], *avoided: Term) -> list[Term]:
    """Return variables of the same sorts as `like` that are free in none of the other terms."""
    taken = {each.args[0] for term in avoided for each in term.free}
    names = (name for index in itertools.count() if (name := f"_{index}") not in taken)
    return [variable(next(names), each.sort) for each in like]


def listed(*terms: Term) -> Term:
    return _node("list", terms, "list")


def fits(term: Term, sort: str) -> bool:
    return term.sort == sort or (term.sort, sort) == ("policy", "mixed")


# Numbers


@lru_cache(CACHED)
def number(value: Term | Fraction | int) -> Term:
    """Return a constant or an atom as a polynomial."""
    if not isinstance(value, Term):
        return _collect([(value, ())])
    need(value.sort == "number", f"A {value.sort} is not a number.")
    return value if value.head == "+" else _collect([(1, (value,))])


@lru_cache(CACHED)
def monomials(term: Term) -> Sequence[Monomial]:
    args = number(term).args
    return [(args[index], args[index + 1].args) for index in range(0, len(args), 2)]


def constant(term: Term) -> Fraction | None:
    parts = monomials(term)
    return None if any(atoms for _, atoms in parts) else Fraction(sum(c for c, _ in parts))


def add(terms: Iterable[Term]) -> Term:
    return _add(tuple(terms))


@lru_cache(CACHED)
def _add(terms: tuple[Term, ...]) -> Term:
    return _collect(each for term in terms for each in monomials(term))


def product(terms: Iterable[Term]) -> Term:
    return _product(tuple(terms))


@lru_cache(CACHED)
def _product(terms: tuple[Term, ...]) -> Term:
    result: list[Monomial] = [(1, ())]
    for term in terms:
        result = [(a * b, x + y) for a, x in result for b, y in monomials(term)]
    return _collect(result)


def _collect(parts: Iterable[Monomial]) -> Term:
    totals: dict[Term, Any] = {}
    waiting = list(parts)
    while waiting:
        coefficient, atoms = waiting.pop()
        if DISCOUNT in atoms and HORIZON in atoms:  # γ/(1 − γ) = 1/(1 − γ) − 1
            rest = list(atoms)
            rest.remove(DISCOUNT)
            rest.remove(HORIZON)
            waiting += [(coefficient, (*rest, HORIZON)), (-coefficient, tuple(rest))]
            continue
        kept = [a for i, a in enumerate(atoms) if a.head != "same" or a not in atoms[:i]]
        monomial = _node("*", ordered(kept), "product")
        totals[monomial] = totals.get(monomial, 0) + coefficient
    args: list[Any] = []
    for monomial in ordered(totals):
        if total := totals[monomial]:
            args += [total.numerator if total.denominator == 1 else total, monomial]
    return _node("+", args, "number")


DISCOUNT, HORIZON = _node("discount", (), "number"), _node("horizon", (), "number")
ZERO, ONE = number(0), number(1)
TRUE, FALSE = _node("and", (), "formula"), _node("or", (), "formula")


def total(variables: Sequence[Term], body: Term) -> Term:
    """Return the sum of `body` over all states or actions for each of the variables."""
    _check_variables(variables, ("state", "action"))
    return add(_sum(tuple(variables), atoms) * c for c, atoms in monomials(body))


@lru_cache(CACHED)
def _sum(variables: tuple[Term, ...], atoms: tuple[Term, ...]) -> Term:
    for index, atom in enumerate(atoms):
        others = atoms[:index] + atoms[index + 1 :]
        if atom.head == "sum" and atom.free.intersection(variables):  # Sums in sums are merged.
            inner, body = opened(atom, *variables, *atoms)
            return total([*variables, *inner], product([body, *others]))
        if atom.head == "same":  # Σ_x [x = y] f(x) = f(y)
            for x, y in atom.args, atom.args[::-1]:
                if x in variables and x not in y.free:
                    rest = [each for each in variables if each is not x]
                    return total(rest, substitute(product(others), {x: y}))
    for x in variables:
        if (known := _known_sum(x, [atom for atom in atoms if x in atom.free])) is not None:
            rest = [each for each in variables if each is not x]
            return total(rest, product([known, *(atom for atom in atoms if x not in atom.free)]))
    groups = [{x} for x in variables]  # A sum of independent factors is a product of sums.
    for atom in atoms:
        if linked := [group for group in groups if group & atom.free]:
            groups = [group for group in groups if group not in linked] + [set().union(*linked)]
    factors = [atom for atom in atoms if not atom.free.intersection(variables)]
    for group in groups:
        body = product(atom for atom in atoms if atom.free & group)
        factors.append(_bind("sum", _canonical_order(group, body), body, "number"))
    return product(factors)


def _known_sum(x: Term, atoms: list[Term]) -> Term | None:
    """Probabilities sum to 1, and a row of the resolvent to 1/(1 − γ)."""
    if any(atom.args[-1] is not x or x in listed(*atom.args[:-1]).free for atom in atoms):
        return None
    heads = sorted(atom.head for atom in atoms)
    if heads == ["has", "weight"] and atoms[0].args[-2] is atoms[1].args[-2]:
        return ONE
    return HORIZON if heads == ["resolvent"] else ONE if heads in (["move"], ["chance"]) else None


def _canonical_order(group: set[Term], body: Term) -> list[Term]:
    """Order the variables of a sum by how they are used. Any order would be sound."""
    done: list[Term] = []
    left = ordered(group)

    def use(x: Term) -> str:
        names = {y: variable("?", y.sort) for y in left}
        names |= {y: variable(f"?{index}", y.sort) for index, y in enumerate([*done, x])}
        return substitute(body, names).key

    while len(left) > 1:
        done.append(min(left, key=use))
        left.remove(done[-1])
    return done + left


# Binders and substitution


def _check_variables(variables: Sequence[Term], sorts: Sequence[str] | None = None) -> None:
    distinct = {x for x in variables if x.head == "variable" and (not sorts or x.sort in sorts)}
    need(len(distinct) == len(variables), "Only distinct variables of the right sort are bound.")


def _bind(head: str, variables: Sequence[Term], body: Term, sort: str) -> Term:
    """Name the variables by the depth of the binders inside, so that their names do not matter."""
    _check_variables(variables)
    names = [variable(f"#{body.height}.{i}", x.sort) for i, x in enumerate(variables)]
    need(not (body.free - set(variables)) & set(names), "A variable would be captured.")
    return _node(head, (*names, substitute(body, dict(zip(variables, names, strict=True)))), sort)


def opened(binder: Term, *avoided: Term) -> tuple[list[Term], Term]:
    """Return new variables for a binder, and its body in them."""
    variables = fresh(binder.args[:-1], binder, *avoided)
    return variables, applied(binder, *variables)


def applied(binder: Term, *terms: Term) -> Term:
    """Return a binder's body, with these terms for its variables."""
    need(binder.head in BINDERS and len(terms) == len(binder.args) - 1, "Nothing to apply.")
    return substitute(binder.args[-1], dict(zip(binder.args, terms, strict=False)))


def substitute(term: Term, mapping: Mapping[Term, Term]) -> Term:
    """Replace free variables all at once, and return the normal form."""
    changes = tuple((x, y) for x, y in mapping.items() if x in term.free and x is not y)
    return _substitute(term, changes) if changes else term


@lru_cache(CACHED)
def _substitute(term: Term, changes: tuple[tuple[Term, Term], ...]) -> Term:
    mapping = dict(changes)
    if term.head == "variable":
        need(fits(mapping[term], term.sort), f"A {mapping[term].sort} is not a {term.sort}.")
        return _table(mapping[term])
    if term.head == "+":
        parts = ((c, product(substitute(a, mapping) for a in m)) for c, m in monomials(term))
        return _collect((c * d, atoms) for c, part in parts for d, atoms in monomials(part))
    if term.head in BINDERS:
        new = fresh(term.args[:-1], term, *mapping.values())
        mapping |= dict(zip(term.args, new, strict=False))
        return make(term.head, *new, substitute(term.args[-1], mapping))
    args = (substitute(each, mapping) if isinstance(each, Term) else each for each in term.args)
    return make(term.head, *args)


# Formulas


def compare(relation: str, difference: Term) -> Term:
    """Return the formula `difference relation 0`."""
    if (value := constant(difference)) is not None:
        truth = {">=": value >= 0, ">": value > 0, "==": value == 0, "!=": value != 0}[relation]
        return TRUE if truth else FALSE
    flipped = relation in ("==", "!=") and monomials(difference)[0][0] < 0
    return _node(relation, [-difference if flipped else number(difference)], "formula")


def _join(head: str, formulas: Iterable[Term], absorbing: Term) -> Term:
    parts: set[Term] = set()
    for formula in formulas:
        need(formula.sort == "formula", f"A {formula.sort} is not a formula.")
        parts.update(formula.args if formula.head == head else [formula])
    if absorbing in parts:
        return absorbing
    return parts.pop() if len(parts) == 1 else _node(head, ordered(parts), "formula")


def both(*formulas: Term) -> Term:
    return _join("and", formulas, FALSE)


def either(*formulas: Term) -> Term:
    return _join("or", formulas, TRUE)


def implies(premise: Term, conclusion: Term) -> Term:
    return either(negation(premise), conclusion)


@lru_cache(CACHED)
def negation(formula: Term) -> Term:
    need(formula.sort == "formula", f"A {formula.sort} is not a formula.")
    if formula.head in RELATIONS:
        opposite = {">=": ">", ">": ">=", "==": "!=", "!=": "=="}[formula.head]
        return compare(opposite, -formula.args[0])
    if formula.head in ("and", "or"):
        return (either if formula.head == "and" else both)(*map(negation, formula.args))
    return formula.args[0] if formula.head == "not" else _node("not", [formula], "formula")


def for_all(variables: Sequence[Term], body: Term) -> Term:
    """Quantify, as far inside as possible. No sort is empty."""
    _check_variables(variables)
    need(body.sort == "formula", f"A {body.sort} is not a formula.")
    for x in reversed(variables):
        if x not in body.free:
            continue
        if body.head == "and" and x.sort != "count":  # An induction may need all of its parts.
            body = both(*(for_all([x], part) for part in body.args))
        elif body.head == "or" and (outside := [p for p in body.args if x not in p.free]):
            body = either(*outside, for_all([x], either(*set(body.args) - set(outside))))
        else:
            body = _bind("all", [x], body, "formula")
    return body


# Everything else


@lru_cache(CACHED)
def make(head: str, *args: Any) -> Term:
    """Return the normal form of any term, after checking the sorts of its arguments."""
    if head in SIGNATURES:
        *sorts, sort = SIGNATURES[head].split()
        need(len(args) == len(sorts) and all(map(fits, args, sorts)), f"Ill-formed {head}.")
        args = tuple(number(each) if each.sort == "number" else each for each in args)
        if head == "rewarded":
            _table(args[1])
        if head in ("patch", "choose") and all(each.sort != "mixed" for each in args):
            sort = "policy"
        term = _simplified(head, args) or _node(head, args, sort)
        return number(term) if sort == "number" else term
    match head, args:
        case "sum", (*variables, body):
            return total(variables, body)
        case "all", (x, body):
            return for_all([x], body)
        case ("vector" | "pairs", (*variables, body)):
            sorts = ["state"] if head == "vector" else ["state", "action"]
            need([x.sort for x in variables] == sorts, f"Ill-formed {head}.")
            return _bind(head, variables, number(body), head)
        case "loop", (step, *carried, body) if step.sort == "count" and body.head == "list":
            need([x.sort for x in carried] == [y.sort for y in body.args], "Ill-formed loop.")
            return _bind(head, [step, *carried], body, "loop")
        case "iterate", (int(index), steps, loop, first) if steps.sort == "count":
            return _iterate(index, steps, loop, first)
        case "witness", (formula,) if formula.head == "all":
            return _node(head, args, formula.args[0].sort)
        case "not", (formula,):
            return negation(formula)
        case _, (difference,) if head in RELATIONS:
            return compare(head, difference)
    joins: dict[str, Callable[..., Term]] = {"and": both, "or": either, "list": listed}
    need(head in joins, f"Ill-formed {head}.")
    return joins[head](*args)


def _iterate(index: int, steps: Term, loop: Term, first: Term) -> Term:
    """One of the values that a loop carries, after some steps from the values `first`."""
    need(loop.head == "loop" and first.head == "list", "Ill-formed iteration.")
    sorts = [x.sort for x in loop.args[1:-1]]
    need(sorts == [y.sort for y in first.args] and 0 <= index < len(sorts), "Ill-formed iteration.")
    for each in (*first.args, *loop.args[-1].args):
        _table(each)
    if steps.head == "zero":
        return first.args[index]
    if steps.head == "next":
        before = (_iterate(each, steps.args[0], loop, first) for each in range(len(sorts)))
        return applied(loop, steps.args[0], *before).args[index]
    return _node("iterate", (index, steps, loop, first), sorts[index])


def _table(term: Term) -> Term:
    """Refuse a vector over pairs that takes an action at another state than its own.

    Two actions may be the same at one state and differ at another. Only `greedy` may ignore that.
    """
    need(term.head != "pairs" or _is_local(*term.args), "An action is used at another state.")
    return term


@lru_cache(CACHED)
def _is_local(state: Term, action: Term, term: Term, is_evaluated: bool = False) -> bool:
    """A switch to the action is local only where the policy is evaluated: `act` could undo it."""
    parts = {each for each in term.args if isinstance(each, Term) and action in each.free}
    if term.head in _STATE_OF_ACTION and term.args[_STATE_OF_ACTION[term.head]] is state:
        parts.discard(action)
    is_evaluated &= term.head in ("patch", "choose", "blend")
    if is_evaluated and term.head == "patch" and term.args[1] is state:
        parts -= {make("always", action)} - {term.args[0]}
    is_evaluated |= term.head in ("value", "resolvent")
    return term is not action and all(_is_local(state, action, x, is_evaluated) for x in parts)


def _simplified(head: str, args: tuple[Term, ...]) -> Term | None:
    first, last = (args[0], args[-1]) if args else (ZERO, ZERO)
    if head in ("entry", "pair_entry") and first.head in BINDERS:
        return applied(*args)
    if head == "reward" and first.head == "rewarded":
        return make("pair_entry", first.args[1], *args[1:])
    if head in ("move", "resolvent", "rewarded") and first.head == "rewarded":
        return make(head, first.args[0], *args[1:])
    if head in ("reward", "move", "pair_entry") and args[2].head == "act":
        policy, state = args[2].args
        if policy.head in ("patch", "choose") and state is args[1]:
            return average(policy, state, lambda s, a: make(head, first, s, a, *args[3:]))
    if head in ("value", "resolvent") and args[1].head == "choose":
        test, *policies = args[1].args
        return make("if", test, *(make(head, first, each, *args[2:]) for each in policies))
    match head:
        case "weight":
            need(first.head == "variable" and first.sort == "mixed", "Ill-formed weight.")
        case "act" if first.head == "always":
            return first.args[0]
        case "act" if first.head == "patch" and first.args[1] is last:
            return make("act", first.args[2], last)
        case "same" | "same_action" if args[-2] is last:
            return ONE
        case "same" | "same_action" | "larger":
            return _node(head, (*args[:-2], *ordered(args[-2:])), "number")
        case "if" | "choose" if first in (TRUE, FALSE):
            return args[1] if first is TRUE else last
        case "power" if last.head in ("zero", "next"):
            return first * make(head, first, last.args[0]) if last.args else ONE
        case "count" if last.head in ("zero", "next"):
            return make(head, last.args[0]) + 1 if last.args else ZERO
        case "inverse" if first is not ZERO:
            for power in range(max(len(atoms) for _, atoms in monomials(first)) + 1):
                if scale := constant(product([first, *[HORIZON] * power])):
                    return product([HORIZON] * power) * (1 / scale)
    return None


def average(policy: Term, state: Term, quantity: Callable[[Term, Term], Term]) -> Term:
    """Return the mean of `quantity(state, action)` over the policy's choice of action there."""
    if policy.head == "patch":
        usual, place, special = policy.args
        change = average(special, place, quantity) - average(usual, place, quantity)
        return average(usual, state, quantity) + make("same", state, place) * change
    if policy.head == "choose":
        return make("if", policy.args[0], *(average(p, state, quantity) for p in policy.args[1:]))
    if policy.head == "blend":
        usual, special = (average(each, state, quantity) for each in policy.args[1:])
        return usual + make("entry", policy.args[0], state) * (special - usual)
    if policy.sort == "policy":
        return quantity(state, make("act", policy, state))
    action = variable("?", "action")
    (action,) = fresh([action], policy, state, quantity(state, action))
    weight = make("has", state, action) * make("weight", policy, state, action)
    return total([action], weight * quantity(state, action))


def is_plain(term: Term) -> bool:
    """Say whether a number is not negative by its very form."""
    if term.head == "+":
        return all(c > 0 and all(map(is_plain, _unpaired(m))) for c, m in monomials(term))
    if term.head == "larger":
        return add(term.args) is ZERO or any(map(is_plain, term.args))
    if term.head in ("sum", "vector"):
        return is_plain(term.args[-1])
    if term.head in ("max", "power", "inverse"):
        return is_plain(term.args[0])
    return term.head in _NOT_NEGATIVE


def _unpaired(atoms: tuple[Term, ...]) -> list[Term]:
    return [atom for atom in atoms if atoms.count(atom) % 2]


_NOT_NEGATIVE = {
    *("discount", "horizon", "move", "resolvent", "weight", "chance"),
    *("has", "same", "same_action", "count"),
}
