"""Q as the simplex method's tableau, for a model with dense rows.

Entry (s, j) is γ P(j) · q_s - q_s[state of j], for each pair j that is not chosen. A switch then
reads one row of it, where a column of Q would have to pass over all of the model's transitions.
"""

from typing import Any

import numpy as np
import scipy.linalg

from gpi_lab.model.rows import Floats, Ints, Rows, owners_of
from gpi_lab.resolvent.blas import multiplying, threads_for
from gpi_lab.resolvent.pointers import add_scaled, at, copy
from gpi_lab.resolvent.protocol import Effects
from gpi_lab.runtime.jit import kernel

# The rank-one updates of so many switches are applied as one matrix product.
_BLOCK = 48
_LEAST_PATIENCE = 64


class Tableau:
    """`Pivots` with a slot for each pair that is not chosen, and a last one for the start."""

    def __init__(self, rows: Rows, policy: Ints, start: Floats) -> None:
        n, n_pairs = rows.n_states, len(rows.rewards)
        self.pairs: Ints = np.add(rows.state_ptr[:-1], policy, dtype=np.int64)
        self.patience = max(n + 1, _LEAST_PATIENCE)
        self._rows, self._start = rows, start
        self._owners = owners_of(rows.state_ptr)
        self._slot_pairs = np.delete(np.arange(n_pairs), self.pairs)
        self._slots = np.empty(n_pairs, np.int64)
        self._slots[self._slot_pairs] = np.arange(n_pairs - n)
        self._left, self._right = np.empty((_BLOCK, n)), np.empty((_BLOCK, n_pairs - n + 1))
        self._changes = np.empty(n_pairs)
        self._n_pending = 0
        # The factors last until a switch, and the entries until there are new factors.
        self._factors: Any = None
        self._entries: Any = None

    @staticmethod
    def bytes_needed(rows: Rows) -> int:
        return 8 * len(rows.rewards) * (rows.n_states + _BLOCK)

    def times_q(self, vector: Floats) -> Floats:
        with threads_for(len(vector)):
            return scipy.linalg.lu_solve(self._factorised(), vector, 1, check_finite=False)

    def switch(self, state: int, pair: int) -> Effects:
        if self._entries is None:
            self._compute()
        elif self._n_pending == _BLOCK:
            self._absorb()
        slot, old = self._slots[pair], self.pairs[state]
        self._slot_pairs[slot], self._slots[old], self.pairs[state] = old, slot, pair
        visits = _exchange(
            self._entries, self._left, self._right, self._n_pending,
            state, slot, self._slot_pairs, self._changes,
        )  # fmt: skip
        self._changes[pair] = -1
        self._n_pending += 1
        self._factors = None
        return Effects(self._changes, visits, 1 / (1 - self._rows.discount))

    def _equations(self, pairs: Ints, n_spare: int = 0) -> Floats:
        """The rows of I - γP for these pairs, and some rows of zeros after them."""
        out = np.zeros((len(pairs) + n_spare, len(self.pairs)))
        _write_equations(self._rows.arrays, pairs, self._owners, out)
        return out

    def _factorised(self) -> Any:
        if self._factors is None:
            self._entries = None
            transposed = self._equations(self.pairs).T
            n = len(transposed)
            self._factors = multiplying(
                n, n**3 / 3, scipy.linalg.lu_factor, transposed, True, False
            )
        return self._factors

    def _compute(self) -> None:
        sides = self._equations(self._slot_pairs, n_spare=1)
        np.negative(sides, out=sides)
        sides[-1] = self._start
        n, arguments = len(self.pairs), (self._factorised(), sides.T, 0, True, False)
        self._entries = multiplying(n, n * sides.size, scipy.linalg.lu_solve, *arguments).T
        self._n_pending = 0

    def _absorb(self) -> None:
        with threads_for(len(self.pairs)):
            self._entries = scipy.linalg.blas.dgemm(
                1.0, self._left.T, self._right.T, 1.0, self._entries.T, trans_b=1, overwrite_c=1
            ).T
        self._n_pending = 0


@kernel(allocates=False)
def _write_equations(arrays: Any, pairs: Ints, owners: Ints, out: Floats) -> None:
    _, indptr, indices, probs, _, discount = arrays
    for row in range(len(pairs)):
        for k in range(indptr[pairs[row]], indptr[pairs[row] + 1]):
            out[row, indices[k]] = -discount * probs[k]
        out[row, owners[pairs[row]]] += 1.0


@kernel(allocates=False)
def _exchange(
    entries: Floats,
    left: Floats,
    right: Floats,
    count: int,
    state: int,
    slot: int,
    slot_pairs: Ints,
    changes: Floats,
) -> float:
    """Add the update in which the state's pair and the slot's change places, and write its effects.

    The tableau is the transpose of `entries`, plus the outer products of the first `count` rows of
    `left` and `right`. Returns the effect on the start.
    """
    n_slots, n = entries.shape
    by_state, by_slot = at(left, count * n), at(right, count * n_slots)
    copy(by_state, at(entries, slot * n), n)
    for other in range(n_slots):
        by_slot[other] = entries[other, state]
    for k in range(count):
        add_scaled(by_state, at(left, k * n), right[k, slot], n)
        add_scaled(by_slot, at(right, k * n_slots), left[k, state], n_slots)
    scale = -1.0 / by_slot[slot]
    by_state[state] += 1.0
    by_slot[slot] -= 1.0
    for other in range(n_slots):
        by_slot[other] *= scale
    for pair in range(len(changes)):
        changes[pair] = 0.0
    for other in range(n_slots - 1):
        changes[slot_pairs[other]] = by_slot[other]
    changes[slot_pairs[slot]] = -scale
    return by_slot[n_slots - 1]
