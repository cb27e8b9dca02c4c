"""The z3 prover. It inverts nothing: values and columns are defined by their linear equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import z3

from theory_checks.evidence import Counterexample
from theory_checks.models.base import Array, SmallMDP, array
from theory_checks.models.exact import Action, ExactMDP
from theory_checks.models.numbers import exact
from theory_checks.provers.paths import Sign, SymbolicNumber
from theory_checks.provers.symbolic import Prover, Rejected, SymbolicProof
from theory_checks.provers.z3_queries import find_solution
from theory_checks.statements import QUANTIFIERS, Quantifier, Statement, holds

COST_OF_A_COMPARISON = 10_000
# A counter-model is rounded to the first of these grids on which it is still a counterexample.
GRIDS = (1, 2, 3, 4, 5, 10, 100, 10**3, 10**4, 10**6, 10**12)


@dataclass(frozen=True, eq=False, repr=False)
class Term(SymbolicNumber):
    """A polynomial in z3's variables."""

    prover: SmtProver
    expression: z3.ArithRef

    def constant(self, value: Fraction) -> Term:
        return Term(self.prover, z3.RealVal(str(value)))

    def plus(self, other: Term) -> Term:
        return Term(self.prover, self.expression + other.expression)

    def times(self, other: Term) -> Term:
        return Term(self.prover, self.expression * other.expression)

    def reciprocal(self) -> Term:
        if self == 0:
            raise ZeroDivisionError
        result = self.prover.unknown()
        self.prover.facts.append(result.expression * self.expression == 1)
        return result

    def __abs__(self) -> Term:
        return self.prover.largest(array([self, -self]))

    def has_sign(self, sign: Sign) -> bool:
        if sign is Sign.ZERO:
            return self.prover.is_true(self.expression == 0)
        strict = sign is Sign.POSITIVE
        return self.prover.is_true(self.expression > 0 if strict else self.expression >= 0)


class SmtProver(Prover):
    """Decides each comparison by asking whether either answer is possible."""

    def start_path(self) -> None:
        self.facts: list[z3.BoolRef] = []
        self._unknowns = 0

    def discount(self) -> Term:
        discount = self.real("discount")
        self.facts += [discount.expression >= 0, discount.expression < 1]
        return discount

    def real(self, name: str) -> Term:
        return Term(self, z3.Real(name))

    def unknown(self) -> Term:
        """Return a new variable."""
        self._unknowns += 1
        return self.real(f"unknown{self._unknowns}")

    def distribution(self, name: str, size: int) -> Sequence[Term]:
        entries = [self.real(f"{name}_{index}") for index in range(size - 1)]
        entries.append(Term(self, z3.RealVal(1)) - sum(entries))
        self.facts += [entry.expression >= 0 for entry in entries]
        return entries

    def solve(self, matrix: Array, right: Array) -> Iterable[Term]:
        solution = array(self.unknown() for _ in right)
        self.facts += [residual.expression == 0 for residual in matrix @ solution - right]
        return solution

    def largest(self, numbers: Array) -> Term:
        top = self.unknown()
        margins = [margin.expression for margin in top - numbers]
        self.facts += [*(each >= 0 for each in margins), z3.Or([each == 0 for each in margins])]
        return top

    def optimal_values(self, mdp: SmallMDP) -> Array:
        values = array(self.unknown() for _ in mdp.states)
        self.facts += [residual.expression == 0 for residual in mdp.backup(values) - values]
        return values

    def is_true(self, condition: z3.BoolRef) -> bool:
        """Answer a comparison, and keep the answer as a hypothesis if it was open."""

        def decide() -> bool | None:
            self.budget.spend(COST_OF_A_COMPARISON)
            if find_solution([*self.facts, z3.Not(condition)]) is None:
                return True
            return False if find_solution([*self.facts, condition]) is None else None

        answer, assumed = self.paths.answer(decide)
        if assumed:
            self.facts.append(condition if answer else z3.Not(condition))
        return answer

    def reject(self, statement: Statement, mdp: SmallMDP, arguments: dict[str, Any]) -> Rejected:
        solution = find_solution(self.facts)
        assert solution is not None, "Only possible paths are followed."

        def value(term: Term) -> Fraction:
            number = solution.eval(term.expression, model_completion=True)
            return (number.approx(30) if z3.is_algebraic_value(number) else number).as_fraction()

        for grid in GRIDS:
            example = _rounded(mdp, arguments, value, grid)
            if holds(statement, example.mdp, example.arguments) is False:
                return Rejected("z3 found a counterexample.", example)
        return Rejected("z3 found a counter-model, but none in fractions near it.")


class SmtProof(SymbolicProof):
    """A proof by z3 on a fully symbolic model."""

    method = "z3 on symbolic models"
    prover = SmtProver


def _rounded(
    mdp: SmallMDP,
    arguments: dict[str, Any],
    value: Callable[[Term], Fraction],
    grid: int,
) -> Counterexample:
    def number(term: Term) -> Fraction:
        return exact(value(term).limit_denominator(grid))

    def distribution(terms: Iterable[Term]) -> tuple[Fraction, ...]:
        ends = [total.limit_denominator(grid) for total in np.cumsum(array(map(value, terms)))]
        steps = np.diff([0, *(min(end, Fraction(1)) for end in ends[:-1]), Fraction(1)])
        return tuple(map(exact, steps))

    def model(symbolic: SmallMDP) -> ExactMDP:
        def action(state: int, choice: int) -> Action:
            row = distribution(symbolic.transition(state, choice))
            return number(symbolic.reward(state, choice)), dict(enumerate(row))

        actions = [[action(state, choice) for choice in mdp.actions(state)] for state in mdp.states]
        return ExactMDP(actions, discount=min(number(mdp.discount), 1 - Fraction(1, grid)))

    readers: dict[Quantifier, Callable[[Any], Any]] = {
        Quantifier.MODEL: model,
        Quantifier.NUMBER: number,
        Quantifier.VECTOR: lambda given: array(map(number, given)),
        Quantifier.PAIR_VECTOR: lambda given: array(map(number, given)),
        Quantifier.DISTRIBUTION: lambda given: array(distribution(given)),
        Quantifier.MIXED_POLICY: lambda given: tuple(map(distribution, given)),
    }
    found = {
        name: readers[QUANTIFIERS[name]](given) if QUANTIFIERS[name] in readers else given
        for name, given in arguments.items()
    }
    return Counterexample(model(mdp), found)
