"""Replay a certificate. A proof supposes that its statement fails, and ends in a contradiction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.rules import RULES
from theory_checks.checker.terms import Invalid, Term, need

FORMAT = 1
MAX_POWER = 64
PARAMETER_SORTS = {
    *("model", "policy", "mixed", "state", "action", "number"),
    *("vector", "pairs", "start", "count", "stream"),
}


def check(certificate: Any, statement: Term) -> None:
    """Raise `Invalid` unless the certificate proves this very statement."""
    try:
        need(certificate["format"] == FORMAT, "The format is not known.")
        term = read_terms(certificate["terms"])
        proved: list[Term] = []
        for theorem in certificate["theorems"]:
            claimed = term(theorem["statement"])
            _refute(theorem["proof"], with_parts(frozenset(), t.negation(claimed)), term, proved)
            proved.append(claimed)
        need(proved[-1] is statement, "It proves another statement.")
    except Invalid:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise Invalid("It is not in the format of a certificate.") from None


def read_terms(rows: Sequence[Sequence[Any]]) -> Callable[[int], Term]:
    """Build each term from earlier ones, and return a look-up by position."""
    table: dict[int, Term] = {}
    for position, (head, *args) in enumerate(rows):
        if head == "variable":
            need(isinstance(args[0], str) and args[1] in PARAMETER_SORTS, "Ill-formed variable.")
            table[position] = t.variable(*args)
        elif head == "+":
            parts = (t.product(table[i] for i in atoms) * _rational(c) for c, *atoms in args)
            table[position] = t.add(parts)
        elif head == "iterate":
            table[position] = t.make(head, args[0], *(table[i] for i in args[1:]))
        else:
            table[position] = t.make(head, *(table[i] for i in args))
    return table.__getitem__


def with_parts(known: frozenset[Term], formula: Term) -> frozenset[Term]:
    return known.union(formula.args if formula.head == "and" else [formula])


def alternatives(formula: Term) -> tuple[Term, ...]:
    return formula.args if formula.head == "or" else (formula,)


def is_excluded(case: Term, known: frozenset[Term]) -> bool:
    return with_parts(frozenset(), t.negation(case)) <= known


def _refute(
    proof: Sequence[Any], known: frozenset[Term], term: Callable[[int], Term], proved: list[Term]
) -> None:
    *steps, ending = proof
    for step in steps:
        if "rule" in step:
            need(step["rule"] in RULES, f"There is no rule {step['rule']}.")
            formula = RULES[step["rule"]](*map(term, step["terms"]))
            formula = t.for_all([*map(term, step["for_all"])], formula)
        elif "lemma" in step:
            mapping = {term(x): term(y) for x, y in step["with"]}
            formula = t.substitute(proved[step["lemma"]], mapping)
        elif "from" in step:
            source, formula = term(step["from"]), term(step["keep"])
            others = (case for case in alternatives(source) if case is not formula)
            need(source in known, "A step starts from something that is not known.")
            need(all(is_excluded(case, known) for case in others), "A step drops an open case.")
        else:
            formula = term(step["have"])
            _refute(step["proof"], with_parts(known, t.negation(formula)), term, proved)
        known = with_parts(known, formula)
    if "cases" in ending:
        need(term(ending["cases"]) in known, "The cases are not known to cover everything.")
        for case, subproof in zip(
            alternatives(term(ending["cases"])), ending["proofs"], strict=True
        ):
            if subproof is None:
                need(is_excluded(case, known), "A case has no proof.")
            else:
                _refute(subproof, with_parts(known, case), term, proved)
    else:
        _check_sum(ending["sum"], known, term)


def _check_sum(rows: Sequence[Any], known: frozenset[Term], term: Callable[[int], Term]) -> None:
    """Check that terms c γ^i (1 − γ)^j Π facts add up to 0, although their signs forbid it."""
    parts, signs = [], []
    for text, i, j, *positions in rows:
        coefficient, facts = _rational(text), [term(position) for position in positions]
        need(known.issuperset(facts), "A sum uses something that is not known.")
        need(0 <= i <= MAX_POWER and abs(j) <= MAX_POWER and coefficient, "Ill-formed multiplier.")
        relations = {fact.head for fact in facts} | {">=" if i else ">"}
        need(relations <= set(t.RELATIONS), "A sum takes only comparisons.")
        parts.append(t.product([multiplier(i, j), *(f.args[0] for f in facts)]) * coefficient)
        if "==" in relations:
            continue
        if "!=" in relations:
            need(">=" not in relations, "A term may be 0.")
            signs.append("!=")
        else:
            need(coefficient > 0, "An inequality is multiplied by a negative number.")
            signs.append(">=" if ">=" in relations else ">")
    need(t.add(parts) is t.ZERO, "The terms do not add up to 0.")
    need(signs == ["!="] or (">" in signs and "!=" not in signs), "The terms may all be 0.")


def multiplier(i: int, j: int) -> Term:
    """Return γ^i (1 − γ)^j, where j may be negative."""
    return t.product([*[t.DISCOUNT] * i, *[t.ONE - t.DISCOUNT] * j, *[t.HORIZON] * -j])


def _rational(text: Any) -> Fraction:
    top, _, bottom = text.partition("/")
    return Fraction(int(top), int(bottom or 1))
