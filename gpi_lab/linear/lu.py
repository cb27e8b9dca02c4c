"""A sparse LU of I - γP whose size is known before any of it is computed."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs.hubs import find_hubs, undirected
from gpi_lab.linear.ordering import elimination_order, separator_size
from gpi_lab.linear.superlu import Triangles, factorised, triangles_of
from gpi_lab.model.rows import Floats, Ints, Rows, as_indices
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.memory import available_bytes, format_bytes
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread
from gpi_lab.runtime.work import tally
from gpi_lab.runtime.worker import in_worker

# SuperLU's values, indices and slack while it grows its arrays.
BYTES_PER_ENTRY = 24
_MOST_ENTRIES = 100_000_000
# SuperLU takes about half a second for so many operations, and an entry costs it as much as these.
_QUICK_OPERATIONS, _OPERATIONS_PER_ENTRY = 1.5e9, 100
# For each state: factors that cost less than looking for a better order would.
_FAIR_ENTRIES, _FAIR_OPERATIONS = 100, 30_000
_1 = u64(1)


class FillError(MemoryError):
    """The factors would hold at least `entries` numbers, which is more than allowed."""

    def __init__(self, entries: float) -> None:
        size = format_bytes(entries * BYTES_PER_ENTRY)
        super().__init__(f"A sparse LU of this model would take at least {size}.")
        self.entries = entries


class Plan(NamedTuple):
    """An order of elimination, with upper bounds on the factors' entries and on the arithmetic."""

    order: Ints
    entries: float
    operations: float


class Factors:
    """Solves with I - γP. It is an M-matrix, so the factorisation needs no pivoting."""

    def __init__(self, chain: Rows, plan: Plan) -> None:
        self.plan = plan
        moves = chain.matrix()[plan.order][:, plan.order]
        system = sp.eye_array(chain.n_states, format="csr") - chain.discount * moves
        self._lu: Any = None
        if plan.operations + _OPERATIONS_PER_ENTRY * plan.entries > _QUICK_OPERATIONS:
            self._adopt(in_worker(True, triangles_of, system))
        else:
            self._lu = factorised(system)

    def solve(self, right: Floats) -> Floats:
        """Q times `right`."""
        result = np.empty_like(right, dtype=float)
        if self._lu is None:
            self._work[self._places] = right
            self._substitute(0, 0.0, result)
        else:
            result[self.plan.order] = self._lu.solve(right[self.plan.order], "T")
        tally.check(self.plan.entries)
        return result

    def _adopt(self, triangles: Triangles) -> None:
        """Go on with plain arrays, in place of SuperLU's object."""
        order, self._lu = self.plan.order, None
        self._triangles = [
            (as_indices(indptr), as_indices(indices), entries)
            for indptr, indices, entries in (triangles.upper, triangles.lower)
        ]
        self._places, self._states = np.empty_like(order), np.empty_like(order)
        self._places[order], self._states[triangles.row_ranks] = triangles.column_ranks, order
        self._work = np.zeros(len(order))

    def _substitute(self, first: int, negligible: float, out: Floats) -> None:
        _solve_triangles(*self._triangles, first, negligible, self._states, self._work, out)


def plan_elimination(chain: Rows, most_entries: float | None = None) -> Plan:
    """Order the states for little fill and count it, or raise `FillError`."""
    allowed, graph = _entries_allowed(most_entries), undirected(chain)
    is_hub = find_hubs(graph)  # They go last.
    rest = np.flatnonzero(~is_hub)
    inner = graph[rest][:, rest] if is_hub.any() else graph
    # An expander has no small separator, and even looking for one takes long.
    separator = separator_size(inner)
    if separator**2 > allowed:
        raise FillError(separator**2)
    order = np.concatenate([rest[elimination_order(inner)], np.flatnonzero(is_hub)])
    plan = _counted(graph, order, allowed)
    if plan.entries > allowed:
        raise FillError(plan.entries)
    return plan


def factorize(chain: Rows, order: Ints | None = None) -> Factors:
    """The factors of I - γP for a chain, or `FillError` at once if they would not fit.

    Finding an order can take longer than factorising. So this one is used, or else the states' own,
    unless it fills in much.
    """
    n = chain.n_states
    allowed = _entries_allowed(min(_FAIR_ENTRIES * n, _MOST_ENTRIES))
    plan = _counted(undirected(chain), np.arange(n) if order is None else order, allowed)
    is_fair = plan.entries <= allowed and plan.operations <= _FAIR_OPERATIONS * n
    return Factors(chain, plan if is_fair else plan_elimination(chain))


def _entries_allowed(most: float | None) -> float:
    return min(available_bytes() / 2 / BYTES_PER_ENTRY, most or _MOST_ENTRIES)


def _counted(graph: sp.csr_array, order: Ints, allowed: float) -> Plan:
    arguments = graph.indptr, graph.indices, order, float(allowed)
    return Plan(order, *on_thread(graph.nnz > MANY_ENTRIES, _count_fill, *arguments))


@kernel(allocates=False, fastmath={"contract", "reassoc"})
def _solve_triangles(
    upper: Any, lower: Any, first: int, negligible: float, states: Ints, x: Floats, out: Floats
) -> None:
    """Solve UᵀLᵀ out = x, where x is 0 before `first`. Numbers up to `negligible` count as 0."""
    n = len(x)
    indptr, indices, entries = upper
    for row in range(u64(first), u64(n)):
        if not abs(x[row]) <= negligible:
            x[row] = solved = x[row] / entries[indptr[row]]
            for k in range(indptr[row] + _1, u64(indptr[row + _1])):
                x[indices[k]] -= entries[k] * solved
    indptr, indices, entries = lower
    for count in range(n):
        row = u64(n - 1 - count)
        total, x[row] = x[row], 0.0  # So the diagonal adds nothing, wherever it is stored.
        for k in range(u64(indptr[row]), u64(indptr[row + _1])):
            total -= entries[k] * x[indices[k]]
        x[row] = out[states[row]] = 0.0 if abs(total) <= negligible else total


@kernel
def _count_fill(indptr: Any, indices: Any, order: Any, allowed: float) -> tuple[float, float]:
    """Entries of L and U, and operations, from the elimination tree. Stops beyond `allowed`."""
    n = len(order)
    rank, parent = np.empty(n, np.int64), np.empty(n, np.int64)
    visited, counts = np.empty(n, np.int64), np.zeros(n, np.int64)
    for row in range(n):
        rank[order[row]] = row
    entries, operations = float(n), 0.0
    for row in range(n):
        parent[row], visited[row] = -1, row
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = rank[indices[k]]
            while column < row and visited[column] != row:
                if parent[column] < 0:
                    parent[column] = row
                visited[column] = row
                counts[column] += 1
                entries += 2
                operations += 4 * counts[column]
                column = parent[column]
        if entries > allowed:
            break
    return entries, operations
