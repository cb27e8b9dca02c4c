"""Choose the order of a sweep and its blocks, for the least estimated cost."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.graphs.hubs import find_hubs, undirected
from gpi_lab.graphs.orders import back_from_best
from gpi_lab.linear.ordering import metis, minimum_degree, separator_size, takes_long_to_order
from gpi_lab.model.rows import Ints, Rows
from gpi_lab.resolvent.nested import bisection, layout, tree
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread
from gpi_lab.runtime.work import tally
from gpi_lab.runtime.worker import in_worker

LEAF_SIZE = 24
# What METIS takes for each edge, in multiplications at the speed of a matrix product.
_METIS_PER_EDGE = 30_000
_METIS_MOST_EDGES = 4_000_000
# A block whose border has b states costs at least this many times b³.
_PER_CUBED_BORDER = 4
# Minimum degree is slow where separators are long, and their guessed size is this much too low.
_SEPARATOR_MARGIN = 4

Cuts = tuple[NDArray[np.int32], NDArray[np.uint8]]


class Blueprint(NamedTuple):
    """All of the nested blocks that does not depend on the policy."""

    order: Ints
    layout: layout.Layout
    tree: tree.Tree
    cut_depths: NDArray[np.uint8]


def design(rows: Rows, order: Ints | None, most_cost: float, most_bytes: float) -> Blueprint | None:
    """Blocks for this order or for one found by bisection, or None if their borders are too long.

    The limits only cut the search short. The caller compares them with the result's estimates.
    """
    border = int(min((most_cost / _PER_CUBED_BORDER) ** (1 / 3), (most_bytes / 64) ** 0.5))
    border = min(border, rows.n_states)
    if order is not None:
        return _build(rows, order, np.full(len(order), tree.UNCUT, np.uint8), border)

    hubs, others, links = _without_hubs(rows)

    def build(cuts: Cuts | None) -> Blueprint | None:
        if cuts is None:
            return None
        depths = np.concatenate([np.full(len(hubs), tree.UNCUT, np.uint8), cuts[1]])
        return _build(rows, np.concatenate([hubs, others[cuts[0]]]), depths, border)

    best = build(
        on_thread(takes_long_to_order(links), bisection.by_levels, links, LEAF_SIZE, border)
    )
    # Levels are poor borders in graphs that branch like trees, or have shortcuts.
    cost = min(best.tree.sweep_cost, most_cost) if best else most_cost
    if 0 < links.nnz <= _METIS_MOST_EDGES and cost > 2 * _METIS_PER_EDGE * links.nnz:
        other = build((by_metis if metis() else by_elimination)(links, border))
        if other and (not best or other.tree.sweep_cost < best.tree.sweep_cost):
            return other
    return best


def mirrored(rows: Rows, blueprint: Blueprint) -> Blueprint | None:
    """The same blocks, to be swept from last to first."""
    depths = np.roll(blueprint.cut_depths[::-1], 1)
    return _build(rows, blueprint.order[::-1].copy(), depths, rows.n_states)


def by_metis(links: sp.csr_array, max_border: int) -> Cuts | None:
    """As `bisection.by_levels`, by METIS: slower, but it finds short borders of any shape."""
    pymetis = metis()
    n = links.shape[0]
    simple = sp.csr_array(sp.triu(links, 1) + sp.tril(links, -1))
    adjacency = pymetis.CSRAdjacency(
        simple.indptr.astype(np.int64), simple.indices.astype(np.int64)
    )

    def parts(depth: int) -> Ints:
        cut = partial(pymetis.part_graph, 1 << depth, adjacency, recursive=True)
        return np.array(in_worker(takes_long_to_order(simple), cut)[1], np.int64)

    depth = int(np.log2(max(n / LEAF_SIZE, 1)))
    if depth == 0:
        return None
    side = parts(1)
    if np.count_nonzero((simple @ side > 0) & (side == 0)) > max_border:
        return None
    # Recursive bisection numbers its parts in binary, a digit for each cut.
    codes, vertices = parts(depth), np.arange(n)
    for digit in reversed(range(depth)):
        halves, size = codes >> digit, 1 << (depth - digit)
        means = np.bincount(halves, vertices, size) / np.maximum(np.bincount(halves, None, size), 1)
        codes ^= (means[::2] > means[1::2])[halves >> 1].astype(np.int64) << digit
    order = np.argsort(codes, kind="stable")
    changed = np.concatenate([[0], codes[order[1:]] ^ codes[order[:-1]]])
    depths = np.where(changed, depth - np.frexp(changed)[1], tree.UNCUT)
    return order.astype(np.int32), depths.astype(np.uint8)


def by_elimination(links: sp.csr_array, max_border: int) -> Cuts | None:
    """An order for want of METIS. A subtree of an elimination tree has a short border."""
    if _SEPARATOR_MARGIN * separator_size(links) > max_border:
        return None
    order = minimum_degree(links).astype(np.int32)
    return order, np.full(len(order), tree.UNCUT, np.uint8)


def _build(rows: Rows, order: Ints, cut_depths: NDArray[np.uint8], border: int) -> Blueprint | None:
    blocks = tree.halve(cut_depths, LEAF_SIZE)
    laid = layout.arrange(rows, order, blocks)
    tally.check(len(rows.probs))
    most_actions = int(np.diff(rows.state_ptr).max())
    planted = tree.plant(blocks, laid.indptr[laid.state_ptr], laid.targets, border, most_actions)
    return planted and Blueprint(order, laid, planted, cut_depths)


def _without_hubs(rows: Rows) -> tuple[Ints, Any, sp.csr_array]:
    """The hubs, the other states, and the undirected graph among the latter.

    Both lists run back from the best rewards. Value spreads in this direction, so a sweep that
    follows it passes each gain on at once.
    """
    best_rewards = np.maximum.reduceat(rows.rewards, rows.state_ptr[:-1])
    reads = tally.nonzeros
    ranked = back_from_best(rows, best_rewards).view(np.int32)
    tally.nonzeros = reads  # No part of GPI's planning is counted.
    graph = on_thread(len(rows.probs) > MANY_ENTRIES, undirected, rows)
    is_hub = find_hubs(graph)[ranked]
    others = ranked[~is_hub]
    tally.check(len(rows.probs))
    return ranked[is_hub].astype(np.int64), others, graph[others][:, others]
