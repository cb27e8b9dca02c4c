"""Columns of Q on demand from a sparse LU, the most recently used kept within a memory budget."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpi_lab.bellman.gather import picked_rows, policy_chain
from gpi_lab.linear.lu import Plan, plan_elimination
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.corrections import READS
from gpi_lab.resolvent.factors import ColumnFactors
from gpi_lab.runtime.memory import available_bytes, format_bytes

_DEFAULT_BUDGET = 1 << 30

# Costs, in multiplications at the speed of a matrix product.
_PER_FACTORISATION, _PER_ORDERED_STATE, _PER_OPERATION = 4e7, 1e5, 10.0
_PER_SOLVE, _PER_FACTOR_ENTRY = 1e6, 50.0
_PER_CORRECTED_ENTRY, _PER_COPIED_STATE = 10.0, 1e4


class CachedQ(Columns):
    """Factorises I - γP, and again once the corrections cost more than that or outgrow the budget.

    The budget, in bytes, covers the cached columns and the corrections. The factors come on top.
    If `plan_lasts`, the plan holds for every policy, and no other is made.
    """

    name = "cached"

    def __init__(
        self,
        rows: Rows,
        policy: Ints,
        budget: float | None = None,
        plan: Plan | None = None,
        plan_lasts: bool = False,
    ) -> None:
        n = rows.n_states
        if budget is None:
            budget = max(min(_DEFAULT_BUDGET, available_bytes() / 4), 16 * n)
        room = int(min(budget, available_bytes() / 2) // (8 * n))
        if room < 2:
            raise MemoryError(
                f"Cached columns need at least {format_bytes(16 * n)} for this model, but have "
                f"{format_bytes(min(budget, available_bytes() / 2))}. Allow more memory."
            )
        self._plan: Plan | None = plan or plan_elimination(policy_chain(rows, policy))
        self._plan_lasts = plan_lasts
        n_corrections = min(_break_even(rows, self._plan, plan_lasts), room // 2)
        super().__init__(rows, policy, min(room - n_corrections, n), n_corrections)
        self._owners = np.full(len(self._store), -1)
        self._misses, self._factorisations = 0, 0

    @staticmethod
    def least_sweep_cost(rows: Rows) -> float:
        """What `sweep_cost` would be if the factors had no fill at all."""
        return _switches_per_sweep(rows) * (_PER_SOLVE + 4 * _PER_FACTOR_ENTRY * rows.n_states)

    @staticmethod
    def sweep_cost(rows: Rows, plan: Plan) -> float:
        """Multiplications in a sweep, which takes at least one factorisation."""
        upkeep = _break_even(rows, plan) * _correction_cost(rows)
        per_switch = _PER_SOLVE + _PER_FACTOR_ENTRY * plan.entries + upkeep
        return max(_switches_per_sweep(rows) * per_switch, _factorisation_cost(rows, plan))

    def report(self) -> dict[str, Any]:
        hits = int(self._counts[READS]) - self._misses
        counts = {"hits": hits, "misses": self._misses}
        return counts | {"refactorisations": self._factorisations - 1} | super().report()

    def _compute(self) -> Iterator[None]:
        chain = picked_rows(self._chosen_rows(), self.pairs)
        plan = self._plan or plan_elimination(chain)
        self._plan = plan if self._plan_lasts else None
        vars(self).pop("_factors", None)  # Free the old ones first.
        self._factors = ColumnFactors(chain, plan)
        self._factorisations += 1
        self._slots[:], self._owners[:], self._last_reads[:] = -1, -1, 0
        yield

    def _stored_product(self, vector: Floats) -> Floats:
        return self._factors.solve(vector)

    def _load(self, state: int) -> None:
        slot = np.argmin(self._last_reads)
        if self._owners[slot] >= 0:
            self._slots[self._owners[slot]] = -1
        self._factors.write_column(state, self._store[slot])
        self._slots[state], self._owners[slot] = slot, state
        self._misses += 1


def _switches_per_sweep(rows: Rows) -> float:
    """Half of the states, unless fewer have a choice."""
    return min(rows.n_states / 2, int(np.count_nonzero(np.diff(rows.state_ptr) > 1)))


def _factorisation_cost(rows: Rows, plan: Plan, ordered: bool = False) -> float:
    ordering = (_PER_COPIED_STATE if ordered else _PER_ORDERED_STATE) * rows.n_states
    return _PER_FACTORISATION + ordering + _PER_OPERATION * plan.operations


def _correction_cost(rows: Rows) -> float:
    return _PER_CORRECTED_ENTRY * (rows.n_states + 4 * len(rows.probs) / len(rows.rewards) + 50)


def _break_even(rows: Rows, plan: Plan, ordered: bool = False) -> int:
    """The switches after which passing columns through them has cost as much as a factorisation."""
    return math.ceil(
        math.sqrt(2 * _factorisation_cost(rows, plan, ordered) / _correction_cost(rows))
    )
