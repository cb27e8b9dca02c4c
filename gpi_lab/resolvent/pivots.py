"""What one switch does to the advantage of every pair: a pivot of the simplex method.

A switch adds its advantage times q to the values, where q is the state's column of the new Q. So
it adds its advantage times γ P(pair) · q - q[state of pair] to each pair's advantage, whatever the
rewards are.
"""

from typing import Any

import numpy as np

from gpi_lab.bellman.gather import policy_chain
from gpi_lab.linear.lu import FillError, plan_elimination
from gpi_lab.model.rows import Floats, Ints, Rows, frozen
from gpi_lab.resolvent.cached import CachedQ
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.dense import DenseQ
from gpi_lab.resolvent.iterated import IteratedQ
from gpi_lab.resolvent.pointers import at, long_dot
from gpi_lab.resolvent.protocol import Effects, Pivots, finish
from gpi_lab.resolvent.switching import expect, table_of
from gpi_lab.resolvent.tableau import Tableau
from gpi_lab.runtime.jit import kernel
from gpi_lab.runtime.memory import available_bytes

# With this share of all possible transitions, a pass over them costs more than a tableau's update.
_DENSE_SHARE = 1 / 16
# Up to here the whole of Q is cheaper than planning a sparse LU, and from here on it is too large.
_SMALL, _LARGE = 500, 4000
# Iterating for a column takes about this many passes over the policy's rows, where factors fill in.
_PASSES_PER_COLUMN = 100


class ColumnPivots:
    """Takes a column of Q, and passes over the model's rows with it."""

    patience = 256

    def __init__(self, columns: Columns, start: Floats) -> None:
        finish(columns.prepare())
        self._columns, self._start = columns, frozen(start)
        self._changes = np.empty(len(columns.rows.rewards))
        self.pairs = columns.pairs

    def times_q(self, vector: Floats) -> Floats:
        return self._columns.times_q(vector)

    def switch(self, state: int, pair: int) -> Effects:
        self._columns.switch(state, pair)
        column, arrays = self._columns.last_switched_column(), self._columns.rows.arrays
        visits = _spread(arrays, self.pairs, column, self._start, self._changes)
        self._changes[pair] = -1
        return Effects(self._changes, visits, column[state])


def hold_pivots(rows: Rows, policy: Ints, start: Floats) -> Pivots:
    """The way that makes a long series of switches cheapest. `start` weighs the states."""
    n, n_pairs = rows.n_states, len(rows.rewards)
    is_dense = len(rows.probs) >= _DENSE_SHARE * n * n_pairs
    if is_dense and Tableau.bytes_needed(rows) < available_bytes() / 2:
        return Tableau(rows, policy, start)
    return ColumnPivots(hold_columns(rows, policy), start)


def hold_columns(rows: Rows, policy: Ints) -> Columns:
    """A way that serves any model, however its factors would fill in. It is not yet prepared."""
    n = rows.n_states
    if n <= _SMALL:
        return DenseQ(rows, policy)
    chain = policy_chain(rows, policy)
    # Factors that stay sparse for all actions at once stay so wherever the switches lead.
    try:
        plan = plan_elimination(_all_actions(rows), _PASSES_PER_COLUMN * max(len(chain.probs), n))
    except FillError:
        return DenseQ(rows, policy) if n <= _LARGE else IteratedQ(rows, policy)
    return CachedQ(rows, policy, plan=plan, plan_lasts=True)


def _all_actions(rows: Rows) -> Rows:
    """A chain with a move wherever some action has one."""
    merged = rows._replace(indptr=rows.indptr[rows.state_ptr], rewards=np.zeros(rows.n_states))
    moves = merged.matrix().copy()
    moves.sum_duplicates()
    return Rows.of_chain(moves, merged.rewards, rows.discount)


@kernel(allocates=False)
def _spread(arrays: Any, pairs: Ints, column: Floats, start: Floats, out: Floats) -> float:
    """Write γ P · column - column for each pair, or 0 if it is chosen. Returns start · column."""
    n, state_ptr = len(column), arrays[0]
    table, vector = table_of(arrays, n), at(column, 0)
    for state in range(n):
        for pair in range(state_ptr[state], state_ptr[state + 1]):
            chosen = pair == pairs[state]
            out[pair] = 0.0 if chosen else expect(table, pair, vector) - column[state]
    return long_dot(at(start, 0), vector, n)
