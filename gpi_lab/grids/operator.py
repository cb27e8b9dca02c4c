"""The Bellman operator of a grid model. It serves at any discount, 1 included."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import Backup, extent, magnitude, row_error, typical_noise
from gpi_lab.grids import kernels
from gpi_lab.grids.faults import refuse_state
from gpi_lab.grids.guessing import Found, guess, guessing_pays
from gpi_lab.grids.rows import mixed_rows, rows_of
from gpi_lab.grids.screening import screen
from gpi_lab.grids.tables import Expectations, Piece, Slab, Tables
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows, as_indices, frozen
from gpi_lab.model.validation import LARGEST_VALUE
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

# Rounding that is a smaller share of the residual than this is not worth avoiding.
_HARMLESS_SHARE = 0.05


class GridOperator:
    """An `Operator` whose policies are positions on the grid of actions.

    Attributes:
        outline: Rows without entries, for the code that asks only of their discount, sums and
            width. Rounding treats each corner of an interpolation as a few more entries.
        may_guess: Whether `search` is much quicker with `exact=False`.
    """

    def __init__(self, tables: Tables, discount: float) -> None:
        structure = tables.structure
        self.tables, self.discount, self.n_states = tables, discount, structure.n_states
        self.may_guess = guessing_pays(structure)
        widest = (structure.widest_row << len(tables.steps)) + 2 * len(tables.steps) + 1
        indices, numbers = as_indices(np.empty(0, np.int32)), frozen(np.empty(0))
        sums = 1 - widest * EPSILON, 1 + widest * EPSILON
        self.outline = Rows(indices, indices, indices, numbers, numbers, discount, *sums, widest)

    def first_policy(self) -> Ints:
        """Greedy for the rewards, or a guess at that where trying all actions would take long."""
        zeros = np.zeros(self.n_states)
        return self.search(zeros, zeros.astype(np.int64), exact=not self.may_guess).actions

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        found = self.search(values, policy)
        summary = self.improve(found, values, policy, chosen, keep_ties)
        out[:] = found.values
        return summary

    def search(self, values: Floats, policy: Ints, *, exact: bool = True) -> Found:
        """The best action in each state, among all actions if `exact`."""
        expectations = Expectations(self.tables, values, self.discount)
        if not exact:
            found = guess(self.tables, expectations, policy)
        elif self.tables.may_screen:
            found = screen(self.tables, expectations, policy)
        else:
            found = Found.room(self.n_states)

            def choose(slab: Slab, pieces: Iterator[Piece]) -> None:
                ahead = expectations.within(slab)
                for piece in pieces:
                    scored = tuple(piece.segments), piece.rewards, *ahead(piece)
                    kernels.choose(*scored, policy, tuple(found))

            self.tables.over_all_pairs(choose)
        tally.nonzeros += self.tables.n_pairs if exact else 0
        if not magnitude(found.values) <= LARGEST_VALUE:
            refuse_state(self.tables, int(np.argmin(np.abs(found.values) <= LARGEST_VALUE)))
        return found

    def improve(
        self, found: Found, values: Floats, policy: Ints, chosen: Any = None, keep_ties: bool = True
    ) -> Backup:
        """Take a search's actions: into `policy`, or into `chosen`."""
        noise = 2 * typical_noise(self.outline, magnitude(values)) if keep_ties else -np.inf
        arguments = (
            tuple(found),
            frozen(values),
            noise,
            policy,
            policy if chosen is None else chosen,
        )
        parts = over_ranges(kernels.switch, len(values), 2 * len(values), *arguments)
        lows, highs, held_lows, switches = zip(*parts, strict=True)
        return Backup(min(lows), max(highs), min(held_lows), sum(switches))

    def action_values(self, values: Floats, *, with_rewards: bool = True) -> Floats:
        """The value of each pair, which is -inf where its action is not allowed."""
        tables, actions = self.tables, np.arange(self.tables.structure.n_actions)
        expectations = Expectations(tables, values, self.discount)
        out = np.empty((self.n_states, len(actions)))

        def score(slab: Slab, pieces: Iterator[Piece]) -> None:
            ahead = expectations.within(slab)
            for piece in pieces:
                states, (expected, starts) = piece.segments.states, ahead(piece)
                future = expected[starts[:, None] + actions]
                out[states] = (
                    future + piece.rewards.reshape(future.shape) if with_rewards else future
                )

        tables.over_all_pairs(score)
        if not (sound := np.abs(out.max(axis=1)) <= LARGEST_VALUE).all():
            refuse_state(tables, int(sound.argmin()))
        return out.ravel()

    def common_part(self, values: Floats, residual: float) -> float:
        """A constant to take out of the values, if their size would hide such a residual; else 0.

        Rows sum to 1, so T(W + c) = TW + γc. Rounding is then relative to how much values differ.
        """
        least, greatest = extent(values)
        common = max(least, 0.0) + min(greatest, 0.0)
        is_noisy = row_error(self.outline, abs(common)) > _HARMLESS_SHARE * residual
        return common if is_noisy and abs(common) > greatest - least else 0.0

    def error_after(self, error: float, size: float, new_size: float) -> float:
        outline = self.outline
        rounding = row_error(outline, size) + ((outline.widest + 4) * TINY if size else 0.0)
        carried = self.discount * outline.greatest_sum * error
        return (carried + rounding + EPSILON * new_size) * (1 + 4 * EPSILON)

    def system(self, policy: Any) -> tuple[Rows, Ints]:
        """The chain of positions or of a probability for each pair, with one row for each state."""
        if policy.dtype.kind == "f":
            matrix, rewards = mixed_rows(self.tables, policy)
        else:
            firsts = np.arange(self.n_states) * self.tables.structure.n_actions
            matrix, rewards = rows_of(self.tables, firsts + policy)
        return self.chain(matrix, rewards), np.zeros(self.n_states, np.int64)

    def chain(self, matrix: sp.csr_array, rewards: Floats) -> Rows:
        """As the linear solvers take it. No episode ends, even if unlikely pairs were left out."""
        rows = Rows.of_chain(matrix, rewards, self.discount)
        return rows._replace(least_sum=1 - rows.widest * EPSILON)
