"""Run the rules a cacheful at a time, and keep the results only where they are small.

A *slab* is the rows of D for some consecutive groups. A *piece* is some pairs of a slab's states,
with their rewards and where each finds its expectation.
"""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.grids import kernels, loops
from gpi_lab.grids.structure import Structure, size, strides
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.memory import available_bytes
from gpi_lab.runtime.threads import run_all

# A piece or a slab has about this many numbers: enough to hide Python, few enough for the cache.
_PIECE = 1 << 17
_OUTCOMES_IN_SLAB = 1 << 20
# One thread takes this many pieces at a time. Ctrl-C waits no longer than that.
_PIECES_IN_TASK = 64
# With fewer pairs than this, pieces are kept at once. Otherwise they must be wanted a second time.
FEW_PAIRS = 1 << 22
_BYTES_FOR_PIECES, _BYTES_FOR_SLABS = 400e6, 2e9
_BYTES_PER_ENTRY = 12
# With so many actions, the work for each state is small beside that for its pairs.
_WIDE_STATE = 500


class Slab(NamedTuple):
    """Rows of D, and for each the expectation of the reward's terms that belong to it."""

    indptr: Ints
    targets: Any
    probs: Floats
    terms: Floats


class Lookups(NamedTuple):
    """For some pairs: the row within the slab, f, and the fractions of any interpolation."""

    rows: Any
    places: Any
    fractions: Floats


class Segments(NamedTuple):
    """Consecutive actions of some states. Each segment's lookups begin at its entry of `starts`."""

    states: Ints
    firsts: Ints
    counts: Ints
    starts: Ints


class Piece(NamedTuple):
    """`runs` replaces the lookups if each segment reads consecutive sums, and says from where."""

    segments: Segments
    rewards: Floats
    lookups: Any
    runs: Ints | None = None


class Tables:
    """The slabs and pieces of one model, with rewards to maximise. No discount enters them."""

    def __init__(self, structure: Structure, sign: float) -> None:
        self.structure, self.sign = structure, sign
        self.n_pairs = structure.n_states * structure.n_actions
        self.steps = np.array([strides(structure.certain)[n] for n in structure.between], np.int64)
        self.offsets = structure.offsets(structure.random), structure.offsets(structure.certain)
        self._rewards = loops.reward_loop(structure, sign)
        self.count_rivals = loops.rival_loop(structure, sign)
        self._lookups = loops.lookup_loop(structure)
        self._rows = loops.row_loop(structure, sign)

        self._group_rows, n_groups = size(structure.inner), size(structure.outer)
        entries = self._group_rows * structure.widest_row
        require_memory(2.0 * _BYTES_PER_ENTRY * entries, "The transitions of one group of states")
        groups = min(
            _PIECE // (structure.group_states * structure.n_actions),
            _OUTCOMES_IN_SLAB // (self._group_rows * structure.outcomes),
            n_groups,
        )
        self._slab_groups = max(groups, 1)
        self.slab_states = self._slab_groups * structure.group_states
        self.n_slabs = -(-n_groups // self._slab_groups)
        self.width = size(structure.certain)
        if structure.sums_ahead and 4 * self.width >= kernels.LANES:
            self.width += -self.width % kernels.LANES
        self._shared = self._lookups_by_action() if structure.by_action else None
        self._first_run = None
        if self._shared:
            one_state = np.full(1, structure.n_actions), np.zeros(1, np.int64)
            self._first_run = self._runs(*one_state, self._shared, self._group_rows)

        self._slabs: dict[int, Slab] = {}
        self._pieces: dict[int, Piece] = {}
        self._room_for_slabs = min(_BYTES_FOR_SLABS, available_bytes() / 4)
        self._lock = threading.Lock()
        self._passes = 0
        pair_bytes = 8 if self._shared else 16 + 8 * len(self.steps)
        self._pieces_fit = pair_bytes * self.n_pairs <= min(
            _BYTES_FOR_PIECES, available_bytes() / 4
        )

    def ranks(self, number: int) -> range:
        """The ranks of the states of a slab."""
        first = number * self.slab_states
        return range(first, min(first + self.slab_states, self.structure.n_states))

    def slab(self, number: int) -> Slab:
        if (slab := self._slabs.get(number)) is not None:
            return slab
        structure = self.structure
        count = len(self.ranks(number)) // structure.group_states * self._group_rows
        indptr, terms = np.zeros(count + 1, np.int64), np.empty(count)
        room = count * structure.widest_row
        targets, probs = np.empty(room, np.int32), np.empty(room)
        slots = np.empty(size(structure.random), np.int64)
        self._rows(self._first_row(number), indptr, targets, probs, terms, slots)
        kernels.normalise(indptr, probs)
        slab = Slab(indptr, targets[: indptr[-1]].copy(), probs[: indptr[-1]].copy(), terms)
        with self._lock:
            if number not in self._slabs and self._room_for_slabs > 0:
                self._room_for_slabs -= sum(part.nbytes for part in slab)
                self._slabs[number] = slab
        return slab

    def piece(
        self, slab: Slab, ranks: Ints, firsts: Ints, counts: Ints, rewards: Floats | None = None
    ) -> Piece:
        """These segments of states in the slab. `rewards` is room for exactly their pairs."""
        structure = self.structure
        states, runs = structure.order[ranks], None
        rewards = np.empty(counts.sum()) if rewards is None else rewards
        self._rewards(states, firsts, counts, rewards)
        if (lookups := self._shared) is None:
            lookups, starts = self._room_for_lookups(len(rewards)), np.cumsum(counts) - counts
            first_row = self._first_row(int(ranks[0]) // self.slab_states)
            self._lookups(states, firsts, counts, rewards, first_row, *lookups)
        else:
            groups = ranks % self.slab_states // structure.group_states
            starts = groups * structure.n_actions + firsts
            if self._first_run is not None:
                runs = groups * (self._group_rows * self.width) + firsts + self._first_run
        if slab.terms.any():
            kernels.add_row_terms(counts, starts, lookups.rows, slab.terms, rewards)
        return Piece(Segments(states, firsts, counts, starts), rewards, lookups, runs)

    def over_all_pairs(self, task: Callable[[Slab, Iterator[Piece]], Any]) -> list[Any]:
        """Call `task` on all cores, with a slab and some pieces. Each piece overwrites the last."""
        keep = self._pieces_fit and (self._passes > 0 or self.n_pairs <= FEW_PAIRS)
        self._passes += 1
        piece_states = max(_PIECE // self.structure.n_actions, 1)
        task_states = piece_states * (1 if self.n_pairs <= FEW_PAIRS else _PIECES_IN_TASK)

        def run(number: int, ranks: range) -> Any:
            slab = self.slab(number)
            return task(slab, self._whole_states(slab, ranks, piece_states, keep))

        return run_all([partial(run, *part) for part in self.parts(task_states)])

    def parts(self, most_states: int) -> Iterator[tuple[int, range]]:
        """Each slab's number, with each few of its ranks."""
        for number in range(self.n_slabs):
            ranks = self.ranks(number)
            for first in range(0, len(ranks), most_states):
                yield number, ranks[first : first + most_states]

    @property
    def may_screen(self) -> bool:
        """Whether the pieces are too many to keep, and `count_rivals` can stand in for them."""
        is_wide = self.structure.n_actions >= _WIDE_STATE
        return is_wide and self._first_run is not None and not self._pieces_fit

    def _whole_states(self, slab: Slab, ranks: range, step: int, keep: bool) -> Iterator[Piece]:
        n_actions, spare = self.structure.n_actions, None
        firsts, counts = np.zeros(step, np.int64), np.full(step, n_actions)
        for first in ranks[::step]:
            if (piece := self._pieces.get(first)) is None:
                count = min(step, ranks.stop - first)
                spare = np.empty(count * n_actions) if keep or spare is None else spare
                segments = np.arange(first, first + count), firsts[:count], counts[:count]
                piece = self.piece(slab, *segments, spare[: count * n_actions])
                if keep:
                    piece = self._pieces[first] = self._compacted(slab, piece)
            yield piece

    def _compacted(self, slab: Slab, piece: Piece) -> Piece:
        runs = self._runs(*piece.segments[2:], piece.lookups, len(slab.terms))
        return piece if runs is None else piece._replace(lookups=None, runs=runs)

    def _runs(self, counts: Ints, starts: Ints, lookups: Lookups, n_rows: int) -> Ints | None:
        if not self.structure.sums_ahead or len(self.steps):
            return None
        runs = np.empty(len(counts), np.int64)
        shape = n_rows, self.width
        return runs if kernels.find_runs(counts, starts, tuple(lookups), shape, runs) else None

    def _first_row(self, number: int) -> int:
        return number * self._slab_groups * self._group_rows

    def _room_for_lookups(self, count: int) -> Lookups:
        fractions = np.empty((len(self.steps), count))
        return Lookups(np.full(count, -1, np.int32), np.empty(count, np.int32), fractions)

    def _lookups_by_action(self) -> Lookups | None:
        """The lookups of each group and action in a slab, unless some action leaves the grid."""
        count = self.structure.n_actions
        zero, rewards, lookups = (
            np.zeros(1, np.int64),
            np.zeros(count),
            self._room_for_lookups(count),
        )
        self._lookups(zero, zero, np.full(1, count), rewards, 0, *lookups)
        if rewards.any():
            return None
        groups = np.arange(self._slab_groups, dtype=np.int32)
        rows = np.add.outer(groups * np.int32(self._group_rows), lookups.rows).ravel()
        return Lookups(rows, *(np.tile(part, len(groups)) for part in lookups[1:]))


class Expectations:
    """The discounted expectation of some values after each pair."""

    def __init__(self, tables: Tables, values: Floats, discount: float) -> None:
        self._tables = tables
        structure = tables.structure
        states = structure.description.states
        axes = [[*states].index(name) for name in (*structure.random, *structure.certain)]
        grid = values.reshape([len(points) for points in states.values()]).transpose(axes)
        places = size(structure.certain)
        self._values = np.zeros((size(structure.random), tables.width))
        np.multiply(grid.reshape(-1, places), discount, out=self._values[:, :places])

    def within(self, slab: Slab) -> Callable[[Piece], tuple[Floats, Ints]]:
        """A function from a piece of the slab to expectations, and where each segment's begin."""
        tables, table = self._tables, self._values
        if summed := tables.structure.sums_ahead:
            table = np.empty((len(slab.terms), table.shape[1]))
            kernels.sum_rows(*slab[:3], self._values, table)
        last: list[Any] = [None, None]

        def ahead(piece: Piece) -> tuple[Floats, Ints]:
            if piece.runs is not None:
                return table.ravel(), piece.runs
            if piece.lookups is not last[0]:
                last[:] = piece.lookups, np.empty(len(piece.lookups.rows))
                lookups = tuple(piece.lookups)
                kernels.look_up(lookups, tables.steps, tuple(slab), table, summed, last[1])
            return last[1], piece.segments.starts

        return ahead
