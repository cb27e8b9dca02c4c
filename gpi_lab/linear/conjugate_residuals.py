"""Combine approximate solves so that the residual is least: generalised conjugate residuals.

Unlike scipy's Krylov solvers, this stops on the max norm, as the error bound does, and allows the
approximation to vary from step to step, as a K-cycle does.

References:
    Eisenstat, Elman and Schultz, "Variational Iterative Methods for Nonsymmetric Systems of Linear
    Equations", SIAM Journal on Numerical Analysis 20, 1983.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import kernel

# Takes a residual. Writes an approximate solution, and that solution's exact image.
Approximation = Callable[[Floats, Floats, Floats], None]


@kernel(allocates=False, fastmath={"reassoc", "contract"})
def _step(images: Any, step: int, residual: Any, table: Any, goal: float) -> tuple[int, float]:
    """Make image `step` orthogonal to the earlier ones, and take it out of the residual.

    Row `step` of `table` gets the multiples taken of those, the step's length and its square norm.
    Return the number of entries still beyond `goal`, and the residual's square norm.
    """
    image = images[step]
    for j in range(step):
        other, overlap = images[j], 0.0
        for i in range(len(image)):
            overlap += other[i] * image[i]
        table[step, j] = overlap = overlap / table[j, -1]
        for i in range(len(image)):
            image[i] -= overlap * other[i]
    square, along = 1e-300, 0.0
    for i in range(len(image)):
        square += image[i] * image[i]
        along += image[i] * residual[i]
    length = along / square
    table[step, step], table[step, -1] = length, square
    beyond, left = 0, 0.0
    for i in range(len(image)):
        residual[i] -= length * image[i]
        beyond += abs(residual[i]) > goal
        left += residual[i] * residual[i]
    return beyond, left


@kernel(allocates=False, fastmath={"contract"})
def _combine(directions: Any, steps: int, table: Any, x: Any) -> None:
    for step in range(steps - 1, -1, -1):
        for later in range(step + 1, steps):
            table[step, step] -= table[later, step] * table[later, later]
        direction, length = directions[step], table[step, step]
        for i in range(len(x)):
            x[i] += length * direction[i]


def minimise_residual(
    approximate: Approximation, residual: Floats, x: Floats, space: Floats, goal: float
) -> tuple[bool, float]:
    """Improve x and its residual in place, by as many steps as `space` has room for.

    Return whether no entry of the residual is beyond `goal`, and its 2-norm.
    """
    directions, images = space
    table = np.empty((len(images), len(images) + 1))
    for step in range(len(images)):
        approximate(residual, directions[step], images[step])
        beyond, square = _step(images, step, residual, table, goal)
        if not beyond:
            break
    _combine(directions, step + 1, table, x)
    return not beyond, square**0.5
