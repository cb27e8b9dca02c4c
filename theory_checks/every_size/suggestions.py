"""What a proof may need although its statement never mentions it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

from theory_checks.checker import rules
from theory_checks.checker import terms as t
from theory_checks.checker.terms import DISCOUNT, Term, make
from theory_checks.every_size import matching as m
from theory_checks.every_size.linear import split
from theory_checks.every_size.matching import OTHER, STATE
from theory_checks.every_size.steps import Step, by_rule


def vectors(formulas: Sequence[Term]) -> list[Term]:
    """Return the entries at STATE of the value vectors, free vectors and columns in use."""
    found: dict[Term, None] = {}
    for term in (each for formula in formulas for each in m.subterms(formula)):
        if term.head in ("value", "entry"):
            found[make(term.head, *term.args[:-1], STATE)] = None
        elif term.head == "resolvent":
            found[make(term.head, *term.args[:2], STATE, term.args[3])] = None
    return [each for each in found if not m.has_bound_variable(each)]


def vector(entry: Term) -> Term:
    return make("vector", STATE, entry)


def atom(entry: Term) -> Term:
    return t.monomials(entry)[0][1][0]


def margins(goal: Term) -> list[Term]:
    """Return the vectors whose largest entry is where a goal about all states fails worst."""
    body = t.applied(goal, STATE) if goal.args[0].sort == "state" else goal
    signs = {">=": [-1], ">": [-1], "==": [-1, 1]}.get(body.head, [])
    return [vector(body.args[0] * sign) for sign in signs]


def extremes(entries: Sequence[Term], formulas: Sequence[Term]) -> Iterator[Term]:
    """Yield vectors whose largest entry is worth looking at."""
    columns = [each for each in entries if atom(each).head == "resolvent"]
    values = [each for each in entries if each not in columns]
    differences = (x - y for x, y in itertools.permutations(values, 2))
    facts = [m.as_fact(each) for each in formulas if each.head == "all"]
    strict = [f for f in facts if f.body.head == ">" and [x.sort for x in f.variables] == ["state"]]
    least = (-t.substitute(f.body.args[0], {f.variables[0]: STATE}) for f in strict)
    return map(vector, (*differences, *columns, *least))


def backed_up(x: Term, y: Term) -> Term:
    """Return b + γPy, where x is a value vector or a column of Q, and solves x = b + γPx."""
    head, (model, policy, *states) = atom(x).head, atom(x).args
    source = (
        rules.reward(model, policy, STATE) if head == "value" else make("same", STATE, states[1])
    )
    later = rules.move(model, policy, STATE, OTHER) * t.substitute(y, {STATE: OTHER})
    return source + DISCOUNT * t.total([OTHER], later)


def gains(x: Term, y: Term) -> list[Term]:
    """Return ±(x − y − what the switch between their policies gains at once), if there is one."""
    residual = local_residual(x, y)
    return [(x - y - residual) * sign for sign in (1, -1)] if residual else []


def local_residual(x: Term, y: Term) -> Term | None:
    """Return b + γPy − y, if x and y belong to policies that differ at single states."""
    first, second = atom(x), atom(y)
    if (
        first.head != second.head
        or first.head not in ("value", "resolvent")
        or first.args[2:] != second.args[2:]
    ):
        return None
    residual = backed_up(x, y) - backed_up(y, y)
    local = all(any(a.head == "same" for a in atoms) for _, atoms in t.monomials(residual))
    return residual if local else None


def triangles(absolute_values: Iterable[Term]) -> Iterator[Term]:
    """Yield the triangle inequality for each absolute value that is taken of a sum."""
    for term in absolute_values:
        bound = [x for x in t.ordered(term.free) if m.has_bound_variable(x)]
        names = t.fresh(bound, term)
        whole = t.substitute(term, dict(zip(bound, names, strict=True)))
        inside = t.monomials(atom(whole).args[0])
        if bound and any(a.head == "sum" for _, atoms in inside for a in atoms):
            sizes = t.add(_size(m.flattened(atoms, "_t")) * abs(c) for c, atoms in inside)
            yield t.for_all(names, t.compare(">=", sizes - whole))


def _size(whole: m.Product) -> Term:
    factors = (x if t.is_plain(x) else make("larger", t.number(x), -x) for x in whole.factors)
    return t.total(whole.variables, t.product(factors))


def holder_products(formulas: Sequence[Term]) -> Iterator[Step]:
    """Yield Σ (|d| ∓ d)(max x − x) ≥ 0, for each sum of absolute values and each maximum."""
    terms = dict.fromkeys(each for formula in formulas for each in m.subterms(formula))
    products = (atoms for each in terms if each.head == "+" for *_, atoms in split(each))
    factors = dict.fromkeys(factor for atoms in products if len(atoms) > 1 for factor in atoms)
    tops = [each for each in factors if each.head == "max" and not m.has_bound_variable(each)]
    for total in (each for each in terms if each.head == "sum" and len(each.args) == 2):
        bound = [x for x in t.ordered(total.free) if m.has_bound_variable(x)]
        names = t.fresh(bound, total)
        if total.args[0].sort != "state" or not is_absolute(total.args[1]):
            continue
        size = t.applied(atom(t.substitute(total, dict(zip(bound, names, strict=True)))), OTHER)
        step, sides = _sides(size, [*names, OTHER])
        yield step
        for top in tops:
            entry = make("entry", top.args[0], OTHER)
            bounds = [t.listed(t.for_all([OTHER], t.compare(">=", top - entry)), OTHER)]
            if is_absolute(entry):
                step, more = _sides(entry, [OTHER])
                bounds += more
                yield step
            elif any(a.head in ("sum", "larger") for _, atoms in t.monomials(entry) for a in atoms):
                continue
            for pair in itertools.product(sides, bounds):
                yield by_rule("sum", t.listed(OTHER), t.ONE, *pair, for_all=names)


def is_absolute(number: Term) -> bool:
    match t.monomials(number):
        case [(1, (single,))]:
            return single.head == "larger" and t.add(single.args) is t.ZERO
    return False


def _sides(size: Term, variables: list[Term]) -> tuple[Step, list[Term]]:
    """Return the step that gives |d| ≥ ±d everywhere, and those two as premises of a sum."""
    facts = (t.for_all(variables, t.compare(">=", size - x)) for x in atom(size).args)
    step = by_rule("larger", *atom(size).args, for_all=variables)
    return step, [t.listed(fact, *variables) for fact in facts]
