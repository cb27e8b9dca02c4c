"""Fractions that never turn into floats while a claim is being evaluated."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from math import gcd
from typing import Any

import numpy as np

# From here on, every float is a whole number, including those that were rounded.
LARGEST_EXACT_FLOAT = 2**53
_SIGNALS: ContextVar[list[Signal] | None] = ContextVar("signals", default=None)


class Signal(Exception):
    """A message from within a claim to whatever evaluates it, which no `except` can swallow."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        if (raised := _SIGNALS.get()) is not None:
            raised.append(self)


class Rounded(Signal, TypeError):
    """A float that may have been rounded got into a claim."""


@contextmanager
def evaluating() -> Iterator[None]:
    """Run a claim. If a signal was raised in it, that is how it ends."""
    raised: list[Signal] = []
    token = _SIGNALS.set(raised)
    try:
        yield
    finally:
        _SIGNALS.reset(token)
        if raised:
            raise raised[0]


def is_whole(value: Any) -> bool:
    return (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and abs(float(value)) < LARGEST_EXACT_FLOAT
    )


def unrounded(value: Any) -> Any:
    """Return a whole float as an integer. Within a claim, refuse any other float."""
    if is_whole(value):
        return int(value)
    if isinstance(value, float | np.floating) and _SIGNALS.get() is not None:
        raise Rounded(
            f"The float {value} got into the claim, and it may have been rounded. Write "
            "Fraction(1, 3) rather than 1 / 3, and give NumPy arrays dtype=object."
        )
    return int(value) if isinstance(value, np.integer) else value


def _reduced(top: int, bottom: int) -> Exact:
    if not bottom:
        raise ZeroDivisionError("division by zero")
    # Fraction's own constructor would take most of a claim's time.
    common, result = gcd(top, bottom) * (1 if bottom > 0 else -1), object.__new__(Exact)
    result._numerator, result._denominator = top // common, bottom // common  # type: ignore[attr-defined]
    return result


def _arithmetic(name: str, formula: Callable[[int, int, int, int], Any] | None = None) -> Any:
    inherited = getattr(Fraction, name)

    def method(self: Any, other: Any) -> Any:
        if formula and type(other) is Exact:
            return formula(self._numerator, self._denominator, other._numerator, other._denominator)  # type: ignore[attr-defined]
        other = unrounded(other)
        if formula and isinstance(other, int | Fraction):
            return formula(self._numerator, self._denominator, other.numerator, other.denominator)
        if isinstance(other, np.ndarray):  # Otherwise NumPy may convert this number to a float.
            return getattr(np.array(self, dtype=object), name)(other)
        return exact(inherited(self, other))

    return method


def _comparison(name: str) -> Any:
    compare = getattr(operator, name)

    def method(self: Any, other: Any) -> Any:
        # An infinity is not rounded, and is the usual start of a search for an extreme.
        if not (isinstance(other, float) and np.isinf(other)):
            other = unrounded(other)
        if type(other) in (Exact, int):
            return compare(self._numerator * other.denominator, other.numerator * self._denominator)
        return getattr(Fraction, f"__{name}__")(self, other)

    return method


class Exact(Fraction):
    """A fraction that takes whole floats as exact, and within a claim refuses all others."""

    __slots__ = ()
    __hash__ = Fraction.__hash__

    __add__ = __radd__ = _arithmetic("__add__", lambda a, b, c, d: _reduced(a * d + c * b, b * d))
    __mul__ = __rmul__ = _arithmetic("__mul__", lambda a, b, c, d: _reduced(a * c, b * d))
    __sub__ = _arithmetic("__sub__", lambda a, b, c, d: _reduced(a * d - c * b, b * d))
    __rsub__ = _arithmetic("__rsub__", lambda a, b, c, d: _reduced(c * b - a * d, b * d))
    __truediv__ = _arithmetic("__truediv__", lambda a, b, c, d: _reduced(a * d, b * c))
    __rtruediv__ = _arithmetic("__rtruediv__", lambda a, b, c, d: _reduced(c * b, d * a))
    __pow__, __rpow__ = _arithmetic("__pow__"), _arithmetic("__rpow__")
    __mod__, __rmod__ = _arithmetic("__mod__"), _arithmetic("__rmod__")
    __eq__, __lt__, __le__ = _comparison("eq"), _comparison("lt"), _comparison("le")
    __gt__, __ge__ = _comparison("gt"), _comparison("ge")

    def __neg__(self) -> Exact:
        return _reduced(-self.numerator, self.denominator)

    def __pos__(self) -> Exact:
        return self

    def __abs__(self) -> Exact:
        return _reduced(abs(self.numerator), self.denominator)

    def __float__(self) -> float:
        if _SIGNALS.get() is not None:
            raise Rounded(
                f"The claim turns {self} into a float, whose arithmetic rounds. Keep to fractions, "
                "and give NumPy arrays dtype=object."
            )
        return self.numerator / self.denominator

    def __repr__(self) -> str:
        return f"Fraction({self.numerator}, {self.denominator})"


def exact(value: Any) -> Any:
    """Return a rational number or a whole float as an `Exact`, and anything else as it is."""
    if type(value) is Exact:
        return value
    value = unrounded(value)
    return (
        _reduced(value.numerator, value.denominator) if isinstance(value, int | Fraction) else value
    )
