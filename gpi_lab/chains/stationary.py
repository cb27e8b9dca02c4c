"""The share of time that a Markov chain spends in each state of its recurrent classes."""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.engine.status import ConvergenceWarning
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.jit import kernel

# Dense elimination is exact to rounding, however weakly the parts of a class are coupled.
_DENSE_STATES = 1000
# Long enough to drift to where a large class spends its time.
_FAR_SIGHTED = 1 - 1e-9


def stationary_shares(moves: sp.csr_array, classes: Ints) -> Floats:
    """Each state's stationary probability in its class, for a chain with no transient state."""
    sizes = np.bincount(classes)
    order = np.lexsort((classes, sizes[classes]))
    sizes = np.sort(sizes)
    ends, grouped = np.cumsum(sizes), moves[order][:, order]
    # Small classes go together, in batches of about the largest one's work.
    small = np.count_nonzero(sizes <= _DENSE_STATES)
    batches = np.cumsum(sizes[:small] ** 3) // _DENSE_STATES**3
    cuts = [*np.flatnonzero(np.diff(batches, prepend=-1)), *range(small, len(sizes) + 1)]

    weights = np.empty(len(classes))
    for first, stop in pairwise(cuts):
        states = slice(ends[first] - sizes[first], ends[stop - 1])
        block = grouped[states, states]
        if first < small:
            structure = block.indptr.astype(np.int64), block.indices.astype(np.int64)
            found = _eliminate(*structure, block.data, ends[first:stop] - states.start)
        else:
            found = _between_returns(block)
        weights[order[states]] = found
    return weights / np.bincount(classes, weights)[classes]


@kernel
def _eliminate(indptr: Any, indices: Any, probs: Any, ends: Any) -> Any:
    """Grassmann, Taksar and Heyman's elimination, which never subtracts, on consecutive classes."""
    weights, first = np.ones(len(indptr) - 1), 0
    for end in ends:
        n = end - first
        table, share = np.zeros((n, n)), weights[first:end]
        for i in range(n):
            for k in range(indptr[first + i], indptr[first + i + 1]):
                table[i, indices[k] - first] = probs[k]
        for last in range(n - 1, 0, -1):
            # The unused diagonal keeps the chance of leaving for an earlier state.
            leaving = table[last, last] = max(table[last, :last].sum(), 1e-300)
            for i in range(last):
                through = table[i, last] / leaving
                if through > 0:
                    for j in range(last):
                        table[i, j] += through * table[last, j]
        for state in range(1, n):
            inflow = 0.0
            for i in range(state):
                inflow += share[i] * table[i, state]
            share[state] = weight = inflow / table[state, state]
            if weight > 1:  # Shares can span more than float64's range.
                for i in range(state + 1):
                    share[i] /= weight
        first = end
    return weights


def _between_returns(moves: sp.csr_array) -> Floats:
    """The expected time in each state of one class, between two visits to a chosen one."""
    # Without self-loops, no chance of leaving has to be found by subtracting from 1.
    jumps = (moves - sp.diags_array(moves.diagonal())).tocsr()
    leaving = jumps.sum(axis=1)
    jumps.data /= leaving.repeat(np.diff(jumps.indptr))
    arrivals = jumps.T.tocsr()

    # Returns to a rarely visited state would take too long to count in float64.
    popularity = solve_linear(arrivals, _FAR_SIGHTED, np.ones(len(leaving)))
    visits = np.zeros(len(leaving))
    visits[popularity.argmax()] = 1
    others = visits == 0
    into_others = arrivals[others]
    visits[others] = solve_linear(into_others[:, others], 1.0, into_others @ visits).clip(min=0)
    if not np.abs(visits / visits.sum() - popularity / popularity.sum()).sum() < 0.01:
        warn(
            f"A recurrent class of {len(visits):,} states has not mixed after a billion steps, so "
            "the shares of its parts may be inaccurate. `occupancy` says where time is spent "
            "from a given start.",
            ConvergenceWarning,
        )
    return visits / leaving
