"""The compiled walks over the tree of blocks. Each can stop and go on, for Ctrl-C's sake."""

from typing import Any

from gpi_lab.model.rows import Floats, Indices, Ints
from gpi_lab.resolvent.nested import leaves
from gpi_lab.resolvent.nested.merging import merge, spread
from gpi_lab.resolvent.pointers import at
from gpi_lab.resolvent.switching import ENDLESS, table_of
from gpi_lab.runtime.jit import kernel

DONE = -2


@kernel(allocates=False)
def summarise_blocks(
    start: int,
    stop: int,
    blocks: Any,
    lists: Indices,
    numbers: Floats,
    arrays: Any,
    pairs: Ints,
    space: Floats,
    index_space: Indices,
) -> None:
    """Write the maps of blocks start:stop, last to first, so that halves precede their union."""
    table, chosen = table_of(arrays, -1), at(pairs, 0)
    states, maps, work, slots = at(lists, 0), at(numbers, 0), at(space, 0), at(index_space, 0)
    for node in range(stop - 1, start - 1, -1):
        block = blocks[node]
        if block.second:
            merge(blocks[node + 1], blocks[block.second], block, states, maps, work, slots)
        else:
            leaves.summarise(block, table, chosen, states, maps, work)


@kernel(allocates=False)
def spread_values(blocks: Any, lists: Indices, numbers: Floats, out: Floats, space: Floats) -> None:
    """Write the values of all states, from the largest block's bridge down to the leaves."""
    for node in range(len(blocks)):
        spread(blocks[node], at(lists, 0), at(numbers, 0), at(out, 0), at(space, 0))


@kernel(allocates=False)
def sweep(
    node: int,
    budget: float,
    blocks: Any,
    outsides: Any,
    lists: Indices,
    numbers: Floats,
    arrays: Any,
    pairs: Ints,
    live_values: Floats,
    margin: float,
    base_values: Floats,
    gains: Floats,
    space: Floats,
    index_space: Indices,
) -> int:
    """Go on with a sweep from block `node` for about `budget` multiplications.

    Returns the next block, `DONE` or `ENDLESS`. On arrival at a block the values at its exits are
    current, and on leaving it those at its entries are. `outsides[d]` is everything outside the
    block at depth d of the path here, and is only computed once a leaf below has a candidate.
    """
    table, state_ptr, chosen = table_of(arrays, -1), at(arrays[0], 0), at(pairs, 0)
    states, maps, work, slots = at(lists, 0), at(numbers, 0), at(space, 0), at(index_space, 0)
    values, base = at(live_values, 0), at(base_values, 0)
    while budget > 0:
        block = blocks[node]
        outsides[block.depth].owner = node
        outsides[block.depth].current = node == 0
        spread(block, states, maps, values, work)
        if block.second:
            node += 1
            continue

        leaves.gather(block, states, values, work)
        spare = at(work, block.last - block.first + block.n_exits)
        budget -= block.cost
        if leaves.is_improvable(block, table, state_ptr, chosen, work, margin, base, spare):
            for depth in range(1, block.depth + 1):
                outside, around = outsides[depth], outsides[depth - 1]
                if not outside.current:
                    inside, parent = blocks[outside.owner], blocks[around.owner]
                    outside.entries, outside.n_entries = inside.exits, inside.n_exits
                    outside.exits, outside.n_exits = inside.entries, inside.n_entries
                    other = around.owner + 1 if outside.owner == parent.second else parent.second
                    merge(around, blocks[other], outside, states, maps, work, slots)
                    outside.current = True
                    budget -= inside.cost
                    if budget <= 0 and depth < block.depth:
                        return node
            beyond = at(maps, outsides[block.depth].map)
            switches = leaves.improve(
                block, beyond, table, state_ptr, chosen, states, values,
                margin, base, at(gains, 0), work, slots,
            )  # fmt: skip
            if switches == ENDLESS:
                return ENDLESS
            if switches:
                leaves.summarise(block, table, chosen, states, maps, work)
                block.changed = True

        # Climb to the next block, passing any change on to the maps and values above.
        while True:
            changed, block.changed = block.changed, False
            if node == 0:
                return DONE
            above = outsides[block.depth - 1].owner
            parent = blocks[above]
            if changed:
                parent.changed = True
                spread(outsides[block.depth], states, maps, values, work)
            if node != parent.second:
                node = parent.second
                break
            if parent.changed:
                merge(blocks[above + 1], block, parent, states, maps, work, slots)
            node, block = above, parent
    return node
