"""The stored rows of some of a grid model's pairs: a policy's, say, or all that are allowed."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.grids import kernels
from gpi_lab.grids.faults import refuse_choice, refuse_state
from gpi_lab.grids.tables import Piece, Slab, Tables
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints
from gpi_lab.runtime.threads import run_all

# The rows, and the copy that a solver or a model makes of them.
_BYTES_PER_ENTRY = 24
_BYTES_PER_PAIR = 100
# A mixed policy's rows are added up from about this many entries at a time.
_ENTRIES_AT_ONCE = 1 << 24


def rewards_of(tables: Tables, pairs: Ints) -> Floats:
    """The reward to maximise of each of these pairs, which is -inf if it is not allowed."""
    return _evaluated(tables, pairs)[0]


def rows_of(tables: Tables, pairs: Ints) -> tuple[sp.csr_array, Floats]:
    """A row for each of these pairs, which come in order, and its reward to maximise."""
    rewards, parts = _evaluated(tables, pairs)
    if rewards.min() == -np.inf:
        refuse_choice(tables, int(pairs[rewards.argmin()]))
    indptr = np.zeros(len(pairs) + 1, np.int64)
    for _, places, _, widths in parts:
        indptr[places + 1] = widths
    np.cumsum(indptr, out=indptr)
    _check_room(len(pairs), int(indptr[-1]))
    out = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])

    def write(number: int, places: Ints, piece: Piece, _: Ints) -> None:
        found = (
            piece.segments.starts,
            tuple(piece.lookups),
            tables.steps,
            tuple(tables.slab(number)),
        )
        kernels.write_entries(*found, tables.offsets, indptr[places], out)

    run_all([partial(write, *part) for part in parts])
    shape = len(pairs), tables.structure.n_states
    matrix = sp.csr_array((out[1], out[0], indptr.astype(np.int32)), shape=shape)
    matrix.sum_duplicates()
    return matrix, rewards


def mixed_rows(tables: Tables, weights: Floats, least: float = 0.0) -> tuple[sp.csr_array, Floats]:
    """A row and a reward for each state, from the pairs whose probability is above `least`."""
    structure = tables.structure
    n_actions, blocks, rewards = structure.n_actions, [], []
    step = max(_ENTRIES_AT_ONCE // (structure.widest_row << len(tables.steps)) // n_actions, 1)
    for first in range(0, structure.n_states, step):
        shares = weights[first * n_actions : (first + step) * n_actions].reshape(-1, n_actions)
        states, actions = np.nonzero(shares > least)
        matrix, earned = rows_of(tables, (first + states) * n_actions + actions)
        places = states.astype(np.int32), np.arange(len(states), dtype=np.int32)
        mixing = sp.csr_array((shares[states, actions], places), shape=(len(shares), len(states)))
        blocks.append(mixing @ matrix)
        rewards.append(mixing @ earned)
        _check_room(0, sum(block.nnz for block in blocks))
    return sp.vstack(blocks, format="csr"), np.concatenate(rewards)


def allowed_pairs(tables: Tables) -> Ints:
    """The pairs that a stored model would have. They are counted before they are listed."""
    n_actions = tables.structure.n_actions

    def count(_: Slab, pieces: Iterator[Piece]) -> int:
        return sum(int(np.count_nonzero(piece.rewards != -np.inf)) for piece in pieces)

    def collect(_: Slab, pieces: Iterator[Piece]) -> Ints:
        found = []
        for piece in pieces:
            allowed = piece.rewards.reshape(-1, n_actions) != -np.inf
            if not (acts := allowed.any(axis=1)).all():
                refuse_state(tables, int(piece.segments.states[acts.argmin()]))
            segments, actions = np.nonzero(allowed)
            found.append(piece.segments.states[segments] * n_actions + actions)
        return np.concatenate(found)

    total = sum(tables.over_all_pairs(count))
    _check_room(total, total)
    return np.sort(np.concatenate(tables.over_all_pairs(collect)), kind="stable")


def _check_room(pairs: int, entries: int) -> None:
    what = f"Storing at least {entries:,} of this grid model's transitions"
    if entries > MAX_INDEX:
        raise InvalidModelError(f"{what} is not possible: a matrix holds at most {MAX_INDEX:,}.")
    require_memory(float(pairs * _BYTES_PER_PAIR + entries * _BYTES_PER_ENTRY), what)


def _evaluated(tables: Tables, pairs: Ints) -> tuple[Floats, list[Any]]:
    """The rewards, and for each slab its number, its pairs' places, their piece and widths."""
    structure = tables.structure
    states, actions = np.divmod(pairs, structure.n_actions)
    ranks = structure.rank[states]
    sequence = np.argsort(ranks, kind="stable")
    cuts = np.searchsorted(ranks[sequence], np.arange(tables.n_slabs + 1) * tables.slab_states)
    rewards = np.empty(len(pairs))

    def evaluate(number: int, places: Ints) -> Any:
        slab, widths = tables.slab(number), np.zeros(len(places), np.int64)
        piece = tables.piece(slab, ranks[places], actions[places], np.ones(len(places), np.int64))
        rewards[places] = piece.rewards
        if np.isfinite(piece.rewards).all():
            lookups = piece.segments.starts, tuple(piece.lookups), tables.steps
            kernels.count_entries(*lookups, slab.indptr, widths)
        return number, places, piece, widths

    spans = enumerate(pairwise(cuts.tolist()))
    parts = run_all([partial(evaluate, n, sequence[a:b]) for n, (a, b) in spans if a < b])
    if not (sound := rewards < np.inf).all():
        refuse_state(tables, int(states[sound.argmin()]))
    return rewards, parts
