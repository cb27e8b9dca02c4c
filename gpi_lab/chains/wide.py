"""Numbers with float64's precision and no limit on their range.

A queue of 5,000 places can be 1e-400 times as often at one end as at the other, and what passes
through there still decides the shares of the rest. A wide number is stored as a complex one: its
real part times 2^256 to the power of its imaginary part.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import helper, kernel

Wide: TypeAlias = NDArray[np.complex128]

ZERO, ONE = complex(0, -math.inf), complex(1, 0)
# What `narrowed` gives for anything larger. Sums of such numbers are still finite.
HUGE = 1e300
_UNIT, _LOW, _HIGH = 2.0**256, 2.0**-128, 2.0**128
_LOG_UNIT = math.log(_UNIT)


@helper
def wide(mantissa: float, exponent: float) -> complex:
    """The number, with its mantissa brought near 1."""
    if _LOW <= abs(mantissa) < _HIGH:
        return complex(mantissa, exponent)
    if mantissa == 0:
        return ZERO
    while abs(mantissa) < _LOW:
        mantissa, exponent = mantissa * _UNIT, exponent - 1
    while _HIGH <= abs(mantissa) < math.inf:
        mantissa, exponent = mantissa / _UNIT, exponent + 1
    return complex(mantissa, exponent)


@helper
def times(a: complex, b: complex) -> complex:
    return wide(a.real * b.real, a.imag + b.imag)


@helper
def over(a: complex, b: complex) -> complex:
    return wide(a.real / b.real, a.imag - b.imag)


@helper
def plus(a: complex, b: complex) -> complex:
    if a.imag == b.imag:
        return wide(a.real + b.real, a.imag)
    if a.imag < b.imag:
        a, b = b, a
    return wide(a.real + b.real / _UNIT, a.imag) if a.imag - b.imag == 1 else a


@helper
def narrow(a: complex) -> float:
    if a.imag == 0:
        return a.real
    number = math.ldexp(a.real, 256 * int(min(max(a.imag, -8.0), 8.0)))
    return min(max(number, -HUGE), HUGE)


@kernel
def widened(numbers: Any) -> Any:
    out = np.empty(len(numbers), np.complex128)
    for i in range(len(out)):
        out[i] = wide(numbers[i], 0.0)
    return out


@kernel
def narrowed(numbers: Any) -> Any:
    out = np.empty(len(numbers))
    for i in range(len(out)):
        out[i] = narrow(numbers[i])
    return out


@kernel
def shares_within(weights: Any, classes: Any) -> Any:
    """Each weight over the sum of its class, as a float."""
    totals, out = np.full(classes.max() + 1, ZERO), np.empty(len(weights))
    for i in range(len(out)):
        totals[classes[i]] = plus(totals[classes[i]], weights[i])
    for i in range(len(out)):
        out[i] = narrow(over(weights[i], totals[classes[i]]))
    return out


@kernel(allocates=False)
def ratio_of_sums(weights: Any, above: Any, below: Any) -> float:
    """(weights · above) / (weights · below)."""
    top = bottom = ZERO
    for i in range(len(weights)):
        top = plus(top, times(weights[i], wide(above[i], 0.0)))
        bottom = plus(bottom, times(weights[i], wide(below[i], 0.0)))
    return narrow(over(top, bottom))


def log_ratios(a: Wide, b: Wide) -> Floats:
    """log(a / b), for positive numbers."""
    return np.log(a.real / b.real) + (a.imag - b.imag) * _LOG_UNIT


@kernel
def times_exp(numbers: Any, logs: Any) -> Any:
    out = np.empty_like(numbers)
    for i in range(len(out)):
        exponent = np.rint(logs[i] / _LOG_UNIT)
        out[i] = times(numbers[i], wide(math.exp(logs[i] - exponent * _LOG_UNIT), exponent))
    return out
