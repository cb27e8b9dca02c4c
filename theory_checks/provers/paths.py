"""Run an ordinary Python function on symbols, once for each way its comparisons can go."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum
from fractions import Fraction
from numbers import Rational
from typing import Any, Self

from theory_checks.models.numbers import Signal, unrounded
from theory_checks.models.runs import NeedsFractions

MAX_COMPARISONS = 400


class Undecided(Signal):
    """The prover can neither prove nor reject the statement."""


class Budget:
    """The work that one proof may take. It is counted, not timed, so verdicts repeat.

    A unit is about one product of two terms of a polynomial.
    """

    def __init__(self, units: int = 4_000_000) -> None:
        self._left = units

    def spend(self, units: int) -> None:
        """Take the units, or give up if too few are left."""
        self._left -= units
        if self._left < 0:
            raise Undecided("The proof ran out of its budget.")


class Sign(Enum):
    """A question about a number."""

    NOT_NEGATIVE = ">= 0"
    POSITIVE = "> 0"
    ZERO = "== 0"


class Paths:
    """A depth-first walk over the answers to the comparisons that a prover leaves open."""

    def __init__(self) -> None:
        self._waiting: list[tuple[bool, ...]] = [()]
        self._script: tuple[bool, ...] = ()
        self._answers: tuple[bool, ...] = ()
        self._forced: dict[tuple[bool, ...], bool | None] = {}

    def __iter__(self) -> Iterator[None]:
        """Yield before each run of the function."""
        while self._waiting:
            self._script, self._answers = self._waiting.pop(), ()
            yield

    def answer(self, decide: Callable[[], bool | None]) -> tuple[bool, bool]:
        """Return the next comparison's answer, and whether that is a new hypothesis.

        `decide` returns the answer if this path's hypotheses force it, and otherwise None.
        """
        earlier = self._answers
        if len(earlier) >= MAX_COMPARISONS:
            raise Undecided(f"The statement makes more than {MAX_COMPARISONS} comparisons.")
        if earlier not in self._forced:
            self._forced[earlier] = decide()
        forced = self._forced[earlier]
        if forced is not None:
            answer = forced
        elif len(earlier) < len(self._script):
            answer = self._script[len(earlier)]
        else:
            answer = True
            self._waiting.append((*earlier, False))
        self._answers = (*earlier, answer)
        return answer, forced is None


class SymbolicNumber:
    """A stand-in for a real number. Comparing it gives a plain bool, chosen by the current path."""

    def constant(self, value: Fraction) -> Self:
        raise NotImplementedError

    def plus(self, other: Self) -> Self:
        raise NotImplementedError

    def times(self, other: Self) -> Self:
        raise NotImplementedError

    def reciprocal(self) -> Self:
        raise NotImplementedError

    def has_sign(self, sign: Sign) -> bool:
        raise NotImplementedError

    def _with(self, other: Any, operation: Callable[[Self], Any]) -> Any:
        other = unrounded(other)
        if isinstance(other, Rational):
            return operation(self.constant(Fraction(int(other.numerator), int(other.denominator))))
        if isinstance(other, float):
            raise NeedsFractions(f"a symbol meets the float {other}")
        return operation(other) if isinstance(other, type(self)) else NotImplemented

    def __add__(self, other: Any) -> Any:
        return self._with(other, self.plus)

    def __mul__(self, other: Any) -> Any:
        return self._with(other, self.times)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self._with(other, lambda number: self + -number)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self._with(other, lambda number: self * number.reciprocal())

    def __rtruediv__(self, other: Any) -> Any:
        return self.reciprocal() * other

    def __pow__(self, exponent: int) -> Any:
        if not isinstance(exponent, int):
            raise NeedsFractions("only whole powers are symbolic")
        result = self.constant(Fraction(1))
        for _ in range(abs(exponent)):
            result = result * self
        return result if exponent >= 0 else result.reciprocal()

    def __abs__(self) -> Any:
        return self if self >= 0 else -self

    def __ge__(self, other: Any) -> Any:
        return self._with(other, lambda number: (self - number).has_sign(Sign.NOT_NEGATIVE))

    def __gt__(self, other: Any) -> Any:
        return self._with(other, lambda number: (self - number).has_sign(Sign.POSITIVE))

    def __le__(self, other: Any) -> Any:
        return self._with(other, lambda number: number >= self)

    def __lt__(self, other: Any) -> Any:
        return self._with(other, lambda number: number > self)

    def __eq__(self, other: Any) -> Any:
        return self._with(other, lambda number: (self - number).has_sign(Sign.ZERO))

    def __bool__(self) -> bool:
        return not self.has_sign(Sign.ZERO)

    def __hash__(self) -> int:
        # Whether two symbols are equal depends on the path, which no hash can reflect.
        raise NeedsFractions("symbols cannot be keys or members of a set")

    def __float__(self) -> float:
        raise NeedsFractions("a symbol has no numerical value")

    def __repr__(self) -> str:
        return "<symbol>"
