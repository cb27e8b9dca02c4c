"""Evaluate a component's policies in compiled code: by elimination, or else by sweeps."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs.components import search
from gpi_lab.linear.elimination import eliminate_in_order
from gpi_lab.model.rows import EPSILON, Floats, Indices, Rows
from gpi_lab.runtime.jit import i64, kernel, u64

_1 = u64(1)
_FREE_FILL = 20_000
# Sweeps are given up if, at their present rate, more than this many would be needed.
_MOST_SWEEPS = 120
_WINDOW = 6


class Chain(NamedTuple):
    """Buffers for a policy's equations x = right + Px, their components, and their solvers."""

    indptr: Indices
    indices: Indices
    probs: Floats
    right: Floats
    leaks: Floats
    order: Indices
    starts: Indices
    integers: Any
    row: Floats
    pivots: Floats
    guess: Floats
    fill_states: Indices
    fill_weights: Floats


def empty_chain(n_states: int, n_entries: int) -> Chain:
    """Room for the policies of a component of this size."""
    fill = 2 * n_entries + _FREE_FILL
    right, leaks, row, pivots, guess = np.zeros((5, n_states))
    indptr, order, starts = np.empty((3, n_states + 1), np.uint32)
    return Chain(
        indptr,
        np.empty(n_entries, np.uint32),
        np.empty(n_entries),
        right,
        leaks,
        order,
        starts,
        np.empty((4, n_states + 1), np.uint32),
        row,
        pivots,
        guess,
        np.empty(fill, np.uint32),
        np.empty(fill),
    )


@kernel(allocates=False)
def gather(part: Any, n: int, policy: Any, chain: Any) -> int:
    """Copy the policy's rows, and find their components. Return how many there are."""
    chain.indptr[0] = size = u64(0)
    for state in range(u64(n)):
        pair = policy[state]
        for k in range(u64(part.indptr[pair]), u64(part.indptr[pair + _1])):
            chain.indices[size], chain.probs[size] = part.indices[k], part.probs[k]
            size += _1
        chain.indptr[state + _1], chain.leaks[state] = size, part.leaks[pair]
        chain.integers[0, state] = 0
    order = chain.order[:n]
    return search(chain.indptr, chain.indices, chain.integers, n, order, chain.starts, False)


@kernel(allocates=False)
def mend(chain: Any, n_parts: int, policy: Any, proper: Any) -> int:
    """Where the gathered policy never ends, go back to one that does. Return how many states do."""
    ends, changed = chain.integers[1], 0
    for part in range(n_parts):
        members = chain.order[chain.starts[part] : chain.starts[part + 1]]
        for state in members:
            ends[state] = False
        may_end = False
        for state in members:
            may_end |= chain.leaks[state] > 0
            for k in range(u64(chain.indptr[state]), u64(chain.indptr[state + _1])):
                may_end |= ends[chain.indices[k]] != 0
        for state in members:
            ends[state] = may_end
            if not may_end:
                changed += policy[state] != proper[state]
                policy[state] = proper[state]
    return changed


@kernel(allocates=False)
def clear(chain: Any, n: int) -> None:
    """Make ready for `eliminate`."""
    for state in range(u64(n)):
        chain.integers[0, state], chain.pivots[state] = 0, chain.leaks[state]


@kernel(allocates=False)
def substitute(chain: Any, part: int, n_parts: int, out: Any) -> int:
    """Solve the components of one state from this one on. Return the number of the next."""
    while part < n_parts and chain.starts[part + 1] - chain.starts[part] == 1:
        state = chain.order[chain.starts[part]]
        total = chain.right[state]
        for k in range(u64(chain.indptr[state]), u64(chain.indptr[state + _1])):
            total += chain.probs[k] * out[chain.indices[k]]
        out[state] = total
        part += 1
    return part


@kernel(allocates=False)
def eliminate(chain: Any, first: int, end: int, free_work: int, out: Any) -> int:
    """Solve these components exactly, without subtracting.

    Return the work. If that was too much it is negated, and `out` is as before.
    """
    members = chain.order[chain.starts[first] : chain.starts[end]]
    for state in members:
        chain.guess[state], chain.row[state] = out[state], 0.0
    work = eliminate_in_order(
        chain.indptr, chain.indices, chain.probs, 1.0, chain.right, chain.pivots, free_work,
        chain.order, chain.starts[first : end + 1], chain.integers, chain.row,
        chain.fill_states, chain.fill_weights, out,
    )  # fmt: skip
    for state in members[: len(members) if work < 0 else 0]:
        out[state] = chain.guess[state]
    return work


@kernel(allocates=False)
def sweep(chain: Any, part: int, enough: Any, out: Any) -> int:
    """Improve a component by Gauss-Seidel sweeps, until no entry moves by more than `enough`.

    Noise does not count. Return the work, negated if the sweeps are too slow.
    """
    work, earlier = 0, np.inf
    for sweeps in range(1, _MOST_SWEEPS + 1):
        largest, worst = 0.0, 0.0
        for state in chain.order[chain.starts[part] : chain.starts[part + 1]]:
            total = chain.right[state]
            size = abs(total)
            first, end = u64(chain.indptr[state]), u64(chain.indptr[state + _1])
            for k in range(first, end):
                total += chain.probs[k] * out[chain.indices[k]]
                size += chain.probs[k] * abs(out[chain.indices[k]])
            change, out[state] = abs(total - out[state]), total
            allowed = 2 * EPSILON * size + (enough[state] if len(enough) else 0.0)
            if change > allowed:
                largest, worst = max(largest, change), max(worst, change / allowed)
            work += i64(end - first) + 1
        if worst == 0:
            return work
        if sweeps % _WINDOW == 0:
            windows_left = (_MOST_SWEEPS - sweeps) / _WINDOW
            if worst * (largest / earlier) ** windows_left > 1:
                break
            earlier = largest
    return -work


def equations_of(chain: Chain, part: int, out: Floats) -> Rows:
    """A component as a chain of its own, given `out` for the states that it leads to."""
    members = chain.order[chain.starts[part] : chain.starts[part + 1]]
    n, room = len(members), chain.indptr[len(out)]
    numbers = np.full(len(out), -1, dtype=np.int32)
    numbers[members] = np.arange(n)
    indptr, indices = np.zeros(n + 1, np.int32), np.empty(room, np.int32)
    probs, right = np.empty(room), np.empty(n)
    _copy_rows(chain, members, numbers, out, (probs, indices, indptr, right))
    entries = probs[: indptr[n]], indices[: indptr[n]], indptr
    return Rows.of_chain(sp.csr_array(entries, shape=(n, n)), right, 1.0)


@kernel(allocates=False)
def _copy_rows(chain: Any, members: Any, numbers: Any, out: Any, copy: Any) -> None:
    probs, indices, indptr, right = copy
    size = 0
    for place, state in enumerate(members):
        right[place] = chain.right[state]
        for k in range(u64(chain.indptr[state]), u64(chain.indptr[state + _1])):
            if numbers[chain.indices[k]] < 0:
                right[place] += chain.probs[k] * out[chain.indices[k]]
            else:
                indices[size], probs[size] = numbers[chain.indices[k]], chain.probs[k]
                size += 1
        indptr[place + 1] = size
