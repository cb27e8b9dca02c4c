"""Products and inverses of packed row-major matrices, from 2 by 2 up, for use in kernels.

Every matrix inverted here is I minus a substochastic matrix, or the transpose of one. Elimination
on those is stable without pivoting.
"""

from gpi_lab.resolvent.pointers import (
    Pointer,
    add_scaled,
    at,
    blas_add_product,
    clear,
    copy,
)
from gpi_lab.runtime.jit import helper

MAX_PANEL = 64
_SMALL_PRODUCT = 400  # Multiplications below which calling BLAS costs more than it saves.
_SMALL_INVERSE = 20


@helper
def add_product(
    target: Pointer, left: Pointer, right: Pointer, rows: int, inner: int, columns: int
) -> None:
    """target += left @ right"""
    if rows * inner * columns > _SMALL_PRODUCT:
        blas_add_product(target, left, right, rows, inner, columns)
        return
    for i in range(rows):
        for k in range(inner):
            add_scaled(
                at(target, i * columns), at(right, k * columns), left[i * inner + k], columns
            )


@helper
def _invert_small(matrix: Pointer, size: int) -> None:
    """Gauss-Jordan elimination in place."""
    for k in range(size):
        pivot_row = at(matrix, k * size)
        scale = 1.0 / pivot_row[k]
        for i in range(size):
            row = at(matrix, i * size)
            factor = -row[k] * scale
            if factor != 0.0 and i != k:
                add_scaled(row, pivot_row, factor, size)
                row[k] = factor
        for j in range(size):
            pivot_row[j] *= scale
        pivot_row[k] = scale


def inversion_space(size: int) -> int:
    """How many numbers of working space an inversion needs."""
    panel = min(size, MAX_PANEL)
    return panel * (2 * size + panel)


@helper
def panel_width(size: int) -> int:
    """How many pivots to eliminate with one matrix product."""
    return 8 if size <= 64 else 16 if size <= 200 else 32 if size <= 600 else MAX_PANEL


@helper
def eliminate_panel(matrix: Pointer, size: int, first: int, width: int, work: Pointer) -> None:
    """Gauss-Jordan elimination of `width` pivots at once. All panels in turn give the inverse."""
    pivots, column, row = work, at(work, width * width), at(work, width * (width + size))
    for i in range(size):
        for k in range(width):
            column[i * width + k] = -matrix[i * size + first + k]
            matrix[i * size + first + k] = 0.0
    for k in range(width * width):
        pivots[k] = -column[first * width + k]
    _invert_small(pivots, width)
    for k in range(width):
        matrix[(first + k) * (size + 1)] = 1.0
    clear(row, width * size)
    blas_add_product(row, pivots, at(matrix, first * size), width, width, size)
    blas_add_product(matrix, column, row, size, width, size)
    copy(at(matrix, first * size), row, width * size)


@helper
def invert(matrix: Pointer, size: int, work: Pointer) -> None:
    """Replace the matrix with its inverse."""
    if size <= _SMALL_INVERSE:
        _invert_small(matrix, size)
        return
    width = panel_width(size)
    first = 0
    while first < size:
        eliminate_panel(matrix, size, first, min(width, size - first), work)
        first += width
