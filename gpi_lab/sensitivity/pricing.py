"""The best mixture of policies within limits, by putting a price on each limit.

For any prices, the optimum of rewards - prices · costs, plus prices · limits, bounds every policy
that keeps the limits. A small linear program mixes the policies found so far, and its dual gives
the next prices: Dantzig and Wolfe's decomposition.
"""

import math
from typing import NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import selection
from gpi_lab.model.rows import EPSILON, Floats, Ints, Mask
from gpi_lab.sensitivity.lines import solve_for
from gpi_lab.sensitivity.master import best_shares
from gpi_lab.sensitivity.visits import Visits, is_local

# Each solve is accurate to this share of the gap that is left.
_SHARE_OF_GAP = 0.02
# The search ends after this many solves in a row that do not narrow the gap, for each limit.
_PATIENCE = 5
# A cost falls smoothly if its last two slopes are within this factor.
_SMOOTH = 2.0
# A solve starts from earlier values if no more than this share of the states is likely to switch.
_FEW_STATES = 0.001
_ROUNDINGS_OF_A_SUM = 64  # NumPy adds in pairs.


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


class _Trial(NamedTuple):
    prices: Floats
    values: Floats
    candidate: Candidate
    bound: float


class Market:
    """Keeps the policies that solves have found, for questions about the same amounts and start.

    `amounts` has a row of costs for each limit, and then the objective as a cost. With `whole`, the
    model is already the part of a larger one that the start visits.
    """

    def __init__(self, mdp: MDP, amounts: Floats, start: Floats, whole: bool = False) -> None:
        self.mdp, self.amounts, self.start = mdp, amounts, start
        self.candidates: list[Candidate] = []
        self.solves, self._whole = 0, whole
        self._visits = Visits(start, mdp.discount, whole)

    def uses(self, probabilities: Floats) -> Floats:
        """How often a mixed policy takes each pair from the start, with the discount."""
        choices = selection(self.mdp, probabilities)
        return self._visits(choices @ self.mdp.transitions) @ choices

    def candidate(self, pairs: Ints) -> Candidate:
        """Evaluate a policy from the start."""
        visits = self._visits(self.mdp.transitions[pairs])
        return Candidate(pairs, visits, np.einsum("ks,s->k", self.amounts[:, pairs], visits))

    def least(
        self, row: int, limits: Floats, tolerance: float, enough: float = -math.inf
    ) -> Mixture:
        """Minimise the total of a row within limits on the first rows, which candidates can keep.

        It stops early at a total that is `enough`.
        """
        k, bound, idle = len(limits), -math.inf, 0
        prices, gap = np.zeros(k), math.inf
        trials: list[_Trial] = []
        while True:
            nearby: list[tuple[Mask, Ints]] = []
            if self.candidates:
                found = self._mix(row, limits, bound)
                idle = 0 if found.total - bound < gap else idle + 1
                gap = found.total - bound
                if gap <= tolerance or found.total <= enough or idle > _PATIENCE * max(k, 1):
                    return found
                prices = found.prices
                if not idle and (local := self._locally(row, limits, tolerance, found, trials)):
                    prices, nearby = local
                elif k == 1 and not idle:
                    prices = _interpolated(trials, limits[0], prices)
            wanted = 0.0 if nearby else gap * _SHARE_OF_GAP ** (1 + idle)
            trials.append(self._try(row, limits, prices, tolerance / 4, wanted, trials))
            bound = max(bound, trials[-1].bound)
            for region, inside in nearby:
                pairs = trials[-1].candidate.pairs.copy()
                pairs[region] = inside
                self.candidates.append(self.candidate(pairs))

    def _try(
        self,
        row: int,
        limits: Floats,
        prices: Floats,
        finest: float,
        wanted: float,
        trials: list[_Trial],
    ) -> _Trial:
        """Solve at these prices, as accurately as is `wanted`, and keep the policy."""
        weights, amounts = np.append(prices, 1.0), self.amounts[[*range(len(prices)), row]]
        costs = np.einsum("k,kp->p", weights, amounts)
        # Rounded down, so that their optimum is a bound.
        costs -= (len(weights) + 2) * EPSILON * np.einsum("k,kp->p", weights, np.abs(amounts))
        roughest = _SHARE_OF_GAP**2 * magnitude(costs) / (1 - self.mdp.discount)
        accuracy, guess = max(finest, min(wanted, roughest)), _first_values(trials, prices)
        solution = solve_for(self.mdp, -costs, accuracy, initial_values=guess)
        self.solves += 1
        terms = np.append(self.start * solution.values, prices * limits)
        rounding = _ROUNDINGS_OF_A_SUM * EPSILON * (np.abs(terms).sum() + solution.error_bound)
        bound = float(-terms.sum() - solution.error_bound - rounding)
        self.candidates.append(self.candidate(self.mdp.state_ptr[:-1] + solution.policy))
        return _Trial(prices, solution.values, self.candidates[-1], bound)

    def _locally(
        self, row: int, limits: Floats, tolerance: float, found: Mixture, trials: list[_Trial]
    ) -> tuple[Floats, list[tuple[Mask, Ints]]] | None:
        """The prices, and the pairs of each policy, that are best on the states visited lately.

        To leave those states is taken to be worth the last values. It is a guess, which the next
        solve of the whole model certifies.
        """
        if len(trials) < 2 or self._whole:
            return None
        mdp, recent = self.mdp, [*found.candidates, trials[-1].candidate]
        region = np.any([each.visits > 0 for each in recent], axis=0)
        if not is_local(region):
            return None
        counts = np.diff(mdp.state_ptr)
        pairs = np.flatnonzero(np.repeat(region, counts))
        rows, amounts = mdp.transitions[pairs], self.amounts[:, pairs]
        amounts[row] -= mdp.discount * (rows @ (trials[-1].values * ~region))
        part = MDP(
            rows[:, np.flatnonzero(region)],
            amounts[row],
            np.append(0, np.cumsum(counts[region])),
            discount=mdp.discount,
            ending=(mdp.ending[pairs] + rows @ ~region).clip(max=1),
        )
        market = Market(part, amounts, self.start[region], whole=True)
        for each in found.candidates:  # They stay in the region, so their totals are the same.
            inside = np.searchsorted(pairs, each.pairs[region])
            market.candidates.append(Candidate(inside, each.visits[region], each.totals))
        best = market.least(row, limits, tolerance / 2)
        return best.prices, [(region, pairs[each.pairs]) for each in best.candidates]

    def _mix(self, row: int, limits: Floats, bound: float) -> Mixture:
        totals = np.array([each.totals for each in self.candidates]).T
        shares, prices = best_shares(totals[row], totals[: len(limits)] - limits[:, None])
        used = np.flatnonzero(shares)
        candidates = [self.candidates[each] for each in used]
        return Mixture(candidates, shares[used], float(totals[row] @ shares), bound, prices)


def _interpolated(trials: list[_Trial], limit: float, dual: Floats) -> Floats:
    """The price at which the cost would meet its one limit, if it has been falling smoothly.

    There the dual would only halve the interval. Across a jump, the dual is the better guess.
    """
    if len(trials) < 3:
        return dual
    prices = np.array([each.prices[0] for each in trials])
    excesses = np.array([each.candidate.totals[0] for each in trials]) - limit
    latest = len(trials) - 3 + np.argsort(prices[-3:])
    widths, falls = np.diff(prices[latest]), -np.diff(excesses[latest])
    if not (widths.min() > 0 and (falls / widths).min() > (falls / widths).max() / _SMOOTH):
        return dual
    guess = prices[-1] - excesses[-1] * (prices[-1] - prices[-2]) / (excesses[-1] - excesses[-2])
    low, high = prices[excesses > 0].max(initial=0), prices[excesses <= 0].min(initial=math.inf)
    return np.array([guess]) if low < guess < high else dual


def _first_values(trials: list[_Trial], prices: Floats) -> Floats | None:
    """The values of the nearest prices, if the policy seems to change little around there.

    From the values of a very different policy, a solve can take many times as long as from nothing.
    """
    if len(trials) < 2:
        return None
    nearest, second = sorted(trials, key=lambda each: np.abs(each.prices - prices).sum())[:2]
    span = nearest.prices - second.prices
    if not span.any():
        return nearest.values
    step = float(span @ (prices - nearest.prices) / (span @ span))
    differing = np.mean(nearest.candidate.pairs != second.candidate.pairs)
    if differing * np.abs(prices - nearest.prices).sum() > _FEW_STATES * np.abs(span).sum():
        return None
    return nearest.values + max(min(step, 1.0), -1.0) * (nearest.values - second.values)
