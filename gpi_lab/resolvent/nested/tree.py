"""The tree of blocks over states in sweep order: its shape, its boundaries and its cost."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.rows import Indices
from gpi_lab.resolvent.matrices import inversion_space
from gpi_lab.resolvent.pointers import Pointer, at
from gpi_lab.runtime.jit import helper, i64, kernel

UNCUT = 255  # In an array of cut depths: no cut was chosen before this position.

# A block holds states first:last. Blocks are stored parents first, so the first half is the next
# record. Lists of states and maps are offsets into two shared arrays.
BLOCK = np.dtype(
    [
        *((name, np.int64) for name in ("first", "last", "second", "depth", "owner")),
        *((name, np.int64) for name in ("entries", "exits", "bridge", "map", "bridge_map")),
        *((name, np.int64) for name in ("n_entries", "n_exits", "n_bridge")),
        ("cost", np.float64),
        ("changed", np.bool_),
        ("current", np.bool_),
    ],
    align=True,
)

# What a leaf and a merge cost beyond their arithmetic, in multiplications at BLAS speed.
_PER_BLOCK = 10_000
_PER_MAP_ENTRY = 40
_PER_LEAF_PRODUCT = 4


class Tree(NamedTuple):
    """Everything about the blocks that does not depend on the policy."""

    blocks: NDArray[Any]
    outsides: NDArray[Any]  # One record for each depth.
    lists: Indices
    columns: Indices  # For each nonzero, its place among its leaf's states and exits.
    n_numbers: int  # The size of all maps,
    work_size: int  # and of one thread's working space.
    slots_size: int

    @property
    def sweep_cost(self) -> float:
        """Multiplications in a sweep that switches in every leaf."""
        return float(self.blocks["cost"].sum())

    @property
    def n_bytes(self) -> int:
        return 8 * (self.n_numbers + 2 * self.work_size)


def halve(cut_depths: NDArray[np.uint8], leaf_size: int) -> NDArray[Any]:
    """Split ranges at their shallowest cut, or else in the middle, until they are leaves."""
    stack = np.zeros((2 * UNCUT, 4), np.int64)
    capacity = 6 * len(cut_depths) // leaf_size + 2
    while True:
        blocks = np.zeros(capacity, BLOCK)
        if count := _halve(cut_depths, leaf_size, blocks, stack):
            return blocks[:count]
        capacity *= 2


@kernel(allocates=False)
def _halve(cut_depths: NDArray[np.uint8], leaf_size: int, blocks: Any, stack: Any) -> int:
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0, len(cut_depths), 0, -1
    count, height = 0, 1
    while height:
        if count == len(blocks):
            return 0
        height -= 1
        first, last, depth = stack[height, 0], stack[height, 1], stack[height, 2]
        blocks[count].first, blocks[count].last, blocks[count].depth = first, last, depth
        if stack[height, 3] >= 0:
            blocks[stack[height, 3]].second = count
        if last - first > leaf_size:
            n_leaves = (last - first + leaf_size - 1) // leaf_size
            cut, least = first + (last - first) * (n_leaves // 2) // n_leaves, UNCUT
            for position in range(first + 1, last):
                if cut_depths[position] < least:
                    cut, least = position, cut_depths[position]
            for start, stop, parent in ((cut, last, count), (first, cut, -1)):
                stack[height, 0], stack[height, 1] = start, stop
                stack[height, 2], stack[height, 3] = depth + 1, parent
                height += 1
        count += 1
    return count


def plant(
    blocks: NDArray[Any], starts: Indices, targets: Indices, max_boundary: int, max_actions: int
) -> Tree | None:
    """Find each block's entries and exits. State s leads to `targets[starts[s]:starts[s + 1]]`.

    Returns None as soon as a block has more than `max_boundary` of either.
    """
    n = len(starts) - 1
    sources = np.repeat(np.arange(n, dtype=np.uint32), 2)
    _find_extreme_sources(starts, targets, sources)
    columns, places = np.empty(len(targets), np.uint32), np.zeros(n, np.uint32)
    lists, node, used = np.empty(12 * n, np.uint32), len(blocks) - 1, 0
    while True:
        node, used = _find_boundaries(
            node, used, blocks, starts, targets, sources, max_boundary, lists, columns, places
        )
        if node < 0:
            break
        lists = np.concatenate([lists, np.empty_like(lists)])
    return None if used < 0 else _allot(blocks, lists[:used], columns, max_actions)


@kernel(allocates=False)
def _find_extreme_sources(starts: Indices, targets: Indices, sources: Indices) -> None:
    """Write the first and the last state that leads to each state, side by side."""
    for state in range(len(starts) - 1):
        for k in range(starts[state], starts[state + 1]):
            sources[2 * targets[k]] = min(sources[2 * targets[k]], state)
            sources[2 * targets[k] + 1] = max(sources[2 * targets[k] + 1], state)


@helper
def _leaf_exits(
    leaf: Any,
    targets: Pointer,
    count: int,
    limit: int,
    exits: Pointer,
    columns: Pointer,
    places: Pointer,
) -> int:
    """List the targets outside the leaf in order, and number all targets. `places` stays zero."""
    size = 0
    for k in range(count):
        target = targets[k]
        if not (leaf.first <= target < leaf.last or places[target]):
            if size > limit:
                return size
            places[target], place = 1, size
            while place and exits[place - 1] > target:
                exits[place] = exits[place - 1]
                place -= 1
            exits[place] = target
            size += 1
    for place in range(size):
        places[exits[place]] = leaf.last - leaf.first + place
    for k in range(count):
        columns[k] = places[targets[k]] or targets[k] - leaf.first
    for place in range(size):
        places[exits[place]] = 0
    return size


@helper
def _union_exits(block: Any, a: Any, b: Any, states: Pointer) -> None:
    """Merge the halves' sorted exits. Those inside the block make up its bridge."""
    i, j, size, beyond = a.exits, b.exits, 0, 1 << 40
    while i < a.exits + a.n_exits or j < b.exits + b.n_exits:
        from_a = states[i] if i < a.exits + a.n_exits else beyond
        from_b = states[j] if j < b.exits + b.n_exits else beyond
        state = min(from_a, from_b)
        i, j = i + (from_a == state), j + (from_b == state)
        if block.first <= state < block.last:
            block.n_bridge += 1
        else:
            states[block.exits + size] = state
            size += 1
    block.n_exits = size


@kernel(allocates=False)
def _find_boundaries(
    node: int,
    used: int,
    blocks: Any,
    starts: Indices,
    targets: Indices,
    sources: Indices,
    limit: int,
    lists: Indices,
    columns: Indices,
    places: Indices,
) -> tuple[int, int]:
    """Work back from `node` while `lists` has room. Returns the next node and the room used."""
    while node >= 0:
        block = blocks[node]
        size = block.last - block.first
        if used + 2 * size + 3 * min(limit + 1, len(places)) > len(lists):
            break
        block.exits = used
        if block.second:
            _union_exits(block, blocks[node + 1], blocks[block.second], at(lists, 0))
        else:
            start, stop = i64(starts[block.first]), i64(starts[block.last])
            block.n_exits = _leaf_exits(
                block, at(targets, start), stop - start, limit,
                at(lists, used), at(columns, start), at(places, 0),
            )  # fmt: skip
            block.n_bridge = size
        block.bridge = used + block.n_exits
        block.entries = used = block.bridge + block.n_bridge
        # A block's entries are among its halves' entries, and a leaf's among its states.
        if block.second:
            a, b = blocks[node + 1], blocks[block.second]
            runs = (a.entries, a.n_entries), (b.entries, b.n_entries)
        else:
            runs = (block.bridge, size), (used, 0)
            for k in range(size):
                lists[block.bridge + k] = block.first + k
        for start, count in runs:
            for k in range(start, start + count):
                state = lists[k]
                if sources[2 * state] < block.first or sources[2 * state + 1] >= block.last:
                    lists[used] = state
                    used += 1
        block.n_entries = used - block.entries
        if max(block.n_entries, block.n_exits) > limit:
            return -1, -1
        node -= 1
    return node, used


def _allot(blocks: NDArray[Any], lists: Indices, columns: Indices, max_actions: int) -> Tree:
    """Give every map and list its place, and estimate what each block costs a sweep."""
    entries, exits, bridge, depth, second = (
        np.ascontiguousarray(blocks[name])
        for name in ("n_entries", "n_exits", "n_bridge", "depth", "second")
    )
    parents = np.flatnonzero(second)
    sibling = np.zeros(len(blocks), np.int64)
    sibling[parents + 1], sibling[second[parents]] = second[parents], parents + 1
    # The bridge between a block's sibling and what is outside their parent is at most this long.
    outer = entries[sibling] + exits[sibling]

    outsides = np.zeros(depth.max() + 1, BLOCK)
    deepest = np.zeros((3, len(outsides)), np.int64)
    for row, sizes in enumerate([exits * (entries + 1), outer * (entries + 1), outer]):
        np.maximum.at(deepest[row], depth, sizes)
    sizes = [entries * (exits + 1), bridge * (exits + 1), deepest[0], deepest[1]]
    offsets = np.cumsum(np.concatenate([[0], *sizes]))
    places = np.split(offsets[:-1], np.cumsum([len(part) for part in sizes[:-1]]))
    blocks["map"], blocks["bridge_map"], outsides["map"], outsides["bridge_map"] = places
    outsides["bridge"] = len(lists) + np.cumsum(deepest[2]) - deepest[2]

    area = (entries + 1.0) * (exits + 1.0)
    inside = np.where(second, bridge / 2, 0.0)
    around = np.minimum(outer / 2, (entries + exits) / 2 + bridge[sibling])
    blocks["cost"] = (
        _PER_BLOCK
        + (_PER_MAP_ENTRY + inside + around) * area
        + inside**2 * (2 * inside + 3 * exits)
        + around**2 * (2 * around + 3 * entries)
        + np.where(second, 0.0, _PER_LEAF_PRODUCT * bridge * (bridge + exits + 0.0) ** 2)
    )

    leaf = int(bridge[second == 0].max())
    side = int(max(entries.max(), exits.max(), leaf)) + 1
    return Tree(
        blocks,
        outsides,
        np.concatenate([lists, np.empty(deepest[2].sum(), np.uint32)]),
        columns,
        int(offsets[-1]),
        4 * side * side + 4 * side + inversion_space(side) + max_actions,
        6 * side + 4,
    )
