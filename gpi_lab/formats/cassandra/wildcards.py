"""A table given by assignments with wildcards, of which the latest counts. It is never expanded."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import Floats, Ints

ANY = -1
BYTES_PER_CELL = 200


class Assignments:
    """Values for patterns of cells. A pattern has an index or `ANY` for each dimension.

    `times` orders the assignments, and `where` turns a time into a place in the file.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        patterns: Ints,
        values: Floats,
        times: Ints,
        where: Callable[[int], str],
    ) -> None:
        order = np.argsort(times, kind="stable")
        self.sizes = sizes
        self.patterns, self.values, self.times = patterns[order], values[order], times[order]
        self._where = where
        # Patterns that fix the same dimensions share one sorted list of keys.
        self._shapes = (self.patterns != ANY) @ (1 << np.arange(len(sizes)))
        self._lists = {}
        for shape in np.flatnonzero(np.bincount(self._shapes)).tolist():
            members = np.flatnonzero(self._shapes == shape)
            if math.prod(sizes[at] + 1 for at in self._fixed(shape)) >= 2**63:
                raise InvalidModelError(f"{self.where(members[0])}: This table is too large.")
            keys = self._keys(self.patterns[members], shape)
            order = np.argsort(keys, kind="stable")
            self._lists[shape] = keys[order], members[order]

    def where(self, assignment: int) -> str:
        """The place of an assignment in the file."""
        return self._where(self.times[assignment])

    def latest(self, cells: Ints) -> Ints:
        """The last assignment that covers each cell or whole pattern, or -1."""
        found = np.full(len(cells), -1)
        for shape, (keys, members) in self._lists.items():
            wanted = self._keys(cells, shape)
            at = np.searchsorted(keys, wanted, side="right") - 1
            np.maximum(found, np.where(keys[at] == wanted, members[at], -1), out=found)
        return found

    def at(self, cells: Ints) -> Floats:
        """The value of each cell, which is 0 where nothing was assigned."""
        return np.append(self.values, 0.0)[self.latest(cells)]

    def nonzeros(self) -> tuple[Ints, Ints]:
        """The cells whose values are not 0, and the assignment that gave each its value."""
        live = (self.values != 0) & (self.latest(self.patterns) == np.arange(len(self.values)))
        spans = np.where(self.patterns == ANY, self.sizes, 1).prod(axis=1, dtype=float) * live
        if spans.size:
            what = f"Expanding this and the other statements to {spans.sum():,.0f} entries"
            require_memory(spans.sum() * BYTES_PER_CELL, f"{self.where(spans.argmax())}: {what}")
        cells, sources = [self.patterns[:0]], [np.empty(0, np.int64)]
        for shape in self._lists:
            members = np.flatnonzero(live & (self._shapes == shape))
            if members.size:
                free = [1 if shape >> at & 1 else size for at, size in enumerate(self.sizes)]
                offsets = np.indices(free).reshape(len(free), -1).T
                block = np.maximum(self.patterns[members], 0)[:, None] + offsets
                block, members = block.reshape(-1, len(free)), np.repeat(members, len(offsets))
                visible = self.latest(block) == members if len(offsets) > 1 else slice(None)
                cells.append(block[visible])
                sources.append(members[visible])
        return np.concatenate(cells), np.concatenate(sources)

    def _fixed(self, shape: int) -> list[int]:
        return [at for at in range(len(self.sizes)) if shape >> at & 1]

    def _keys(self, cells: Ints, shape: int) -> Ints:
        keys = np.zeros(len(cells), np.int64)
        for at in self._fixed(shape):
            keys = keys * (self.sizes[at] + 1) + (cells[:, at] + 1)
        return keys
