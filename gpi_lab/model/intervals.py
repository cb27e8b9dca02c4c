"""Intervals in place of probabilities: read them, and check that they admit a distribution."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.alignment import aligned, is_labelled
from gpi_lab.model.base import Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import checked_csr
from gpi_lab.model.validation import RESCALED_SILENTLY


class Intervals(NamedTuple):
    """Two matrices like a model's transitions, which store the same entries in sorted order."""

    lower: sp.csr_array
    upper: sp.csr_array


def checked_intervals(mdp: Any, lower: Any, upper: Any) -> Intervals:
    """Copies of the user's two matrices for an `MDP`."""
    low, high = like_transitions(mdp, lower, "lower"), like_transitions(mdp, upper, "upper")
    if not (np.array_equal(low.indptr, high.indptr) and np.array_equal(low.indices, high.indices)):
        low, high = on_one_pattern(low, high)
    else:
        low, high = low.copy(), high.copy()
    valid = (low.data >= 0) & (low.data <= high.data) & (high.data <= 1 + RESCALED_SILENTLY)
    if not valid.all():
        entry = int(np.argmin(valid))
        ends, target = (low.data[entry], high.data[entry]), mdp.state_labels[low.indices[entry]]
        fault = "whose ends cross" if ends[0] > ends[1] else "which is not within [0, 1]"
        _refuse(
            mdp,
            int(np.searchsorted(low.indptr, entry, side="right") - 1),
            f"include [{ends[0]}, {ends[1]}] for the next state {target!r}, {fault}.",
        )
    ones, needed = np.ones(mdp.n_states), 1 - mdp.ending
    for name, sums, sign in ("lower", low @ ones, 1), ("upper", high @ ones, -1):
        if (misses := sign * (sums - needed) > RESCALED_SILENTLY).any():
            pair = int(np.argmax(misses))
            _refuse(
                mdp,
                pair,
                f"admit no distribution: their {name} ends sum to {sums[pair]:.12g}, but the "
                f"probabilities must sum to {needed[pair]:.12g}.",
            )
    return Intervals(low, high)


def like_transitions(mdp: Model, given: Any, what: str) -> sp.csr_array:
    """A sorted matrix of floats without repeats, whose terminal states' rows are empty."""
    if is_labelled(given):
        pairs = mdp._naming.pair_axis()
        given = aligned(given, what, pairs, pairs.states)
    matrix = checked_csr(what, given).astype(float, copy=False)
    if matrix.shape != (mdp.n_pairs, mdp.n_states):
        raise InvalidModelError(
            f"{what} must have shape {(mdp.n_pairs, mdp.n_states)}, like mdp.transitions, with a "
            f"row per pair and a column per state, but has shape {matrix.shape}."
        )
    placeholders = mdp.state_ptr[mdp._all_terminal()]
    is_tidy = matrix.has_canonical_format and matrix.data.flags.c_contiguous
    if is_tidy and (matrix.indptr[placeholders] == matrix.indptr[placeholders + 1]).all():
        return matrix
    matrix, is_placeholder = matrix.copy(), np.zeros(mdp.n_pairs, dtype=bool)
    is_placeholder[placeholders] = True
    matrix.sum_duplicates()
    matrix.data[np.repeat(is_placeholder, np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    return matrix


def on_one_pattern(first: sp.csr_array, second: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
    """Two sorted matrices, each with an entry wherever either is not 0."""

    def holding(pattern: sp.csr_array, entries: Any) -> sp.csr_array:
        return sp.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)

    imaginary = np.zeros(second.nnz, dtype=complex)
    imaginary.imag = second.data
    both = first + holding(second, imaginary)  # One merge carries the two along.
    return holding(both, both.data.real.copy()), holding(both, both.data.imag.copy())


def _refuse(mdp: Model, pair: int, fault: str) -> NoReturn:
    raise InvalidModelError(f"The intervals of {mdp._naming.describe(pair)} {fault}", pair=pair)
