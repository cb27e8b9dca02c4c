"""The stationary distribution of a class that is too tangled to factorise, on many levels.

A sweep balances each state against its neighbours. Then states merge in pairs, the flows between
the pairs make a smaller chain, and its solution rescales them. A state merges only with one of its
main sources, so each weakly coupled part is a single state on some level, and is balanced there.
Nothing is subtracted, so rare states are as accurate as common ones.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.reduction import balanced_weights, factorise
from gpi_lab.chains.wide import (
    ONE,
    ZERO,
    Wide,
    log_ratios,
    narrow,
    over,
    plus,
    times,
    times_exp,
    widened,
)
from gpi_lab.model.rows import Floats
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.work import tally

_COARSEST = 32
# A source is a main one if it sends this share of what the largest does.
_STRONG = 0.5
# A level is visited twice if it is this much smaller than the last such, so a cycle stays linear.
_SHRINKAGE = 3.0
# Rescaling whole groups falls short of a smooth error, so such a level goes this much further.
_OVERSHOOT = 0.6
# That can also keep the cycles swinging, so it stops after this many without progress.
_PATIENCE_WITH_OVERSHOOT = 20
# These are changes in one cycle of the logarithm of the ratio between any two weights.
_REGROUP_ABOVE, _ACCURATE, _NOISE = 0.5, 1e-13, 1e-10
_MOST_CYCLES, _PATIENCE, _MEMORY = 600, 100, 8


@kernel
def _outflows(sources: Any, rates: Any, n: int) -> Any:
    leaving = np.full(n, ZERO)
    for k in range(len(sources)):
        leaving[sources[k]] = plus(leaving[sources[k]], rates[k])
    return leaving


@kernel(allocates=False)
def _sweep(indptr: Any, sources: Any, rates: Any, leaving: Any, x: Any, backwards: bool) -> None:
    for count in range(len(x)):
        state, inflow = len(x) - 1 - count if backwards else count, ZERO
        for k in range(u64(indptr[state]), u64(indptr[state + 1])):
            inflow = plus(inflow, times(x[sources[k]], rates[k]))
        x[state] = over(inflow, leaving[state])


@kernel
def _pair_up(indptr: Any, sources: Any, rates: Any, x: Any) -> Any:
    """Each state's group. One whose main sources are all taken joins the largest one's."""
    n, count = len(x), 0
    groups, largest = np.full(n, -1), np.empty(n, np.int64)
    for state in range(n):
        if groups[state] >= 0:
            continue
        most, most_free, partner = ZERO, ZERO, -1
        for k in range(indptr[state], indptr[state + 1]):
            flow = times(x[sources[k]], rates[k])
            if most.real == 0 or narrow(over(flow, most)) > 1:
                most, largest[state] = flow, sources[k]
            if groups[sources[k]] < 0 and (partner < 0 or narrow(over(flow, most_free)) > 1):
                most_free, partner = flow, i64(sources[k])
        if partner >= 0 and narrow(over(most_free, most)) >= _STRONG:
            groups[state] = groups[partner] = count
            count += 1
    for state in range(n):
        if groups[state] < 0:
            groups[state] = groups[largest[state]]
    return groups


@kernel
def _merged_pattern(indptr: Any, sources: Any, groups: Any, members: Any) -> Any:
    """The groups' sources, and for each entry its place among them, or -1 within a group."""
    n = groups.max() + 1
    new_indptr, new_sources = np.zeros(n + 1, np.int64), np.empty_like(sources)
    places, latest, filled = np.full(len(sources), -1, np.int32), np.full(n, -1), 0
    for state in members:
        group = groups[state]
        for k in range(indptr[state], indptr[state + 1]):
            source = groups[sources[k]]
            if source != group:
                if latest[source] < new_indptr[group]:
                    latest[source], new_sources[filled] = filled, source
                    filled += 1
                places[k] = latest[source]
        new_indptr[group + 1] = filled
    return new_indptr, new_sources[:filled].copy(), places


@kernel
def _merged_flows(sources: Any, rates: Any, x: Any, places: Any, size: int) -> Any:
    flows = np.full(size, ZERO)
    for k in range(len(sources)):
        if places[k] >= 0:
            place = u64(places[k])
            flows[place] = plus(flows[place], times(x[sources[k]], rates[k]))
    return flows


@kernel(allocates=False)
def _rescale(x: Any, groups: Any, factors: Any) -> None:
    for state in range(len(x)):
        x[state] = times(x[state], factors[groups[state]])


class _Level:
    """Which states lead to each state. The rates change from visit to visit."""

    def __init__(self, indptr: Any, sources: Any, last_doubled: int) -> None:
        self.indptr, self.sources, self.n = indptr, sources, len(indptr) - 1
        self.visits = 2 if _SHRINKAGE * len(sources) < last_doubled else 1
        self._last_doubled = len(sources) if self.visits == 2 else last_doubled
        self.below: _Level | None = None

    def solve(self, rates: Wide, regroup: bool, overshoot: float) -> Wide:
        """Nearly balanced weights, starting from ones."""
        if self.n <= _COARSEST:
            return self._exactly(rates)
        x, leaving = np.full(self.n, ONE), _outflows(self.sources, rates, self.n)
        for _ in range(self.visits):
            self.cycle(rates, leaving, x, regroup, overshoot)
        return x if self.visits == 1 else times_exp(x, overshoot * log_ratios(x, x[:1]))

    def cycle(self, rates: Wide, leaving: Wide, x: Wide, regroup: bool, overshoot: float) -> None:
        """Improve the weights in place. While they are far off, old groups would mislead."""
        _sweep(self.indptr, self.sources, rates, leaving, x, False)
        if regroup or self.below is None:
            self._groups = _pair_up(self.indptr, self.sources, rates, x)
            members = np.argsort(self._groups, kind="stable")
            *pattern, self._places = _merged_pattern(
                self.indptr, self.sources, self._groups, members
            )
            self.below = _Level(pattern[0], pattern[1], self._last_doubled)
        tally.check()
        flows = _merged_flows(self.sources, rates, x, self._places, len(self.below.sources))
        _rescale(x, self._groups, self.below.solve(flows, regroup, overshoot))
        tally.check(4 * len(rates))
        _sweep(self.indptr, self.sources, rates, leaving, x, True)

    def _exactly(self, rates: Wide) -> Wide:
        order = np.argsort(self.sources, kind="stable")
        indptr = np.searchsorted(self.sources[order], np.arange(self.n + 1))
        targets = np.arange(self.n, dtype=np.uint32).repeat(np.diff(self.indptr))[order]
        factors = factorise((indptr, targets, rates[order]), np.full(self.n, ZERO), self.n**2)
        assert factors is not None
        return balanced_weights(*factors)


def aggregated_weights(jumps: sp.csr_array) -> tuple[Wide, bool]:
    """A multiple of one class's stationary distribution, and whether the cycles have settled."""
    arrivals = jumps.T.tocsr()
    top = _Level(arrivals.indptr.astype(np.int64), arrivals.indices.astype(np.uint32), jumps.nnz)
    rates, x = widened(arrivals.data), np.full(top.n, ONE)
    leaving, mixer = _outflows(top.sources, rates, top.n), _Anderson(top.n)
    least, least_at, regroup = np.inf, 0, True
    overshoot = _OVERSHOOT
    for count in range(_MOST_CYCLES):
        before = x.copy()
        top.cycle(rates, leaving, x, regroup, overshoot)
        step = log_ratios(x, before)
        change = float(np.ptp(step))
        if change < 0.9 * least:
            least, least_at = change, count
        if change <= _ACCURATE or (change <= _NOISE and count > least_at + 2):
            return x, True
        if count > least_at + _PATIENCE:
            break
        if overshoot and count > least_at + _PATIENCE_WITH_OVERSHOOT:
            overshoot, least, mixer = 0.0, np.inf, _Anderson(top.n)
        step -= step.mean()
        if regroup := change > _REGROUP_ABOVE:
            mixer = _Anderson(top.n)
        else:
            step = mixer.improved(step)
        x = times_exp(before, step)
    return x, False


class _Anderson:
    """Anderson's acceleration: the mix of the latest steps that should leave the least to do."""

    def __init__(self, n: int) -> None:
        self._changes, self._moves = np.empty((2, _MEMORY, n))
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._last: tuple[Floats, Floats] | None = None
        self._count = 0

    def improved(self, step: Floats) -> Floats:
        """What to take in place of the step that a cycle proposes."""
        taken = step
        if self._last is not None:
            slot, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
            change = step - self._last[0]
            size = float(np.sqrt(np.einsum("i,i", change, change))) or 1.0
            self._changes[slot], self._moves[slot] = change / size, (change + self._last[1]) / size
            changes, self._count = self._changes[:used], self._count + 1
            products = np.einsum("ki,i", changes, changes[slot])
            self._products[slot, :used] = self._products[:used, slot] = products
            along = np.einsum("ki,i", changes, step)
            mix = np.linalg.lstsq(self._products[:used, :used], along, rcond=1e-12)[0]
            taken = step - np.einsum("k,ki", mix, self._moves[:used])
        self._last = step, taken
        return taken
