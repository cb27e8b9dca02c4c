"""Discounted visits from one start, for many policies. Most of a large model may never be seen."""

import math

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs.classes import reachable
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.linear.lu import Factors, FillError, Plan, plan_elimination
from gpi_lab.model.rows import Floats, Mask, Rows

# A smaller model is solved whole, and so is one in which the visits cover more than this share.
_LEAST_STATES, _LARGEST_SHARE = 2000, 0.25
# A region is enough if the discounted chance of ever leaving it is below this.
_LEAK = 1e-14
# Nor is a region worth factorising if that takes more entries than this for each of its moves.
_MOST_FILL = 30
# A region grows by many moves where it leaks most, and by a few wherever else it does.
_DEPTH, _MARGIN, _WORST_LEAKS = 64, 8, 1e-3
_MOST_ROUNDS = 12


def is_local(region: Mask) -> bool:
    """Whether these states are so small a part of a large model that it pays to keep to them."""
    return len(region) >= _LEAST_STATES and region.sum() <= _LARGEST_SHARE * len(region)


class Visits:
    """Solves within a region of states, which grows where a policy leaves it."""

    def __init__(self, start: Floats, discount: float, whole: bool = False) -> None:
        """With `whole`, the model is itself such a region."""
        self._start, self._discount = start, discount
        self._region: Mask = (start > 0) | whole
        self._tries_region = whole or is_local(self._region)
        self._planned: tuple[sp.csr_array, Plan] | None = None

    def __call__(self, moves: sp.csr_array) -> Floats:
        """The visits to each state, under these probabilities from state to state."""
        try:
            visits = self._nearby(moves) if self._tries_region else None
        except FillError:
            visits, self._tries_region = None, False
        if visits is None:
            states, visits = np.flatnonzero(reachable(moves, self._start > 0)), 0 * self._start
            backwards = moves[states][:, states].T.tocsr()
            visits[states] = solve_linear(backwards, self._discount, self._start[states])
        return visits.clip(min=0)

    def _nearby(self, moves: sp.csr_array) -> Floats | None:
        n, region = len(self._start), self._region
        for _ in range(_MOST_ROUNDS):
            states, visits = np.flatnonzero(region), np.zeros(n)
            rows = moves[states]
            visits[states] = self._solve(rows[:, states].T.tocsr(), self._start[states])
            leaks = self._discount * (visits[states] @ rows) * ~region
            if leaks.sum() <= _LEAK:
                self._region = region
                return visits
            worst = leaks >= _WORST_LEAKS * leaks.max()
            ahead = _ahead(moves, worst, min(_DEPTH, math.isqrt(n) // 4), region)
            ahead |= _ahead(moves, leaks > _LEAK / n, _MARGIN, region)
            region = ahead | (visits > _LEAK / n) | (self._start > 0)
            if not is_local(region):
                break
        return None

    def _solve(self, backwards: sp.csr_array, start: Floats) -> Floats:
        chain = Rows.of_chain(backwards, start, self._discount)
        if self._planned is None or not _same_pattern(self._planned[0], backwards):
            most_entries = _MOST_FILL * (backwards.nnz + len(start))
            self._planned = backwards, plan_elimination(chain, most_entries)
        return Factors(chain, self._planned[1]).solve(start)


def _same_pattern(one: sp.csr_array, other: sp.csr_array) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


def _ahead(moves: sp.csr_array, sources: Mask, depth: int, known: Mask) -> Mask:
    """The sources, and the states up to so many moves from them that avoid the known ones."""
    found, frontier = sources.copy(), np.flatnonzero(sources)
    for _ in range(depth):
        targets = np.unique(moves[frontier].indices)
        frontier = targets[~(found[targets] | known[targets])]
        if not frontier.size:
            break
        found[frontier] = True
    return found
