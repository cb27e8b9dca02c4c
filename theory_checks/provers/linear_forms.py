"""The numbers of the sympy prover: linear in rewards and values, rational in all else."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from sympy.polys.rings import PolyElement

from theory_checks.provers.paths import Sign, SymbolicNumber, Undecided
from theory_checks.provers.positivity import Simplices

# The polynomial that multiplies each real variable. The constant term goes by the name CONSTANT.
Form = dict[str, PolyElement]
CONSTANT = ""


class SignJudge(Protocol):
    """What these numbers ask of the prover that made them."""

    simplices: Simplices

    def no_certificate(self, purpose: str) -> BaseException: ...

    def remember_positive(self, polynomial: PolyElement) -> None: ...

    def has_sign(self, form: Form, sign: Sign) -> bool: ...


def scaled(simplices: Simplices, form: Form, factor: PolyElement) -> Form:
    """Return factor · form."""
    return {name: simplices.product(each, factor) for name, each in form.items()}


def added(left: Form, right: Form) -> Form:
    """Return left + right."""
    total = left | {
        name: left[name] + each if name in left else each for name, each in right.items()
    }
    return {name: each for name, each in total.items() if each}


@dataclass(frozen=True, eq=False, repr=False)
class LinearForm(SymbolicNumber):
    """`form` times powers of polynomials that are known to be positive.

    Keeping those factors apart means that no greatest common divisor is ever needed, and that
    the number has the sign of `form`.
    """

    prover: SignJudge
    form: Form
    factors: dict[PolyElement, int]

    def constant(self, value: Fraction) -> LinearForm:
        ring = self.prover.simplices.ring
        factors = {ring(value.denominator): -1} if value.denominator > 1 else {}
        return LinearForm(self.prover, {CONSTANT: ring(value.numerator)} if value else {}, factors)

    def plus(self, other: LinearForm) -> LinearForm:
        if not self.form or not other.form:
            return self if self.form else other
        common = {
            factor: min(self.factors.get(factor, 0), other.factors.get(factor, 0))
            for factor in self.factors | other.factors
        }
        return LinearForm(self.prover, added(self._over(common), other._over(common)), common)

    def times(self, other: LinearForm) -> LinearForm:
        if not self.form or not other.form:
            return other if self.form else self
        scalar, linear = (self, other) if self._is_scalar() else (other, self)
        if not scalar._is_scalar():
            raise Undecided("Certificates cover only statements linear in rewards and values.")
        factors = {
            factor: self.factors.get(factor, 0) + other.factors.get(factor, 0)
            for factor in self.factors | other.factors
        }
        form = scaled(self.prover.simplices, linear.form, scalar.form[CONSTANT])
        return LinearForm(self.prover, form, factors)

    def reciprocal(self) -> LinearForm:
        simplices = self.prover.simplices
        sign = simplices.sign(self.form[CONSTANT]) if self._is_scalar() else None
        if sign is None or not sign.strict:
            raise self.prover.no_certificate("that a divisor is never zero")
        divisor = self.form[CONSTANT] * sign.direction
        self.prover.remember_positive(divisor)
        factors = {factor: -power for factor, power in self.factors.items()}
        factors[divisor] = factors.get(divisor, 0) - 1
        return LinearForm(self.prover, {CONSTANT: simplices.ring(sign.direction)}, factors)

    def has_sign(self, sign: Sign) -> bool:
        return self.prover.has_sign(self.form, sign)

    def _is_scalar(self) -> bool:
        return self.form.keys() == {CONSTANT}

    def _over(self, common: dict[PolyElement, int]) -> Form:
        form = self.form
        for factor, power in common.items():
            for _ in range(self.factors.get(factor, 0) - power):
                form = scaled(self.prover.simplices, form, factor)
        return form
