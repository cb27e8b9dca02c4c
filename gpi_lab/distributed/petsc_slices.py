"""Slices of PETSc's binary matrices: P of shape (S·A, S), and g of shape (S, A)."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.distributed.model import Slice, numbered
from gpi_lab.distributed.ranks import Ranks
from gpi_lab.distributed.stored import StoredArray, damaged, row_pointers
from gpi_lab.formats.petsc.reader import Stored, find_parts
from gpi_lab.formats.source import Source
from gpi_lab.model.rows import Ints


class _Matrix:
    """The file holds row lengths, not pointers, so ranks find their places by summing together."""

    def __init__(self, stored: Stored) -> None:
        self.path, self.shape, self.dense = stored.source.path, stored.shape, stored.dense
        if stored.scalar.kind == "c" or stored.end > self.path.stat().st_size:
            raise stored.source.error("To be read in slices, it must be real and not compressed.")
        self._lengths = StoredArray(self.path, stored.lengths_at, stored.index, self.shape[0])
        self._columns = StoredArray(self.path, self._lengths.end, stored.index, stored.count)
        self._values = StoredArray(self.path, stored.values_at, stored.scalar, stored.count)

    def lengths(self, start: int, stop: int) -> Ints:
        if self.dense:
            return np.full(stop - start, self.shape[1])
        lengths = self._lengths.read(start, stop).astype(np.int64)
        if lengths.size and not 0 <= lengths.min() <= lengths.max() <= self._values.size:
            raise damaged(self.path, "a row's length is out of range")
        return lengths

    def rows(self, ranks: Ranks, start: int, stop: int) -> sp.csr_array:
        """This rank's rows. The ranks' ranges must follow each other, and cover all rows."""
        with ranks.together():
            indptr = np.concatenate([[0], np.cumsum(self.lengths(start, stop))])
        first, count = ranks.before(indptr[-1]), ranks.total(indptr[-1])
        with ranks.together():
            if count != self._values.size:
                raise damaged(self.path, "the row lengths do not add up")
            values = self._values.read(first, first + indptr[-1]).astype(float, copy=False)
            shape = stop - start, self.shape[1]
            if self.dense:
                matrix = sp.csr_array(values.reshape(shape))
            else:
                columns = self._columns.read(first, first + indptr[-1])
                if columns.size and not 0 <= columns.min() <= columns.max() < shape[1]:
                    raise damaged(self.path, "a column is out of range")
                matrix = sp.csr_array((values, columns, row_pointers(indptr)), shape=shape)
        return matrix


class PetscSlices:
    """A `Reader` for the transitions, and the rewards that follow them or stand beside them."""

    def __init__(self, source: Source, rewards: Any) -> None:
        self.options: dict[str, Any] = {}
        self._moves, self._rewards = map(_Matrix, find_parts(source, rewards))
        n_pairs, self.n_states = self._moves.shape
        self._n_actions = n_pairs // self.n_states

    def weights(self, ranks: Ranks, states: range) -> Ints:
        width = self._n_actions
        with ranks.together():
            lengths = self._moves.lengths(states.start * width, states.stop * width)
        return lengths.reshape(-1, width).sum(axis=1) + width

    def read(self, ranks: Ranks, states: range) -> Slice:
        width, per_state = self._n_actions, self._rewards.shape[0] // self.n_states
        moves = self._moves.rows(ranks, states.start * width, states.stop * width)
        rewards = self._rewards.rows(ranks, states.start * per_state, states.stop * per_state)
        naming = numbered(states, np.arange(len(states) + 1) * width)
        return Slice(moves, rewards.toarray().ravel(), naming)
