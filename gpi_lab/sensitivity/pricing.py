"""The best mixture of policies within limits, by putting a price on each limit.

For any prices, the optimum of rewards - prices · costs, plus prices · limits, bounds every policy
that keeps the limits. A small linear program mixes the policies found so far, and its dual gives
the next prices: Dantzig and Wolfe's decomposition.
"""

import math
from typing import NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.chains.chain import chain
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.sensitivity.lines import solve_for

# Each solve is accurate to this share of the gap that is left.
_SHARE_OF_GAP = 0.02
# The search ends after this many solves in a row that do not narrow the gap, for each limit.
_PATIENCE = 5
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Candidate(NamedTuple):
    """A deterministic policy, with its discounted visits to each state and its totals."""

    pairs: Ints
    visits: Floats
    totals: Floats


class Mixture(NamedTuple):
    """Candidates with their shares and joint total, a bound on any such total, and the prices."""

    candidates: list[Candidate]
    shares: Floats
    total: float
    bound: float
    prices: Floats


class Market:
    """Keeps the policies that solves have found, for questions about the same amounts and start.

    `amounts` has a row of costs for each limit, and any rows after those that may be made low.
    """

    def __init__(self, mdp: MDP, amounts: Floats, start: Floats) -> None:
        self.mdp, self.amounts, self.start = mdp, amounts, start
        self.candidates: list[Candidate] = []
        self.solves = 0

    def candidate(self, pairs: Ints) -> Candidate:
        """Evaluate a policy from the start."""
        visits = chain(self.mdp, pairs - self.mdp.state_ptr[:-1]).occupancy(self.start)
        return Candidate(pairs, visits, np.einsum("ks,s->k", self.amounts[:, pairs], visits))

    def least(
        self, row: int, limits: Floats, tolerance: float, enough: float = -math.inf
    ) -> Mixture:
        """Minimise the total of a row within limits on the first rows, which candidates can keep.

        It stops early at a total that is `enough`.
        """
        k, bound, idle = len(limits), -math.inf, 0
        prices, gap = np.zeros(k), math.inf
        tried: list[tuple[Floats, Floats, Candidate]] = []  # Prices, their values and policy.
        while True:
            if self.candidates:
                found = self._mix(row, limits, bound)
                idle = 0 if found.total - bound < gap else idle + 1
                gap = found.total - bound
                if gap <= tolerance or found.total <= enough or idle > _PATIENCE * max(k, 1):
                    return found
                prices = found.prices
                if k == 1 and not idle:
                    prices = _interpolated(tried, limits[0], prices)
            costs = self.amounts[row] + np.einsum("k,kp->p", prices, self.amounts[:k])
            size = magnitude(costs) / (1 - self.mdp.discount)
            wanted = _SHARE_OF_GAP * min(gap, _SHARE_OF_GAP * size)
            accuracy = max(tolerance / 4, wanted * _SHARE_OF_GAP**idle)
            solution = solve_for(self.mdp, -costs, accuracy, initial_values=_guess(tried, prices))
            self.solves += 1
            rounding = (k + 64) * EPSILON * self._size_of_terms(row, prices, limits)
            priced = -(self.start * solution.values).sum() - (prices * limits).sum()
            bound = max(bound, float(priced - solution.error_bound - rounding))
            self.candidates.append(self.candidate(self.mdp.state_ptr[:-1] + solution.policy))
            tried.append((prices, solution.values, self.candidates[-1]))

    def _size_of_terms(self, row: int, prices: Floats, limits: Floats) -> float:
        sizes = np.abs(self.amounts).max(axis=1) / (1 - self.mdp.discount)
        return sizes[row] + (prices * (sizes[: len(prices)] + np.abs(limits))).sum()

    def _mix(self, row: int, limits: Floats, bound: float) -> Mixture:
        totals = np.array([each.totals for each in self.candidates]).T
        shares, prices = best_shares(totals[row], totals[: len(limits)] - limits[:, None])
        used = np.flatnonzero(shares)
        candidates = [self.candidates[each] for each in used]
        return Mixture(candidates, shares[used], float(totals[row] @ shares), bound, prices)


def best_shares(totals: Floats, excesses: Floats) -> tuple[Floats, Floats]:
    """The shares with the least total whose excess is at most 0 in each row, and the dual."""
    k, n = excesses.shape
    best = int(np.argmin(totals))
    if (excesses[:, best] <= 0).all():
        return np.eye(n)[best], np.zeros(k)
    if k == 1:
        return _best_chord(totals, excesses[0])
    # The solver's tolerances are absolute, so each row is scaled to the size of what is at stake.
    scales = np.abs(excesses).max(axis=1)
    scales[scales == 0] = 1
    losses = totals - totals[best]
    unit = np.median(losses) or losses.max() or 1.0
    shares, duals = linear_program(
        losses / unit, excesses / scales[:, None], np.zeros(k), np.ones((1, n)), np.ones(1)
    )
    return shares / shares.sum(), duals * unit / scales


def linear_program(
    costs: Floats, upper: Floats, limits: Floats, equal: Floats, sums: Floats
) -> tuple[Floats, Floats]:
    """A vertex x ≥ 0 of least cost with `upper @ x ≤ limits` and `equal @ x = sums`, and prices."""
    from scipy.optimize import linprog

    for options in (_HIGHS, _HIGHS | {"presolve": False}, {}):
        found = linprog(costs, upper, limits, equal, sums, method="highs-ds", options=options)
        if found.success:
            return found.x.clip(min=0), (-found.ineqlin.marginals).clip(min=0)
    raise ArithmeticError(f"Mixing policies within the limits failed in HiGHS: {found.message}")


def _best_chord(totals: Floats, excesses: Floats) -> tuple[Floats, Floats]:
    """`best_shares` for one limit, exactly: the lowest chord from within the limit to beyond it."""
    within, beyond = np.flatnonzero(excesses <= 0)[:, None], np.flatnonzero(excesses > 0)
    spans = excesses[beyond] - excesses[within]
    slopes = (totals[within] - totals[beyond]) / spans
    heights = totals[within] + slopes * excesses[within]
    first = int(heights.min(axis=1).argmin())
    second = int(slopes[first].argmax())
    shares = np.zeros(len(totals))
    shares[beyond[second]] = -excesses[within[first, 0]] / spans[first, second]
    shares[within[first, 0]] = 1 - shares[beyond[second]]
    return shares, np.array([max(slopes[first, second], 0.0)])


def _interpolated(
    tried: list[tuple[Floats, Floats, Candidate]], limit: float, dual: Floats
) -> Floats:
    """The price at which the cost would meet its one limit, if it fell smoothly.

    In a large model it nearly does, and then the dual alone would only halve the interval.
    """
    if len(tried) < 2:
        return dual
    prices = np.array([each[0][0] for each in tried])
    excesses = np.array([each[2].totals[0] for each in tried]) - limit
    if excesses[-1] in excesses[:-1] or len(set(excesses[-3:])) < len(excesses[-3:]):
        return dual  # A policy came twice, so the steps in the cost are what is left.
    low = prices[excesses > 0].max(initial=0.0)
    high = prices[excesses <= 0].min(initial=math.inf)
    for count in (3, 2):
        xs, ys = excesses[-count:], prices[-count:]
        guess = sum(
            y * math.prod(z / (z - x) for z in xs if z != x) for x, y in zip(xs, ys, strict=True)
        )
        if low < guess < high and high < math.inf:
            return np.array([guess])
    return dual


def _guess(tried: list[tuple[Floats, Floats, Candidate]], prices: Floats) -> Floats | None:
    """Values to start from: between those of the nearest prices on both sides, or the nearest."""
    if not tried:
        return None
    if len(prices) == 1:
        below = [each for each in tried if each[0][0] < prices[0]]
        above = [each for each in tried if each[0][0] >= prices[0]]
        if below and above:
            (low, lows, _), (high, highs, _) = (
                pick(side, key=lambda each: each[0][0])
                for pick, side in ((max, below), (min, above))
            )
            return lows + (prices - low) / (high - low) * (highs - lows)
        return None
    return min(reversed(tried), key=lambda each: np.abs(each[0] - prices).sum())[1]
