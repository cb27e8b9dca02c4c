"""A policy with its values and the columns of its Q, kept exact through switches."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows, frozen
from gpi_lab.resolvent import corrections as kernels
from gpi_lab.resolvent.corrections import (
    AGE,
    DRIFTED,
    FULL,
    GAIN_ACCURACY,
    MISSING,
    PENDING,
    READS,
    SWAMPED,
)
from gpi_lab.resolvent.protocol import EndlessLoop, finish
from gpi_lab.resolvent.small_values import least_scale, may_spoil, refine_small_values
from gpi_lab.resolvent.switching import ENDLESS, Switches
from gpi_lab.runtime.work import tally

_ENTRIES_PER_CALL = 20_000_000
_SWITCHES_PER_CHECK = 256
_MOST_REFINEMENTS = 3


class Columns(ABC):
    """Q as stored columns of an earlier policy's Q, and a correction for each switch since.

    It is a `Resolvent` that also serves single columns. Subclasses say where stored ones come from.
    """

    name: str

    def __init__(self, rows: Rows, policy: Ints, n_stored: int, n_corrections: int) -> None:
        n = rows.n_states
        self.rows, self.margin = rows, 1.0
        self.pairs: Ints = np.add(rows.state_ptr[:-1], policy, dtype=np.int64)
        self.values: Floats = np.zeros(n)
        self.refreshes = self.refinements = 0
        self._arrays: Any = rows.arrays
        self._scale = least_scale(rows)
        self._store = np.empty((n_stored, n))
        self._slots, self._last_reads = np.full(n, -1), np.zeros(n_stored, np.int64)
        self._corrections = np.empty((n_corrections, n))
        self._swaps = np.zeros(2 * n_corrections, np.int64)
        self._switched, self._gains = np.zeros(n_corrections, np.int64), np.zeros(n_corrections)
        self._counts = np.zeros(3, np.int64)
        self._sound, self._unchecked = False, 0
        self._advantages = np.empty(int(np.diff(rows.state_ptr).max()))

    @abstractmethod
    def _compute(self) -> Iterator[None]:
        """Start the store afresh from the present policy."""

    @abstractmethod
    def _stored_product(self, vector: Floats) -> Floats:
        """The stored Q times a vector, as a new array."""

    @abstractmethod
    def _load(self, state: int) -> None:
        """Put a missing column into the store."""

    def _absorb(self) -> Iterator[None]:
        """Make the store current, so that no corrections remain."""
        return self._restart()

    @property
    def policy(self) -> Ints:
        """A new array of positions."""
        return self.pairs - self.rows.state_ptr[:-1]

    def report(self) -> dict[str, Any]:
        """How often drift made it compute Q afresh, and correct the values."""
        return {"refreshes": self.refreshes, "refinements": self.refinements}

    def prepare(self) -> Iterator[None]:
        """Compute Q and the values."""
        yield from self._restart()
        self.values[:] = self._stored_product(self.rows.rewards[self.pairs])
        yield from self.settle()

    def sweep(self, visits: Ints) -> Iterator[Switches | None]:
        """Make GPI's choice at each of these states in turn, and yield the switches in batches."""
        if not self._sound:
            yield from self._restart()
        n, position = len(self.pairs), 0
        tally.nonzeros += len(self.rows.probs) * len(visits) // n
        stride = max(_ENTRIES_PER_CALL * n // (len(self.rows.probs) + n), 1)
        while position < len(visits):
            before = self._counts[PENDING]
            event, position = kernels.advance(
                self._arrays, self.rows.least_sum, self.margin,
                visits, position, min(position + stride, len(visits)), self.pairs, self.values,
                self._store, self._slots, self._last_reads, self._corrections, self._swaps,
                self._switched, self._gains, self._counts, self._advantages,
            )  # fmt: skip
            yield self._switches_from(before) if self._counts[PENDING] > before else None
            if event == MISSING:
                self._load(visits[position])
            elif event == FULL:
                self._unchecked += len(self._gains)
                yield from self._absorb()
                if self._unchecked >= _SWITCHES_PER_CHECK:
                    yield from self.settle()
            elif event == DRIFTED:
                yield from self._refresh()
            elif event == SWAMPED:
                yield from self.settle()
            elif event == ENDLESS:
                raise EndlessLoop

    def settle(self) -> Iterator[None]:
        """Measure the values' drift, and remove it if it exceeds rounding."""
        if not self._sound:
            yield from self._restart()
        residual, self._unchecked = np.empty_like(self.values), 0
        drift = kernels.residuals(self._arrays, self.pairs, self.values, residual)
        for _ in range(_MOST_REFINEMENTS):
            if not drift > 2:
                break
            self.refinements += 1
            self.values += self.times_q(residual)
            before, drift = (
                drift,
                kernels.residuals(self._arrays, self.pairs, self.values, residual),
            )
            # An accurate Q removes nearly all of it, so what is left measures the drift of Q.
            if drift > max(16, 1e3 * GAIN_ACCURACY * before) and self._counts[AGE]:
                self.refreshes += 1
                yield from self._restart()
        self.refinements += refine_small_values(
            self._arrays, self.pairs, self.values, residual, self._scale, self.times_q
        )

    def column(self, state: int) -> Floats:
        """Column `state` of Q, as a new array."""
        if not self._sound:
            finish(self._restart())
        if self._slots[state] < 0:
            self._load(state)
        self._counts[READS] += 1
        self._last_reads[self._slots[state]] = self._counts[READS]
        return self._up_to_date(self._store[self._slots[state]].copy())

    def outcomes(self, state: int) -> tuple[Floats, Floats, Floats]:
        """The state's column of Q, and the advantage and D of each of its pairs."""
        first, last = self.rows.state_ptr[state : state + 2].tolist()
        return self._outcomes(state, first, last)

    def values_if(self, state: int, pair: int) -> Floats:
        """The values after a switch to this pair, which is not made."""
        column, (advantage,), (denominator,) = self._outcomes(state, pair, pair + 1)
        step = advantage / denominator
        values = self.values + step * column
        if not may_spoil(step * column[state], values, self._scale):
            return values

        def times_new_q(vector: Floats) -> Floats:
            product = self.times_q(vector)
            weight = self._product(pair, product) - self._product(self.pairs[state], product)
            return product + weight / denominator * column

        pairs = self.pairs.copy()
        pairs[state] = pair
        residual = np.empty_like(values)
        kernels.residuals(self._arrays, pairs, values, residual)
        refine_small_values(self._arrays, pairs, values, residual, self._scale, times_new_q)
        return values

    def switch(self, state: int, pair: int) -> float:
        """Switch to this pair, for better or worse, and return the gain."""
        if pair == self.pairs[state]:
            return 0.0
        if self._sound and self._counts[PENDING] == len(self._gains):
            finish(self._absorb())
        column, (advantage,), (denominator,) = self._outcomes(state, pair, pair + 1)
        if not denominator:
            raise EndlessLoop
        n_pending = self._counts[PENDING]
        np.divide(column, denominator, out=self._corrections[n_pending])
        self._swaps[2 * n_pending : 2 * n_pending + 2] = self.pairs[state], pair
        self.pairs[state] = pair
        self._counts[[PENDING, AGE]] += 1
        self.values += advantage * self._corrections[n_pending]
        return float(advantage * self._corrections[n_pending, state])

    def last_switched_column(self) -> Floats:
        """Right after a switch, that state's column of the new Q. It is not a copy."""
        return self._corrections[self._counts[PENDING] - 1]

    def replace_rows(self, rows: Rows, state: int, pair: int) -> None:
        """Go over to a model that differs from the present one in this pair alone."""
        # Corrections name their rows by number, so the old row stays on, after the model's own.
        _, indptr, indices, probs, rewards, _ = self._arrays
        spare = np.append(np.arange(len(rows.rewards), len(rewards)), pair)
        spans = [slice(indptr[row], indptr[row + 1]) for row in spare]
        ends = rows.indptr[-1] + np.cumsum([span.stop - span.start for span in spans])
        longer = (
            np.concatenate([rows.indptr, ends.astype(np.uint32)]),
            np.concatenate([rows.indices, *(indices[span] for span in spans)]),
            np.concatenate([rows.probs, *(probs[span] for span in spans)]),
            np.concatenate([rows.rewards, rewards[spare]]),
        )
        self._arrays = rows.state_ptr, *map(frozen, longer), rows.discount
        self._swaps[self._swaps == pair] = len(rewards)
        self.rows = rows
        self._scale = min(self._scale, abs(rows.rewards[pair]) or 1.0)
        if self.pairs[state] == pair:
            self.pairs[state] = len(rewards)
            self.switch(state, pair)

    def _outcomes(self, state: int, first: int, last: int) -> tuple[Floats, Floats, Floats]:
        """As `outcomes`, for pairs first:last. A D that is 0 but for rounding is 0."""
        current, rewards = self.pairs[state], self._arrays[4]
        while True:
            column = self.column(state)
            returns, current_returns = (
                self.products(first, last, column),
                self._product(current, column),
            )
            denominators = 1 - (returns - current_returns)
            allowed = GAIN_ACCURACY * denominators.min() + 64 * EPSILON * column[state]
            if abs(column[state] - current_returns - 1) <= allowed or not self._counts[AGE]:
                break
            finish(self._refresh())
            current, rewards = self.pairs[state], self._arrays[4]
        denominators[denominators <= 16 * EPSILON * (1 + returns)] = 0
        worth = rewards[first:last] + self.products(first, last, self.values)
        advantages = worth - (rewards[current] + self._product(current, self.values))
        return column, advantages, denominators

    def products(self, first: int, last: int, vector: Floats) -> Floats:
        """γ P(pair) · vector, for pairs first:last."""
        out = np.empty(last - first)
        kernels.row_products(self._arrays, first, vector, out)
        return out

    def _product(self, pair: int, vector: Floats) -> float:
        return self.products(pair, pair + 1, vector)[0]

    def _chosen_rows(self) -> Rows:
        """The rows that `pairs` refers to, old ones included."""
        return self.rows._replace(**dict(zip(Rows._fields, self._arrays, strict=False)))

    def times_q(self, vector: Floats) -> Floats:
        return self._up_to_date(self._stored_product(vector))

    def _up_to_date(self, vector: Floats) -> Floats:
        n_pending = self._counts[PENDING]
        kernels.apply_corrections(self._arrays, vector, self._corrections, self._swaps, n_pending)
        return vector

    def _switches_from(self, first: int) -> Switches:
        last = self._counts[PENDING]
        old, new = self._swaps[2 * first : 2 * last].reshape(-1, 2).T
        return Switches(self._switched[first:last], old, new, self._gains[first:last])

    def _restart(self) -> Iterator[None]:
        self._sound = False  # An interrupt in here leaves the store half made.
        yield from self._compute()
        self._sound = True
        self._counts[[PENDING, AGE]] = 0
        if self.pairs.max() < len(self.rows.rewards):
            self._arrays = self.rows.arrays

    def _refresh(self) -> Iterator[None]:
        self.refreshes += 1
        yield from self._restart()
        yield from self.settle()
