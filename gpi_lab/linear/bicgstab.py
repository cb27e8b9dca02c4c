"""BiCGSTAB on the fixed point of a backward and a forward Gauss-Seidel sweep.

Its residual is the change that one such pair of sweeps would make, which bounds the true one.

It is kept beside SciPy's because it wins on each family that needs it, even when that has PyAMG's
sweeps: its rows are padded, its vector steps fused, and it can give up. See docs/performance.md.

References:
    Van der Vorst, "Bi-CGSTAB: A Fast and Smoothly Converging Variant of Bi-CG for the Solution of
    Nonsymmetric Linear Systems", SIAM Journal on Scientific and Statistical Computing 13, 1992.
"""

from typing import Any

import numpy as np

from gpi_lab.linear.system import System
from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import kernel

_ZEROS = np.empty(0)
_FAST = {"reassoc", "contract"}


@kernel(allocates=False, fastmath=_FAST)
def _subtract_from(source: Any, image: Any, other: Any) -> tuple[float, float]:
    """image = source - image. Return its products with `other` and with itself."""
    along = square = 0.0
    for i in range(len(image)):
        image[i] = source[i] - image[i]
        along += other[i] * image[i]
        square += image[i] * image[i]
    return along, square


@kernel(allocates=False, fastmath=_FAST)
def _advance(
    length: float, direction: Any, image: Any, x: Any, residual: Any, shadow: Any
) -> tuple[float, float]:
    """Step x and its residual. Return the residual's products with `shadow` and with itself."""
    for i in range(len(x)):
        x[i] += length * direction[i]
    along = square = 0.0
    for i in range(len(x)):
        residual[i] -= length * image[i]
        along += shadow[i] * residual[i]
        square += residual[i] * residual[i]
    return along, square


@kernel(allocates=False, fastmath=_FAST)
def _redirect(beta: float, omega: float, residual: Any, image: Any, direction: Any) -> None:
    for i in range(len(direction)):
        direction[i] = residual[i] + beta * (direction[i] - omega * image[i])


class BiCGSTAB:
    """Solves x = right + Wx, a step at a time. The answer so far is `x + residual`."""

    def __init__(self, system: System, right: Floats, space: Floats) -> None:
        self.system = system
        self.x, self.residual, self.shadow, self.direction, self.first, self.second = space[:6]
        self.x.fill(0)
        self.residual.fill(0)
        self._sweep_twice(right, self.residual)
        self.shadow[:] = self.direction[:] = self.residual
        self.rho = float(np.einsum("i,i", self.residual, self.residual))

    def step(self) -> bool:
        """Make four sweeps' worth of progress. False on a breakdown."""
        along, _ = self._apply(self.direction, self.first, self.shadow)
        if not (along and self.rho):
            return False
        alpha = self.rho / along
        _, square = _advance(alpha, self.direction, self.first, self.x, self.residual, self.shadow)
        along, image_square = self._apply(self.residual, self.second, self.residual)
        if not (along and image_square):
            return False
        omega = along / image_square
        # Sleijpen and van der Vorst's remedy for the tiny steps that a rotating flow causes.
        omega *= max(1.0, 0.7 * (square * image_square) ** 0.5 / abs(along))
        rho, _ = _advance(omega, self.residual, self.second, self.x, self.residual, self.shadow)
        _redirect(rho / self.rho * alpha / omega, omega, self.residual, self.first, self.direction)
        self.rho = rho
        return True

    def _apply(self, source: Floats, image: Floats, other: Floats) -> tuple[float, float]:
        image[:] = source
        self._sweep_twice(_ZEROS, image)
        return _subtract_from(source, image, other)

    def _sweep_twice(self, right: Floats, x: Floats) -> None:
        self.system.sweep(right, x, 2, backwards=True)
