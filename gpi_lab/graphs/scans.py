"""Compiled searches that need no list of predecessors: they scan the states still `waiting`.

Each scan marks some as `found`, moves the others to the front of the list, and counts those.
"""

from typing import Any

from gpi_lab.runtime.jit import inlined, kernel, u64

_1 = u64(1)


@kernel(allocates=False)
def list_backwards(states: Any, waiting: Any) -> int:
    """List the states of a mask from the last to the first, and count them."""
    count = 0
    for state in range(len(states) - 1, -1, -1):
        waiting[u64(count)] = state
        count += states[u64(state)]
    return count


@kernel(allocates=False)
def spread(
    rows: Any, waiting: Any, count: int, found: Any, edge_ptr: Any, usable: Any, chosen: Any
) -> int:
    """Find each state that has a usable pair into a found one, and choose that pair for it."""
    state_ptr, indptr, indices, _, _, _ = rows
    left = 0
    for state in waiting[:count]:
        pair = u64(state_ptr[state])
        for k in range(u64(edge_ptr[state]), u64(edge_ptr[state + _1])):
            if found[indices[k]]:
                while indptr[pair + _1] <= k:
                    pair += _1
                if usable[pair]:
                    found[state], chosen[state] = True, pair
                    break
        else:
            waiting[u64(left)] = state
            left += 1
    return left


@kernel(allocates=False)
def force(rows: Any, waiting: Any, count: int, found: Any, usable: Any) -> int:
    """Find each state whose usable pairs all may lead to found ones."""
    state_ptr, indptr, indices, _, _, _ = rows
    left = 0
    for state in waiting[:count]:
        for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
            if usable[pair] and not _may_enter(indptr, indices, pair, found):
                waiting[u64(left)] = state
                left += 1
                break
        else:
            found[state] = True
    return left


@kernel(allocates=False)
def drop_risky_pairs(rows: Any, found: Any, blocked: Any, usable: Any) -> None:
    """In the states that are neither found nor blocked, drop the pairs into found ones."""
    state_ptr, indptr, indices, _, _, _ = rows
    for state in range(u64(len(found))):
        if not (found[state] or blocked[state]):
            for pair in range(u64(state_ptr[state]), u64(state_ptr[state + _1])):
                usable[pair] &= not _may_enter(indptr, indices, pair, found)


@inlined
def _may_enter(indptr: Any, indices: Any, pair: Any, states: Any) -> bool:
    enters = False
    for k in range(u64(indptr[pair]), u64(indptr[pair + _1])):
        enters |= states[indices[k]]
    return enters
