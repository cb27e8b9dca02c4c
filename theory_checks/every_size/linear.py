"""Linear arithmetic in which each product of atoms is one unknown, with coefficients in γ."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np
import z3
from scipy.optimize import linprog

from theory_checks.checker import terms as t
from theory_checks.checker.terms import DISCOUNT, HORIZON, Term
from theory_checks.every_size.steps import Proof, by_sum

DISCOUNTS = (Fraction(7, 10), Fraction(1, 5), Fraction(49, 50), Fraction(0))
# z3 counts its own steps, so a slow machine reaches the same answer.
Z3_STEPS = 3_000_000
MULTIPLIER_DEGREES = (0, 1, 2, 3, 5, 8)
NEGLIGIBLE = 1e-9

Atoms = tuple[Term, ...]


@lru_cache(t.CACHED)
def split(term: Term) -> list[tuple[Fraction, int, int, Atoms]]:
    """Return each monomial's coefficient, its powers of γ and of 1/(1 − γ), and its other atoms."""
    return [
        (
            c,
            atoms.count(DISCOUNT),
            atoms.count(HORIZON),
            tuple(a for a in atoms if a not in (DISCOUNT, HORIZON)),
        )
        for c, atoms in t.monomials(term)
    ]


def is_about_discount(formula: Term) -> bool:
    return formula.head in t.RELATIONS and not any(each[3] for each in split(formula.args[0]))


def comparisons(formula: Term) -> Iterable[Term]:
    """Yield the comparisons in a formula that are under no quantifier."""
    if formula.head in t.RELATIONS:
        yield formula
    elif formula.head in ("and", "or"):
        for part in formula.args:
            yield from comparisons(part)


def core(formulas: Sequence[Term]) -> list[Term] | None:
    """Return a few of the formulas that contradict each other at each of some discounts."""
    found: list[Term] = []
    for discount in _discounts(formulas):
        if found and _Solver(found, discount).core(found) is not None:
            continue
        kept = _Solver(formulas, discount).core(formulas)
        if kept is None:
            return None
        solver = _Solver(kept, discount)
        for formula in [each for each in reversed(kept) if each not in found]:
            if formula in kept:
                kept = solver.core([each for each in kept if each is not formula]) or kept
        found += [each for each in kept if each not in found]
    return found


def _discounts(formulas: Sequence[Term]) -> list[Fraction]:
    """Add to the usual discounts those where a linear condition on γ changes, and some between."""
    roots: set[Any] = set()
    for each in (c for formula in formulas for c in comparisons(formula) if is_about_discount(c)):
        at_0, at_half = (_linear(each.args[0], Fraction(x, 2))[()] for x in (0, 1))
        if at_0 != at_half and 0 < (root := at_0 / (at_0 - at_half) / 2) < 1:
            roots.add(root)
    middles = [(x + y) / 2 for x, y in itertools.pairwise([0, *sorted(roots), 1])] if roots else []
    return [*map(Fraction, middles), *sorted(roots), *DISCOUNTS]


def _linear(term: Term, discount: Fraction) -> dict[Atoms, Fraction]:
    form: dict[Atoms, Fraction] = {}
    for c, i, j, atoms in split(term):
        form[atoms] = form.get(atoms, 0) + (c * discount**i / (1 - discount) ** j if i or j else c)
    return {atoms: Fraction(c) for atoms, c in form.items()}


@lru_cache(t.CACHED)
def _smt(formula: Term, discount: Fraction) -> tuple[str, frozenset[str]]:
    """Return the formula in SMT-LIB, and the declarations that it needs."""
    if formula.head == "all":
        return f"b{formula.key}", frozenset([f"(declare-const b{formula.key} Bool)"])
    if formula.head not in t.RELATIONS:
        inner = [_smt(part, discount) for part in formula.args]
        unit = {"and": "true", "or": "false", "not": ""}[formula.head]
        text = f"({formula.head} {unit} {' '.join(each for each, _ in inner)})"
        return text, frozenset().union(*(names for _, names in inner))
    addends, names = ["0.0"], set()
    for atoms, c in _linear(formula.args[0], discount).items():
        size = f"(/ {abs(c.numerator)}.0 {c.denominator}.0)"
        name = "x" + "".join(atom.key for atom in atoms) if atoms else "1.0"
        addends.append(f"(* {size if c > 0 else f'(- {size})'} {name})")
        names |= {f"(declare-const {name} Real)"} if atoms else set()
    relation = {"==": "=", "!=": "distinct"}.get(formula.head, formula.head)
    return f"({relation} (+ {' '.join(addends)}) 0.0)", frozenset(names)


@cache
def _context() -> z3.Context:
    return z3.Context()


class _Solver:
    """z3 through its text interface, which is many times faster than building its objects."""

    def __init__(self, formulas: Sequence[Term], discount: Fraction) -> None:
        self._marks = {formula: f"m{index}" for index, formula in enumerate(formulas)}
        texts = [_smt(formula, discount) for formula in self._marks]
        lines = ["(reset)", "(set-option :produce-unsat-cores true)", "(set-logic QF_LRA)"]
        lines += sorted(set().union(*(names for _, names in texts)))
        for mark, (text, _) in zip(self._marks.values(), texts, strict=True):
            lines.append(f"(declare-const {mark} Bool)(assert (=> {mark} {text}))")
        self._ask("".join(lines))

    def core(self, formulas: Sequence[Term]) -> list[Term] | None:
        marks = " ".join(self._marks[formula] for formula in formulas)
        limit = "(set-option :reproducible-resource-limit {})".format
        if self._ask(f"{limit(Z3_STEPS)}(check-sat-assuming ({marks})){limit(0)}") != "unsat":
            return None
        used = set(self._ask("(get-unsat-core)").strip("()").split())
        return [formula for formula in formulas if self._marks[formula] in used]

    def _ask(self, text: str) -> str:
        try:
            return str(z3.Z3_eval_smtlib2_string(_context().ref(), text)).strip()
        except z3.Z3Exception:  # It ran out of steps.
            return "unknown"


def contradiction(facts: Sequence[Term]) -> Proof | None:
    """Find multipliers γ^i (1 − γ)^j under which comparisons add up to something absurd."""
    signs = [fact for fact in facts if fact.head != "!="]
    equations = [fact for fact in facts if fact.head == "=="]
    attempts = [[*equations, fact] for fact in facts if fact.head == "!="] + [signs]
    for degree, used in itertools.product(MULTIPLIER_DEGREES, attempts):
        products = [(), *((fact,) for fact in used)]
        products += [(x, y) for x in used if is_about_discount(x) and x.head != "!=" for y in used]
        if rows := _combination(products, degree):
            return by_sum(rows)
    return None


def _combination(products: Sequence[Atoms], degree: int) -> list[Any] | None:
    """Solve a linear program in floats to see which terms are needed, and then solve exactly."""
    identity = any(fact.head == "!=" for facts in products for fact in facts)
    terms, columns, free = [], [], []
    for facts in products:
        relations = {fact.head for fact in facts}
        if identity and not (relations == {"!="} or "==" in relations):
            continue
        polynomial = split(t.product(fact.args[0] for fact in facts))
        clearing = max((j for _, _, j, _ in polynomial), default=0)
        for i, j in itertools.product(range(degree + 1), repeat=2):
            if i + j <= degree and not (relations == {"!="} and i):
                column = _expanded(polynomial, i, j + clearing)
                if not i and not relations & {"==", ">="}:
                    column["strict"] = Fraction(1)
                terms.append((i, j + clearing, *facts))
                columns.append(column)
                free.append("==" in relations)
    keys = list(dict.fromkeys(["strict", *(key for column in columns for key in column)]))
    rows = {key: row for row, key in enumerate(keys)}
    matrix = np.zeros((len(keys), len(columns)))
    for index, column in enumerate(columns):
        matrix[[rows[key] for key in column], index] = [float(c) for c in column.values()]
    owners = [*range(len(columns)), *np.flatnonzero(free)]
    signs = np.where(np.arange(len(owners)) < len(columns), 1, -1)
    costs = [1 + terms[owner][0] + terms[owner][1] for owner in owners]
    target = np.eye(1, len(keys))[0]
    found = linprog(costs, A_eq=matrix[:, owners] * signs, b_eq=target, method="highs-ds")
    if found.status:
        return None
    support = sorted({owners[index] for index in np.flatnonzero(found.x > NEGLIGIBLE)})
    exact = _solved([columns[index] for index in support], keys)
    if exact is None or any(c < 0 and not free[i] for c, i in zip(exact, support, strict=True)):
        return None
    chosen: list[Any] = [(c, *terms[index]) for c, index in zip(exact, support, strict=True) if c]
    return None if sum(row[-1].head == "!=" for row in chosen if row[3:]) > 1 else chosen


def _expanded(polynomial: list, i: int, j: int) -> dict:
    """Return the polynomial times γ^i (1 − γ)^j, by its atoms and its power of γ."""
    column: dict = {}
    for c, power, horizons, atoms in polynomial:
        for k in range(j - horizons + 1):
            key = atoms, power + i + k
            column[key] = column.get(key, 0) + c * (-1) ** k * math.comb(j - horizons, k)
    return {key: Fraction(c) for key, c in column.items() if c}


def _solved(columns: list[dict], keys: list) -> list[Fraction] | None:
    """Combine the columns into the first unit vector, by elimination in fractions."""
    rows = [[c.get(key, 0) for c in columns] + [Fraction(key == keys[0])] for key in keys]
    pivots: dict[int, list] = {}
    for row in rows:
        for index, pivot in pivots.items():
            if factor := row[index]:
                row = [x - factor * y if y else x for x, y in zip(row, pivot, strict=True)]
        lead = next((index for index, x in enumerate(row) if x), None)
        if lead == len(columns):
            return None
        if lead is not None:
            pivots[lead] = [x / row[lead] if x else x for x in row]
    solution = [Fraction(0)] * len(columns)
    for index, pivot in reversed(pivots.items()):
        solution[index] = pivot[-1] - sum(x * y for x, y in zip(pivot, solution, strict=False))
    return solution
