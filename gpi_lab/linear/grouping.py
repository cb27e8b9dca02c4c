"""Merge states into groups of about four, and write the system that the groups obey."""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.gather import mark_unsorted
from gpi_lab.linear.system import System, empty_system
from gpi_lab.model.rows import Floats, Indices
from gpi_lab.runtime.jit import i64, kernel, u32, u64
from gpi_lab.runtime.work import tally

_1 = u32(1)
_GROUP_SIZE = 4
_STRONG = 0.25
_FLOW_STEPS = 6
# A sweep all but solves a row whose weights sum to less than this, so it needs no group.
_LEAST_WEIGHT = 0.2


class Groups(NamedTuple):
    """Group g holds `members[member_ptr[g]:member_ptr[g + 1]]`."""

    member_ptr: Indices
    members: Indices
    group_of: Indices  # The number of groups, for a state that is in none.

    @property
    def size(self) -> int:
        return len(self.member_ptr) - 1


@kernel(allocates=False)
def _flow(starts: Any, ends: Any, indices: Any, weights: Any, visits: Any, out: Any) -> None:
    for row in range(u32(len(visits))):
        out[row] += 0.5 * visits[row]
        for k in range(starts[row], ends[row]):
            out[indices[k]] += weights[k] * visits[row]


def visits_after_flow(system: System, visits: Floats) -> Floats:
    """Let visits flow for a few steps, so that they tell where in a group the chain spends time.

    Weighing a group's rows by them, rather than equally, halves the cycles that a drift needs.
    """
    for _ in range(_FLOW_STEPS):
        visits, previous = np.zeros_like(visits), visits
        _flow(*system[:4], previous, visits)
        tally.nonzeros += len(system.weights)
    return visits


@kernel(allocates=False)
def _grow_groups(
    starts: Any, ends: Any, indices: Any, weights: Any, group_of: Any, sizes: Any, members: Any
) -> int:
    """Grow groups downstream along the strongest moves. Return how many there are.

    `group_of` starts as 0 and ends counting from 1, with 0 for a state in no group.
    """
    count = 0
    for seed in range(len(starts) - 1, -1, -1):
        if group_of[seed]:
            continue
        total, most, nearest = 0.0, 0.0, u32(0)
        for k in range(starts[seed], ends[seed]):
            total += weights[k]
            if weights[k] > most:
                most, nearest = weights[k], indices[k]
        if total <= _LEAST_WEIGHT:
            continue
        count += 1
        group_of[seed], members[0], size = count, seed, 1
        while size < _GROUP_SIZE:
            best, choice = _STRONG * most, seed
            for i in range(size):
                for k in range(starts[members[i]], ends[members[i]]):
                    target = indices[k]
                    if weights[k] > best and not group_of[target] and weights[starts[target]]:
                        best, choice = weights[k], i64(target)
            if choice == seed:
                break
            group_of[choice], members[size] = count, choice
            size += 1
        sizes[count] = size
        if size == 1 and group_of[nearest] and sizes[group_of[nearest]] < 2 * _GROUP_SIZE:
            group_of[seed], sizes[count] = group_of[nearest], 0
            sizes[group_of[nearest]] += _1
            count -= 1
    return count


@kernel(allocates=False)
def _list_members(group_of: Any, sizes: Any, member_ptr: Any, members: Any) -> None:
    """Number the groups from 0 in the states' order, and give the last number to the ungrouped."""
    count = len(member_ptr) - 1
    member_ptr[0] = total = 0
    for group in range(count):
        member_ptr[group + 1] = total
        total += sizes[count - group]
    for state in range(len(group_of)):
        group = count - i64(group_of[state])
        group_of[state] = group
        if group < count:
            members[member_ptr[group + 1]] = state
            member_ptr[group + 1] += _1


def find_groups(system: System) -> Groups:
    """Groups of states that lead to each other, so that their errors are alike."""
    group_of, sizes = np.zeros(system.size, np.uint32), np.zeros(system.size + 1, np.uint32)
    members = np.empty(max(system.size, _GROUP_SIZE), np.uint32)
    count = _grow_groups(*system[:4], group_of, sizes, members)
    member_ptr = np.empty(count + 1, np.uint32)
    _list_members(group_of, sizes, member_ptr, members)
    tally.nonzeros += len(system.weights)
    return Groups(member_ptr, members, group_of)


@kernel(allocates=False)
def _merge(system: Any, groups: Any, visits: Any, sums: Any, coarse: Any) -> int:
    starts, ends, indices, weights, _ = system
    member_ptr, members, group_of = groups
    new_starts, new_ends, new_indices, new_weights, diagonal = coarse
    n, filled = u32(len(diagonal)), u64(0)
    for group in range(n):
        first, own = filled, 0.0
        sums[group] = sums[n] = 1e-300  # Not zero, so that these two are never listed.
        for place in range(member_ptr[group], member_ptr[group + _1]):
            member = members[place]
            own += visits[member]
            for k in range(starts[member], ends[member]):
                target = group_of[indices[k]]
                new_indices[filled] = target
                filled += u64(sums[target] == 0)
                sums[target] += visits[member] * weights[k] + 1e-300
        diagonal[group], sums[group] = own - sums[group], 0.0
        scale = 1 / diagonal[group]
        for k in range(first, filled):
            new_weights[k], sums[new_indices[k]] = scale * sums[new_indices[k]], 0.0
        while filled == first or filled & u64(3):
            new_indices[filled], new_weights[filled] = group, 0.0
            filled += u64(1)
        mark_unsorted(i64(first), i64(filled), new_indices, new_weights)
        new_starts[group], new_ends[group] = first, filled
    return i64(filled)


def merged_system(system: System, groups: Groups, visits: Floats) -> System:
    """The system for corrections that are constant on each group: its rows, weighted and added."""
    coarse = empty_system(groups.size, len(system.weights) + 4)
    filled = _merge(system[:5], tuple(groups), visits, np.zeros(groups.size + 1), coarse[:5])
    tally.nonzeros += len(system.weights)
    indices, weights = coarse.indices[:filled], coarse.weights[:filled]
    return coarse._replace(indices=indices, weights=weights, splits=system.splits)
