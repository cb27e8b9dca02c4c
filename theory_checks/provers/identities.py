"""Matrix identities of any size, by rewriting words in noncommuting symbols."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from theory_checks.evidence import Evidence, Finding, Level

Word = tuple[sympy.Expr, ...]
MAX_REWRITES = 10_000


def matrices(names: str) -> tuple[sympy.Symbol, ...]:
    """Return symbols for matrices, rows or columns of any size: their products do not commute."""
    return sympy.symbols(names, commutative=False, seq=True)


@dataclass(frozen=True)
class Identity(Evidence):
    """`left` equals `right`, given that each product in `given` equals what it maps to.

    `twin` is a wrong right-hand side, which must leave a remainder.
    """

    about: str
    left: sympy.Expr
    right: sympy.Expr
    twin: sympy.Expr
    given: Mapping[sympy.Expr, sympy.Expr | int]

    level = Level.EVERY_SIZE
    method = "sympy identity"

    def examine(self) -> Finding:
        finding = Finding(
            self.level,
            self.method,
            "one step",
            about=f"{self.about} That is, {self.left} = {self.right}.",
            assumptions=tuple(f"{product} = {value}" for product, value in self.given.items()),
            twin=f"the right side is {self.twin}",
        )
        remainder = normal_form(self.left - self.right, self.given)
        if remainder != 0:
            return finding.failed(f"The sides differ by {remainder}.")
        if normal_form(self.left - self.twin, self.given) == 0:
            return finding.accepted_twin()
        return finding


def normal_form(expression: sympy.Expr, given: Mapping[sympy.Expr, sympy.Expr | int]) -> sympy.Expr:
    """Expand, and replace the given products wherever they occur, until none is left."""
    rules = [(_split(product)[1], _terms(value)) for product, value in given.items()]
    pending = _terms(expression)
    totals: dict[Word, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for _ in range(MAX_REWRITES):
        if not pending:
            return sympy.Add(*(sympy.cancel(c) * sympy.Mul(*word) for word, c in totals.items()))
        scalar, word = pending.pop()
        matches = (
            (word[:start], replacement, word[start + len(pattern) :])
            for pattern, replacement in rules
            for start in range(len(word))
            if word[start : start + len(pattern)] == pattern
        )
        if match := next(matches, None):
            before, replacement, after = match
            pending += [(scalar * c, before + middle + after) for c, middle in replacement]
        else:
            totals[word] += scalar
    raise ValueError(f"The rules {given} rewrite for ever.")


def _terms(expression: sympy.Expr | int) -> list[tuple[sympy.Expr, Word]]:
    return [_split(term) for term in sympy.Add.make_args(sympy.expand(expression))]


def _split(term: sympy.Expr) -> tuple[sympy.Expr, Word]:
    scalars, factors = term.args_cnc()
    word: list[sympy.Expr] = []
    for factor in factors:
        base, power = factor.as_base_exp()
        word += [base] * int(power) if power > 0 else [factor]
    return sympy.Mul(*scalars), tuple(word)
