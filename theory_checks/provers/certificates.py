"""The sympy prover: identities by cancellation, inequalities by positivity certificates.

A hypothesis h ≥ 0 becomes the equation h = t for a new variable t ≥ 0, and is solved for one of
the rewards or values. A goal follows if, after these substitutions, no reward or value is left
in it and the coefficient of each t has a certificate.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from sympy.polys.rings import PolyElement

from theory_checks.models.base import Array, SmallMDP
from theory_checks.provers.linear_forms import CONSTANT, Form, LinearForm, added, scaled
from theory_checks.provers.paths import Budget, Sign, Undecided
from theory_checks.provers.positivity import Certified, Simplices
from theory_checks.provers.symbolic import Prover, Rejected, SymbolicProof
from theory_checks.statements import Statement


class CertificateProver(Prover):
    """Decides comparisons between linear forms."""

    def __init__(self, n_states: int, n_actions: int, budget: Budget) -> None:
        super().__init__(n_states, n_actions, budget)
        # One distribution for each pair, then one for each state's mixture of actions.
        sizes = [n_states] * (n_states * n_actions) + [n_actions] * n_states
        self.simplices = Simplices(sizes, budget)
        self._positive: list[PolyElement] = []

    def start_path(self) -> None:
        self._unused = iter(self.simplices.distributions)
        # Each equation says form = 0, and is solved for a variable of positive coefficient.
        self._equations: list[tuple[str, Form]] = []
        # The variables known not to be negative, and whether each is known to be positive.
        self._slacks = {CONSTANT: True}

    def discount(self) -> LinearForm:
        return LinearForm(self, {CONSTANT: self.simplices.discount}, {})

    def real(self, name: str) -> LinearForm:
        return LinearForm(self, {name: self.simplices.ring.one}, {})

    def distribution(self, name: str, size: int) -> Sequence[LinearForm]:
        entries = next((each for each in self._unused if len(each) == size), None)
        if entries is None:
            raise Undecided("Certificates cover one model, and one mixed policy or start.")
        return [LinearForm(self, {CONSTANT: entry}, {}) for entry in entries]

    def solve(self, matrix: Array, right: Array) -> Iterable[LinearForm]:
        indices = tuple(range(len(right)))

        @cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
            if not rows:
                return 1
            return sum(
                (-1) ** k * matrix[rows[0], column] * minor(rows[1:], _without(columns, k))
                for k, column in enumerate(columns)
            )

        scale = 1 / minor(indices, indices)
        for i in indices:
            yield scale * sum(
                (-1) ** (i + j) * minor(_without(indices, j), _without(indices, i)) * right[j]
                for j in indices
            )

    def reject(self, statement: Statement, mdp: SmallMDP, arguments: dict[str, Any]) -> Rejected:
        return self.no_certificate("for the statement")

    def no_certificate(self, purpose: str) -> Rejected:
        """Return the reason to give up."""
        return Rejected(f"There is no certificate {purpose}.")

    def remember_positive(self, polynomial: PolyElement) -> None:
        """Note a positive polynomial, to be divided out wherever it is a common factor."""
        if not polynomial.is_ground and polynomial not in self._positive:
            self._positive.append(polynomial)

    def has_sign(self, form: Form, sign: Sign) -> bool:
        """Answer a comparison, and keep the answer as a hypothesis if it was open."""
        form = self._substituted(form)
        answer, assumed = self.paths.answer(lambda: self._decide(form, sign))
        if assumed and sign is not Sign.ZERO:
            slack = f"slack{len(self._slacks)}"
            self._slacks[slack] = (sign is Sign.POSITIVE) == answer
            self._add_equation(form, {slack: self.simplices.ring(-1 if answer else 1)})
        elif assumed and answer:
            self._add_equation(form, {})
        return answer

    def _decide(self, form: Form, sign: Sign) -> bool | None:
        known = self._certify(form)
        if known is None:
            return None
        if known.direction == 0:
            return sign is not Sign.POSITIVE
        if known.strict:
            return known.direction > 0 and sign is not Sign.ZERO
        if known.direction > 0:
            return True if sign is Sign.NOT_NEGATIVE else None
        return False if sign is Sign.POSITIVE else None

    def _certify(self, form: Form) -> Certified | None:
        if not all(name in self._slacks or self.simplices.vanishes(form[name]) for name in form):
            return None
        directions, strict = set(), False
        for name in form.keys() & self._slacks.keys():
            sign = self._sign(form[name])
            if sign is None:
                return None
            directions |= {sign.direction} - {0}
            strict |= sign.strict and self._slacks[name]
        return Certified(sum(directions), strict) if len(directions) < 2 else None

    def _sign(self, polynomial: PolyElement) -> Certified | None:
        return self.simplices.sign(self._reduced({CONSTANT: polynomial})[CONSTANT])

    def _substituted(self, form: Form) -> Form:
        for name, equation in self._equations:
            if name in form:
                kept = scaled(self.simplices, form, equation[name])
                form = added(kept, scaled(self.simplices, equation, -form[name]))
        return form

    def _add_equation(self, form: Form, slack: Form) -> None:
        # If no variable can be solved for, the hypothesis is dropped, which is safe.
        for name in sorted(form, key=lambda name: (name in self._slacks, len(form[name]))):
            sign = self._sign(form[name]) if name != CONSTANT else None
            if sign and sign.strict:
                equation = added(self._reduced(form), slack)
                direction = self.simplices.ring(sign.direction)
                self._equations.append((name, scaled(self.simplices, equation, direction)))
                return

    def _reduced(self, form: Form) -> Form:
        for factor in self._positive:
            while (quotient := self._divided(form, factor)) is not None:
                form = quotient
        return form

    def _divided(self, form: Form, factor: PolyElement) -> Form | None:
        quotients = {}
        for name, polynomial in form.items():
            quotients[name] = self.simplices.quotient(polynomial, factor)
            if quotients[name] is None:
                return None
        return quotients


class Certificate(SymbolicProof):
    """A proof by sympy on a fully symbolic model."""

    method = "sympy certificate"
    prover = CertificateProver


def _without(indices: tuple[int, ...], position: int) -> tuple[int, ...]:
    return indices[:position] + indices[position + 1 :]
