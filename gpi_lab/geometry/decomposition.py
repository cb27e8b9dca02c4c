"""The cells of the arrangement that make up the value polytope.

A cell belongs exactly when no state's advantages all have one strict sign. The map from policies
to values is analytic, so the polytope has the same dimension throughout, and the closures of the
cells of that dimension cover it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpi_lab.geometry import convex
from gpi_lab.geometry.arguments import checked_count, discounted, normalised, owners
from gpi_lab.geometry.arrangement import hyperplanes
from gpi_lab.geometry.membership import locate
from gpi_lab.geometry.sampling import deterministic_policies, sample_policies, values_of
from gpi_lab.geometry.slices import slice_at
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints

_PROBES = 3
_MOST_PAIRS_FOR_BOUND = 10_000


@dataclass(frozen=True, eq=False)
class Cell:
    """A convex piece of the value polytope.

    Attributes:
        signs: The sign of each pair's advantage within the cell.
        vertices: One row of values for each vertex; anticlockwise, for two states.
        dimension: That of the polytope: the number of states whose choice of action matters.
    """

    signs: NDArray[np.int8]
    vertices: Floats
    dimension: int
    _measure: Callable[[], float] = field(repr=False)

    @cached_property
    def volume(self) -> float:
        """Its volume in the space of all states' values, so 0 if the polytope is flat."""
        return self._measure() if self.dimension == self.vertices.shape[1] else 0.0


def cell_bound(mdp: MDP) -> int:
    """An upper bound on the number of `cells`, from the numbers of actions alone.

    Over the n states that have a choice, with m pairs in all, it is the smaller of the number of
    allowed sign patterns, the product of 2^k - 2, and the most bounded regions, C(m - 1, n).

    Returns:
        A count that `len(cells(mdp))` cannot exceed.

    Example:
        >>> gl.geometry.cell_bound(gl.gallery.forest())
        8
    """
    counts = np.diff(discounted(mdp).state_ptr)
    if counts[counts > 1].sum() > _MOST_PAIRS_FOR_BOUND:
        raise ValueError(
            f"The bound is computed for up to {_MOST_PAIRS_FOR_BOUND:,} pairs, where it may have "
            f"3,000 digits, but the model has {mdp.n_pairs:,}. Take an affine_slice."
        )
    return _bound(counts)


def cells(mdp: MDP, *, max_cells: int = 100_000) -> list[Cell]:
    """The cells whose closures make up the value polytope, sorted by their signs.

    The choice of action may matter in at most 6 states, and `cell_bound` for those states may be
    at most `max_cells`. Cells thinner than about 1e-9 of the polytope's extent are not told apart.

    Returns:
        A `Cell` for each convex piece.

    Example:
        >>> [cell.signs.tolist() for cell in gl.geometry.cells(gl.gallery.forest(states=2))]
        [[1, -1, 1, -1]]
    """
    max_cells = checked_count("max_cells", max_cells, 1)
    uniform = normalised(discounted(mdp), np.ones(mdp.n_pairs))
    free = _states_that_matter(mdp)
    if not free.size:
        return [Cell(np.zeros(mdp.n_pairs, np.int8), values_of(mdp, uniform[None]), 0, float)]
    _check_size(np.diff(mdp.state_ptr)[free], max_cells)
    space = slice_at(mdp, uniform, free)
    origin, axes = _frame(space.mdp)
    normals, offsets = hyperplanes(space.mdp)
    advantages = convex.unit_rows(np.column_stack([-normals @ axes, offsets - normals @ origin]))
    pairs = np.isin(owners(mdp), free)

    def describe(body: convex.Body) -> Cell:
        signs = np.zeros(mdp.n_pairs, np.int8)
        signs[pairs] = np.sign(convex.heights(advantages, body.vertices.mean(axis=0)))
        vertices = space.lift(convex.anticlockwise(origin + body.vertices @ axes.T))
        return Cell(
            signs,
            vertices,
            len(free),
            lambda: convex.volume(body.vertices) * abs(float(np.linalg.det(axes))),
        )

    found = map(describe, _split(advantages, space.mdp.state_ptr[:-1]))
    return sorted(found, key=lambda cell: cell.signs[pairs].tolist())


def _bound(counts: Ints) -> int:
    sizes, repeats = np.unique(counts[counts > 1], return_counts=True)
    if not sizes.size:
        return 1
    patterns = math.prod((2 ** int(k) - 2) ** int(n) for k, n in zip(sizes, repeats, strict=True))
    return min(patterns, math.comb(int(sizes @ repeats) - 1, int(repeats.sum())))


def _check_size(counts: Ints, max_cells: int) -> None:
    if len(counts) > convex.MOST_DIMENSIONS:
        raise ValueError(
            f"Cells are listed in up to {convex.MOST_DIMENSIONS} dimensions, but the choice of "
            f"action matters in {len(counts):,} states. Take an affine_slice with fewer."
        )
    if _bound(counts) > max_cells:
        raise ValueError(
            f"The polytope may have {_bound(counts):,} cells, more than max_cells={max_cells:,}. "
            "Raise that limit, or take an affine_slice with fewer states or actions."
        )


def _states_that_matter(mdp: MDP) -> Ints:
    """A state whose actions all tie at a random policy's values does so at every policy's."""
    matters = np.zeros(mdp.n_states, dtype=bool)
    for values in sample_policies(mdp, _PROBES, seed=0).values:
        matters[owners(mdp)[locate(mdp, values).signs != 0]] = True
    return np.flatnonzero(matters & (np.diff(mdp.state_ptr) > 1))


def _frame(mdp: MDP) -> tuple[Floats, Floats]:
    """An origin and axes (columns) in which the polytope fits the unit cube and is not thin.

    The deterministic policies' hull holds the polytope. It is a needle at a discount near 1.
    """
    corners = deterministic_policies(mdp).values
    origin, scales = corners.mean(axis=0), np.ptp(corners, axis=0)
    spread, stretch, turn = np.linalg.svd((corners - origin) / scales, full_matrices=False)
    return origin, scales[:, None] * turn.T * stretch * 1.25 * np.abs(spread).max(axis=0)


def _split(advantages: Floats, firsts: Ints) -> Iterator[convex.Body]:
    """Cut the cube by one hyperplane after another, and drop the parts that lie outside."""
    waiting = [convex.cube(len(firsts))]
    while waiting:
        body = waiting.pop()
        heights = convex.heights(advantages, body.vertices)
        rise, fall = heights.max(axis=0), -heights.min(axis=0)
        reaches = np.minimum(np.maximum.reduceat(rise, firsts), np.maximum.reduceat(fall, firsts))
        if reaches.min() <= convex.FLAT:
            continue
        depths = np.minimum(rise, fall)
        if depths.max() <= convex.FLAT:
            yield body
            continue
        # The most central cut keeps the parts round and the tree shallow.
        cut = advantages[depths.argmax()]
        waiting += filter(None, (convex.clip(body, cut), convex.clip(body, -cut)))
