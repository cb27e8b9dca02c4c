"""Sums and products for kernels, with exactly what their rounding lost."""

from typing import Any

from numba import types

from gpi_lab.runtime.jit import inlined, intrinsic


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, rounded once. So `fma(a, b, -a * b)` is what the product lost."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and what it lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
