"""Python's operators and NumPy's reductions, on numbers and arrays of any size."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term, make
from theory_checks.tracing import values as v
from theory_checks.tracing.conditions import Recorder
from theory_checks.tracing.values import Choice, Family, Number, State, Truth, Unreadable

MAX_EXPONENT = 32


def rank(value: Any) -> int:
    if not isinstance(value, Family):
        return 0
    if value.kind != "array":
        raise Unreadable("it calculates with a sequence that is not a NumPy array")
    return 1 + rank(value.element)


def entrywise(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of single entries, with NumPy's broadcasting."""
    ranks = [rank(each) for each in operands]
    if not any(ranks):
        return function(*operands)
    outer = operands[ranks.index(max(ranks))].renamed()
    inner = [
        outer.beside(x) if r == max(ranks) else x for x, r in zip(operands, ranks, strict=True)
    ]
    return replace(outer, element=entrywise(function, *inner))


def everywhere(value: Any) -> Term:
    """Return the formula that a condition holds in each of its entries."""
    if isinstance(value, Family) and value.kind != "dict":
        return t.for_all(value.variables, t.implies(value.condition, everywhere(value.element)))
    if type(value) in (tuple, list):
        return t.both(*map(everywhere, value))
    if not isinstance(value, Truth | bool):
        raise Unreadable(f"it states {v.described(value)} as a condition")
    return v.as_formula(value)


def binary(recorder: Recorder, name: str, left: Any, right: Any) -> Any:
    """Apply the operator that has this name in the module `operator`."""
    if name == "matmul":
        return matmul(left, right)
    if name == "pow" and type(right) is int and abs(right) > MAX_EXPONENT:
        raise Unreadable(f"it has a power above {MAX_EXPONENT}")
    if v.is_constant(left) and v.is_constant(right):
        return getattr(operator, name)(left, right)
    if name in ("and_", "or_"):
        return entrywise(partial(_connective, t.both if name == "and_" else t.either), left, right)
    if name == "pow" and type(right) is int and right < 0:
        return binary(recorder, "truediv", 1, binary(recorder, "pow", left, -right))
    if name == "truediv":
        recorder.require(everywhere(entrywise(_is_not_zero, right)))
    if name not in _ARITHMETIC:
        raise Unreadable(f"it uses the operator {name}")
    return entrywise(_ARITHMETIC[name], left, right)


def _connective(join: Callable[..., Term], *sides: Any) -> Truth:
    return Truth(join(*map(everywhere, sides)))


def _is_not_zero(x: Any) -> Truth:
    term = v.as_number(x).term
    # Its reciprocal has no such atom just if it is a constant times a power of 1 − γ.
    atoms = {atom for _, atoms in t.monomials(make("inverse", term)) for atom in atoms}
    return Truth(t.TRUE if atoms <= {t.HORIZON} else t.compare("!=", term))


def _on_terms(function: Callable[[Term, Term], Term]) -> Callable[[Any, Any], Number]:
    def apply(left: Any, right: Any) -> Number:
        x, y = v.as_number(left), v.as_number(right)
        return Number(function(x.term, y.term), x.fraction or y.fraction)

    return apply


add, multiply = _on_terms(operator.add), _on_terms(operator.mul)


def _divide(left: Any, right: Any) -> Number:
    result = _on_terms(lambda x, y: x * make("inverse", y))(left, right)
    if not result.fraction:
        raise Unreadable("it divides whole numbers, which gives a float")
    return result


def _power(base: Any, exponent: Any) -> Number:
    x = v.as_number(base)
    if type(exponent) is int:
        return Number(t.product([x.term] * exponent), x.fraction)
    return Number(make("power", x.term, as_count(exponent)), x.fraction)


_ARITHMETIC = {
    "add": add,
    "sub": _on_terms(operator.sub),
    "mul": multiply,
    "truediv": _divide,
    "pow": _power,
}


def as_count(value: Any) -> Term:
    """Read a number of steps, or a few more."""
    if isinstance(value, Number) and not value.fraction:
        counts = [a for _, atoms in t.monomials(value.term) for a in atoms if a.head == "count"]
        more = t.constant(value.term - counts[0]) if counts else None
        if more is not None and more in range(MAX_EXPONENT):
            return reduce(lambda k, _: make("next", k), range(int(more)), counts[0].args[0])
    raise Unreadable(f"it uses {v.described(value)} as a number of steps")


def negative(value: Any) -> Any:
    return -value if v.is_constant(value) else entrywise(multiply, value, -1)


def larger(left: Any, right: Any) -> Number:
    x, y = v.as_number(left), v.as_number(right)
    return Number(make("larger", x.term, y.term), x.fraction and y.fraction)


def smaller(left: Any, right: Any) -> Number:
    return negative(larger(negative(left), negative(right)))


def absolute(value: Any) -> Any:
    if v.is_constant(value):
        return abs(value)
    return entrywise(lambda x: larger(x, negative(x)), value)


def compare(name: str, left: Any, right: Any) -> Any:
    if v.is_constant(left) and v.is_constant(right):
        return getattr(operator, name)(left, right)
    return entrywise(lambda x, y: Truth(_comparison(name, x, y)), left, right)


def _comparison(name: str, x: Any, y: Any) -> Term:
    if name in ("le", "lt"):
        return _comparison({"le": "ge", "lt": "gt"}[name], y, x)
    if name == "ne":
        return t.negation(_comparison("eq", x, y))
    if name == "eq" and isinstance(x, State):
        return t.compare(">", make("same", x.term, v.as_state(y)))
    if name == "eq" and isinstance(x, Choice):
        actions = (v.as_action(each, x.state) for each in (x, y))
        return t.compare(">", make("same_action", x.state, *actions))
    if name == "eq" and isinstance(x, Truth) and isinstance(y, Truth | bool):
        return t.both(t.implies(x.term, everywhere(y)), t.implies(everywhere(y), x.term))
    relation = {"ge": ">=", "gt": ">", "eq": "=="}[name]
    return t.compare(relation, v.as_number(x).term - v.as_number(y).term)


def matmul(left: Any, right: Any) -> Any:
    if not {rank(left), rank(right)} <= {1, 2}:
        raise Unreadable("it uses @ on something that is not a vector or a matrix")
    if rank(left) == 2:
        return left.map(lambda row: matmul(row, right))
    left = left.renamed()
    return summed(replace(left, element=entrywise(multiply, left.element, left.beside(right))))


def transposed(value: Any) -> Any:
    if rank(value) == 1:
        return value
    if rank(value) != 2:
        raise Unreadable("it transposes something that is not a matrix")
    rows = value.renamed()
    columns = rows.element.renamed()
    return replace(columns, element=replace(rows, element=columns.element))


def summed(family: Family) -> Any:
    """Sum over the first axis."""
    if "policy" in family.sorts:
        raise Unreadable("it sums over policies")
    family = family.renamed()
    places = zip(family.owners, family.variables, strict=True)
    weight = t.product(make("has", owner, a) for owner, a in places if owner)

    def total(entry: Any) -> Number:
        counted = v.merged(entry.term, 1, 0) if isinstance(entry, Truth) else entry
        x = v.as_number(v.merged(family.condition, counted, 0))
        return Number(t.total(family.variables, weight * x.term), x.fraction)

    return entrywise(total, family.element)


def largest(family: Family) -> tuple[Number, list[Term]]:
    """Return the largest element, and the variables' values where it first occurs."""
    if family.condition is not t.TRUE or "policy" in family.sorts:
        raise Unreadable("it takes an extreme over policies, or over only some states or actions")
    family = family.renamed()
    element = v.as_number(family.element)
    top = element.term
    places: list[Term] = []
    for x, owner in zip(family.variables[::-1], family.owners[::-1], strict=True):
        if owner is None:
            vector = make("vector", x, top)
            top, place = make("max", vector), make("argmax", vector)
        else:
            place = make("act", greedy_at(owner, x, top), owner)
            top = t.substitute(top, {x: place})
        places = [place, *(t.substitute(each, {x: place}) for each in places)]
    return Number(top, element.fraction), places


def greedy_at(state: Term, action: Term, score: Term) -> Term:
    """Return a policy that takes, at this state, the first action of largest score."""
    varying = (t.product(m) * c for c, m in t.monomials(score) if action in t.listed(*m).free)
    s = state if state.head == "variable" else v.new_variable("state")
    return make("greedy", make("pairs", s, action, t.add(varying)))
