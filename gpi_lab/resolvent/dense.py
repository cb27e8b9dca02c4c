"""The whole of Q, with the updates of a block of switches applied as one matrix product."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.resolvent.blas import multiplying
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.corrections import PENDING
from gpi_lab.resolvent.matrices import eliminate_panel, inversion_space, panel_width
from gpi_lab.resolvent.pointers import at, blas_add_product, clear
from gpi_lab.resolvent.switching import correct, expect, table_of
from gpi_lab.runtime.jit import kernel

_PRODUCTS_PER_CALL = 4e9
# Reading a row through its indices costs this many times as much, per entry, as a matrix product.
_GATHER_COST = 16
_TOUCH_COST = 64


class DenseQ(Columns):
    """Stores every column of Q."""

    name = "dense"

    def __init__(self, rows: Rows, policy: Ints) -> None:
        n = rows.n_states
        super().__init__(rows, policy, n, _block_size(n))
        self._slots = np.arange(n)

    @staticmethod
    def bytes_needed(n: int) -> int:
        return 8 * n * (n + 4 * _block_size(n))

    @staticmethod
    def sweep_cost(n: int) -> float:
        """Multiplications in a sweep that switches half of the states, and in computing Q."""
        return 1.5 * float(n) ** 3

    def _compute(self) -> Iterator[None]:
        n = len(self.pairs)
        # New arrays, since a call that Ctrl-C abandoned may still write to the old ones.
        self._store, self._corrections = map(np.empty_like, (self._store, self._corrections))
        self._space = np.empty(max(inversion_space(n), 2 * n * _block_size(n)))
        # Touching a new page costs far more than writing to it.
        multiplying(0, _TOUCH_COST * n * n, _write_system, self._arrays, self.pairs, self._store)
        width = panel_width(n)
        stride = width * int(_PRODUCTS_PER_CALL / (width * n * n) + 1)
        for first in range(0, n, stride):
            last = min(first + stride, n)
            cost = (last - first) * n * n
            multiplying(n, cost, _eliminate, self._store, first, last, width, self._space)
            yield

    def _stored_product(self, vector: Floats) -> Floats:
        # Not numpy's BLAS: its threads would spin on the cores that the kernels' BLAS needs.
        return np.einsum("s,st->t", vector, self._store)

    def _load(self, state: int) -> None:
        raise AssertionError("No column is ever missing.")

    def _absorb(self) -> Iterator[None]:
        n_pending, self._counts[PENDING] = self._counts[PENDING], 0
        n, changes = len(self.pairs), (self._corrections, self._swaps, n_pending)
        self._sound = False
        multiplying(n, n_pending * n * n, _update, self._arrays, self._store, *changes, self._space)
        self._sound = True
        yield


def _block_size(n: int) -> int:
    """Larger blocks speed the matrix product up, but each column has to pass through them."""
    return min(max(n // 24, 32), 128)


@kernel(allocates=False)
def _write_system(arrays: Any, pairs: Ints, out: Floats) -> None:
    """Write the transpose of I - γP, whose inverse has Q's columns as its rows."""
    _, indptr, indices, probs, _, discount = arrays
    n, system = len(pairs), at(out, 0)
    clear(system, n * n)
    for state in range(n):
        for k in range(indptr[pairs[state]], indptr[pairs[state] + 1]):
            system[indices[k] * n + state] = -discount * probs[k]
        system[state * n + state] += 1.0


@kernel(allocates=False)
def _eliminate(matrix: Floats, start: int, stop: int, width: int, space: Floats) -> None:
    for first in range(start, stop, width):
        eliminate_panel(at(matrix, 0), len(matrix), first, min(width, stop - first), at(space, 0))


@kernel(allocates=False)
def _update(
    arrays: Any, store: Floats, corrections: Floats, swaps: Ints, count: int, space: Floats
) -> None:
    """Q += U W Q, where W has each switch's change of row and U its correction, carried forward."""
    _, indptr, indices, probs, _, discount = arrays
    n = len(store)
    table, columns = table_of(arrays, n), at(store, 0)
    entries = 0.0
    for k in range(count):
        row = at(corrections, k * n)
        correct(table, row, n, at(row, n), at(swaps, 2 * k + 2), count - k - 1)
        entries += indptr[swaps[2 * k] + 1] - indptr[swaps[2 * k]]
    products, changes = at(space, 0), at(space, n * count)
    if 2 * _GATHER_COST * entries < n * count:
        for state in range(n):
            column = at(columns, state * n)
            for k in range(count):
                new, old = swaps[2 * k + 1], swaps[2 * k]
                products[state * count + k] = expect(table, new, column) - expect(
                    table, old, column
                )
    else:
        clear(products, 2 * n * count)
        for k in range(2 * count):
            weight = discount if k % 2 else -discount
            for place in range(indptr[swaps[k]], indptr[swaps[k] + 1]):
                changes[indices[place] * count + k // 2] += weight * probs[place]
        blas_add_product(products, columns, changes, n, n, count)
    blas_add_product(columns, products, at(corrections, 0), n, count, n)
