"""Grassmann, Taksar and Heyman's state reduction: an LU of a chain that never subtracts.

Each pivot is the sum of what leaves a state, so every entry is accurate to a few roundings however
weakly the chain's parts are coupled. Unlike `linear.elimination`, it keeps both factors, which the
stationary shares need, and holds them as wide numbers.
"""

import heapq
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.wide import ONE, ZERO, Wide, narrowed, over, plus, times, widened
from gpi_lab.graphs.components import components
from gpi_lab.graphs.hubs import find_hubs, undirected
from gpi_lab.linear.lu import FillError, plan_elimination
from gpi_lab.linear.ordering import separator_size
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.work import tally

# Work is counted in multiplications. So many are not worth avoiding.
_FREE_WORK = 4_000_000
# For each entry: what an order that costs nothing may take, and about what iterating would.
_QUICK_WORK, _FAIR_WORK = 16, 1000
_QUICK_FILL = 4
# On grids, the work is about this many times the cube of `separator_size`.
_WORK_PER_CUBE = 500
_WORK_PER_CALL = 4_000_000


def factorise(
    rows: tuple[Any, Any, Wide], leaks: Wide, room: int, most_work: float = np.inf
) -> tuple[Any, ...] | None:
    """Eliminate the states of these CSR rows in order, unless room or work run out.

    Row i of the factors has its rates to earlier states and then, from `middles[i]`, its chances of
    moving to later ones. Its pivot is 0 if it is the last of a closed class.
    """
    n = len(leaks)
    starts, middles = np.zeros(n + 1, np.int64), np.zeros(n, np.int64)
    factors = starts, middles, np.empty(room, np.uint32), np.empty(room, complex), np.full(n, ZERO)
    scratch = np.full(n, ZERO), np.full(n, ZERO), np.empty(n, np.uint32)
    state = 0
    while 0 <= state < n:
        state, work = _eliminate(*rows, leaks, factors, scratch, state, float(most_work))
        most_work -= work
        tally.check(work)
    return factors if state == n else None


@kernel
def _eliminate(
    indptr: Any,
    indices: Any,
    rates: Any,
    leaks: Any,
    factors: Any,
    scratch: Any,
    start: int,
    most_work: float,
) -> tuple[int, int]:
    """Go on from `start` for a while. Return the next state, or -1 to give up, and the work."""
    starts, middles, columns, entries, pivots = factors
    lost, row, later = scratch
    earlier, stored, work, room = [0][:0], starts[start], 0, len(columns)
    for state in range(start, len(leaks)):
        if work > _WORK_PER_CALL:
            return state, work
        n_later, leak, weight = 0, leaks[state], ONE
        targets, numbers, first, stop = indices, rates, indptr[state], indptr[state + 1]
        while True:  # Add the state's own row, then that of each earlier state it leads to.
            for k in range(u64(first), u64(stop)):
                target = targets[k]
                held, number = row[target], numbers[k]
                if held.imag == weight.imag + number.imag and held.real:
                    # The usual case. The mantissa cannot shrink, and is brought near 1 on use.
                    row[target] = complex(held.real + weight.real * number.real, held.imag)
                    continue
                if held.real == 0 and target < state:
                    heapq.heappush(earlier, i64(target))
                elif held.real == 0 and target > state:
                    later[n_later] = target
                    n_later += 1
                row[target] = plus(held, times(weight, number))
            work += stop - first
            if work > most_work or stored + n_later + len(earlier) > room:
                return -1, work
            if not earlier:
                break
            through = heapq.heappop(earlier)
            weight, row[through] = times(row[through], ONE), ZERO
            columns[stored], entries[stored] = through, weight
            stored += 1
            leak = plus(leak, times(weight, lost[through]))
            targets, numbers, first, stop = columns, entries, middles[through], starts[through + 1]
        pivot, row[state], middles[state] = leak, ZERO, stored
        for target in later[:n_later]:
            pivot = plus(pivot, row[target])
        for target in later[:n_later]:
            columns[stored], entries[stored], row[target] = target, over(row[target], pivot), ZERO
            stored += 1
        if leak.real:
            lost[state] = over(leak, pivot)
        pivots[state], starts[state + 1] = pivot, stored
    return len(leaks), work


@kernel
def balanced_weights(starts: Any, middles: Any, columns: Any, entries: Any, pivots: Any) -> Any:
    """Within each closed class, a multiple of the stationary distribution."""
    weights = np.full(len(pivots), ZERO)
    for state in range(len(pivots) - 1, -1, -1):
        weights[state] = over(weights[state], pivots[state]) if pivots[state].real else ONE
        for k in range(starts[state], middles[state]):
            weights[columns[k]] = plus(weights[columns[k]], times(weights[state], entries[k]))
    return weights


@kernel(allocates=False)
def _substitute(starts: Any, middles: Any, columns: Any, entries: Any, pivots: Any, x: Any) -> None:
    for state in range(len(x)):
        for k in range(starts[state], middles[state]):
            x[state] = plus(x[state], times(entries[k], x[columns[k]]))
        x[state] = over(x[state], pivots[state])
    for state in range(len(x) - 1, -1, -1):
        for k in range(middles[state], starts[state + 1]):
            x[state] = plus(x[state], times(entries[k], x[columns[k]]))


class Reduction:
    """The factors of a chain, in some order of its states."""

    def __init__(self, order: Ints, factors: tuple[Any, ...]) -> None:
        self._ranks, self._order, self._factors = np.argsort(order), order, factors

    def weights(self) -> Wide:
        """For a chain of closed classes: in each, a multiple of its stationary distribution."""
        return balanced_weights(*self._factors)[self._ranks]

    def totals(self, rewards: Floats) -> Floats:
        """For a chain that leaks away: the expected sum of the rewards until then."""
        x = widened(rewards[self._order])
        _substitute(*self._factors, x)
        return narrowed(x)[self._ranks]


def reduced(jumps: sp.csr_array, leaks: Floats, *, at_any_cost: bool = False) -> Reduction | None:
    """Factorise a chain without loops, unless iterating should be quicker or memory is short."""
    chain, size = Rows.of_chain(jumps, leaks, 1.0), jumps.nnz + len(leaks)
    if not at_any_cost:
        parts = components(chain)
        assert parts is not None
        room = min(_QUICK_FILL * size + _FREE_WORK // 8, len(leaks) ** 2)
        work = _QUICK_WORK * size + _FREE_WORK
        if found := in_order(jumps, leaks, parts[0].astype(np.int64), room, work):
            return found
    most_work = np.inf if at_any_cost else _FAIR_WORK * size + _FREE_WORK
    graph = undirected(chain)
    rest = ~find_hubs(graph)
    if _WORK_PER_CUBE * separator_size(graph[rest][:, rest]) ** 3 > most_work:
        return None
    try:
        plan = plan_elimination(chain)
    except FillError:
        return None
    if plan.operations / 2 > 2 * most_work:  # The order is paid for by now.
        return None
    return in_order(jumps, leaks, plan.order, int(plan.entries))


def in_order(
    jumps: sp.csr_array, leaks: Floats, order: Ints, room: int, most_work: float = np.inf
) -> Reduction | None:
    """The factors, if they have at most `room` entries and take at most so much work."""
    moved = jumps[order][:, order]
    rows = moved.indptr.astype(np.int64), moved.indices.astype(np.uint32), widened(moved.data)
    factors = factorise(rows, widened(leaks[order]), room, most_work)
    return Reduction(order, factors) if factors else None
