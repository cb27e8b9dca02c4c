"""The distributions that nature may choose from, for each pair."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.criteria.robust import kernels
from gpi_lab.model.alignment import per_pair_aligned
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats, per_pair
from gpi_lab.model.intervals import Intervals
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Indices, as_indices, frozen
from gpi_lab.model.view import view

_NONE = frozen(np.empty(0))


class Sets(NamedTuple):
    """A CSR row of outcomes for each pair. The end of the episode is the state after the last.

    Each outcome gets its `lower`. Of the pair's budget, its shift goes to the worst outcome, and
    the rest fills the outcomes to their `upper`, worst first. An L1 ball has no `lower`, and its
    `upper` is its centre. A box has no `shifts`.

    Attributes:
        leaks: How far each pair's probabilities fall short of 1, whatever nature does.
        anywhere: A shift may go to any of the outcomes numbered below this. If it is 0, a shift
            goes to one of the pair's own.
    """

    indptr: Indices
    targets: Indices
    lower: Floats
    upper: Floats
    leaks: Floats
    budgets: Floats
    shifts: Floats
    anywhere: int = 0


def boxes(mdp: MDP, intervals: Intervals) -> Sets:
    """Intervals, beside which each pair's ending stays as it is."""
    lower, upper = frozen(intervals.lower.data), frozen(intervals.upper.data)
    indptr, targets = as_indices(intervals.upper.indptr), as_indices(intervals.upper.indices)
    most, least = _shortfalls(indptr, lower), _shortfalls(indptr, upper)
    leaks = np.clip(mdp.ending, least, most)  # Rounding may have left the ends just short.
    return Sets(indptr, targets, lower, upper, frozen(leaks), frozen(most - leaks), _NONE)


def balls(centres: sp.csr_array, radii: Floats, anywhere: int = 0) -> Sets:
    """L1 balls around the rows, over the outcomes that these store, even as zeros."""
    indptr, upper = as_indices(centres.indptr), frozen(centres.data)
    leaks = _shortfalls(indptr, upper)
    shifts = np.where(np.diff(indptr) > 0, radii / 2, 0.0)
    parts = frozen(leaks), frozen(1 - leaks), frozen(shifts)
    return Sets(indptr, as_indices(centres.indices), _NONE, upper, *parts, anywhere)


def outcomes_of(mdp: MDP) -> sp.csr_array:
    """The transitions, with a last column for the ending of each pair that may go on too."""
    matrix = mdp.transitions
    ending = np.where(np.diff(matrix.indptr) > 0, mdp.ending, 0.0)
    return with_end(matrix, ending)


def with_end(matrix: sp.csr_array, ending: Floats) -> sp.csr_array:
    """The matrix with one more column."""
    if ending.any():
        return sp.hstack([matrix, sp.csr_array(ending[:, None])], format="csr")
    shape = matrix.shape[0], matrix.shape[1] + 1
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape, copy=False)


def read_radii(mdp: MDP, given: Any) -> Floats:
    """A radius for each pair, from one for all or one for each."""
    naming = view(mdp).naming
    if np.ndim(given) == 0:
        radii = np.full(mdp.n_pairs, as_floats("l1", given))
    else:
        radii = per_pair("l1", per_pair_aligned(given, "l1", naming.pair_axis()), mdp.n_pairs)
    if not (radii >= 0).all():
        pair = int(np.argmin(radii >= 0))
        raise InvalidModelError(
            f"An L1 radius must not be negative, but {naming.describe(pair)} has {radii[pair]}.",
            pair=pair,
        )
    return radii


def _shortfalls(indptr: Indices, entries: Floats) -> Floats:
    out = np.empty(len(indptr) - 1)
    kernels.shortfalls(indptr, entries, out)
    return out
