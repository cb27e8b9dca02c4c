"""Verified vectors below and above the optimal values, where nothing contracts.

Write A(V) = r + PV - V for the advantages of V, one for each pair.

- If A(U) ≤ 0 for every pair, no policy that ends earns more than U. So V* ≤ U.
- If h > 0 and h - Ph > 0 for a policy's pairs, the policy ends. If also A(L) ≥ 0 for its pairs,
  it earns at least L. So L ≤ V^π ≤ V*.

Both vectors have the form V + e ± c·h, where e corrects V to a policy's values and h is that
policy's expected number of steps. They may come from inexact solves: only the inequalities are
trusted, and those are checked with every rounding error counted against them.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gpi_lab.bellman.advantages import advantages
from gpi_lab.bellman.backup import best_positions, magnitude
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.criteria.episodic.policies import LONGEST_EPISODE, UNSOLVABLE
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import chain_values
from gpi_lab.model.rows import EPSILON, Floats, Ints, frozen


def least_multiple(excess: Floats, descent: Floats) -> float:
    """About the least c ≥ 0 with excess ≤ c·descent in every entry, exactly; else infinity."""
    needy = excess > 0
    if not (descent[needy] > 0).all():
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        multiple = (excess[needy] / descent[needy]).max(initial=0.0) * (1 + 8 * EPSILON)
        multiple += 1e-300 * needy.any()
        cover = multiple * descent
        holds = (excess <= cover - 2 * EPSILON * np.abs(cover) - 1e-320 * (descent < 0)).all()
    return float(multiple) if holds or not (needy.any() or np.isnan(excess).any()) else math.inf


class Enclosure:
    """The best vectors verified so far, with `lower` ≤ V* ≤ `upper`."""

    def __init__(self, graph: Graph, reward_error: Floats | None) -> None:
        self.graph = graph
        rewards = graph.rows.rewards
        self._rewards = (
            (rewards, rewards)
            if reward_error is None
            else (rewards - reward_error, rewards + reward_error)
        )
        self.lower = np.full(graph.n_states, -np.inf)
        self.upper = np.full(graph.n_states, 0.0 if self._rewards[1].max() <= 0 else np.inf)
        # The most expected steps of the last policy given, and of the last behind an upper vector.
        self.steps = self.longest = 1.0
        # Whether the last search met a policy that lasts too long to verify.
        self.wandered = False
        self._upper_is_final = False

    def distance(self, values: Floats) -> float:
        """A bound on the error of the values."""
        return widest_gap(np.minimum(self.lower, values), values, self.upper)

    def tighten(
        self, values: Floats, policy: Ints, tolerance: float, may_go_on: Callable[[], bool]
    ) -> Floats:
        """Verify vectors near `values`, and return one below those of `policy`, which ends.

        The policy's own h fails for a pair that is as good and takes longer. So the search for an
        upper vector is policy iteration, with a tiny reward for each step.
        """
        graph, size, self.wandered = self.graph, magnitude(values), False
        low, high = advantages(graph, self._rewards[0], values)
        if self._rewards[0] is not self._rewards[1]:
            high = advantages(graph, self._rewards[1], values)[1]
        trial = _Trial(graph, policy, values, low, high)
        self._note(trial)
        self.steps = min(trial.longest, LONGEST_EPISODE)
        if self.distance(values) <= tolerance and widest_gap(trial.lower, self.upper) <= tolerance:
            return trial.lower
        trial.correct()
        self._note(trial)
        own, seen, bonus = trial.lower, SeenPolicies(), 4 * EPSILON * size
        seen.is_new(policy)
        while not self._upper_is_final and self.distance(values) > tolerance:
            self.wandered = trial.longest > LONGEST_EPISODE
            if self.wandered:
                break
            bonus = min(bonus, tolerance / (4 * trial.longest) or bonus)
            if (better := trial.improved(bonus)) is None:
                self._upper_is_final = widest_gap(self.lower, self.upper) <= tolerance / 16
                break
            policy = graph.made_to_end(better, trial.policy)
            if not seen.is_new(policy):
                if not bonus:
                    break
                bonus = 0.0  # It outweighed what some cycle loses.
                continue
            if not may_go_on():
                self._shrink_towards_zero(values, high)
                break
            trial = _Trial(graph, policy, values, low, high)
            trial.correct()
            self._note(trial)
        return own

    def _note(self, trial: "_Trial") -> None:
        self.lower, self.upper = np.fmax(self.lower, trial.lower), np.fmin(self.upper, trial.upper)
        if trial.upper[0] < math.inf:
            self.longest = min(trial.longest, LONGEST_EPISODE)

    def _shrink_towards_zero(self, values: Floats, high: Floats) -> None:
        """Where every step costs something, a multiple of any values is an upper vector."""
        descent = advantages(self.graph, np.zeros(len(high)), values)[0]
        if (multiple := least_multiple(high, descent)) < math.inf:
            self.upper = np.fmin(self.upper, _sum_above(values, 0.0, -multiple * values))


class _Trial:
    """The vectors that one policy gives, or infinities where their inequalities fail."""

    def __init__(self, graph: Graph, policy: Ints, values: Floats, low: Floats, high: Floats):
        self.graph, self.policy, self.values = graph, policy, values
        self._pairs, self._chain = graph.firsts + policy, policy_chain(graph.rows, policy)
        self._low, self._high = low, high
        self._steps = self._solved(np.ones(graph.n_states))
        self._descent = -advantages(graph, np.zeros(len(low)), self._steps)[1]
        self._ends = bool((self._steps > 0).all() and (self._descent[self._pairs] > 0).all())
        self.longest = magnitude(self._steps) if self._ends else math.inf
        self._verify(0.0)

    def correct(self) -> None:
        """Move to the policy's values, which also removes the rounding error of `values`."""
        correction = self._solved(self._high[self._pairs])
        self._low = advantages(self.graph, self._low, correction)[0]
        self._high = advantages(self.graph, self._high, correction)[1]
        self._verify(correction)

    def improved(self, bonus: float) -> Ints | None:
        """A better policy, if each step earns `bonus` more; None if there is none."""
        pairs = self._pairs
        bonus = max(bonus, 4 * magnitude(self._high[pairs]))
        gains = self._high - bonus * self._descent
        best = best_positions(self.graph.rows, gains)
        better = (gains[self.graph.firsts + best] > 0) & (best != self.policy)
        return np.where(better, best, self.policy) if better.any() else None

    def _solved(self, right: Floats) -> Floats:
        try:
            return chain_values(self._chain._replace(rewards=frozen(right)))
        except UNSOLVABLE:  # Then nothing verifies.
            return np.zeros(len(right))

    def _verify(self, correction: Floats | float) -> None:
        pairs, infinite = self._pairs, np.full(len(self._pairs), np.inf)
        down = least_multiple(-self._low[pairs], self._descent[pairs]) if self._ends else math.inf
        up = least_multiple(self._high, self._descent)
        self.lower, self.upper = -infinite, infinite
        if down < math.inf:
            self.lower = -_sum_above(-self.values, -correction, down * self._steps)
        if up < math.inf:
            self.upper = _sum_above(self.values, correction, up * self._steps)


def widest_gap(*ascending: Floats) -> float:
    """A bound on the most by which any of the vectors exceeds the one before."""
    gaps = [(b - a).max() for a, b in pairwise(ascending)]
    return float(np.nan_to_num(np.max([*gaps, 0.0]), nan=np.inf, posinf=np.inf)) * (1 + 2 * EPSILON)


def _sum_above(large: Floats, small: Floats | float, product: Floats) -> Floats:
    """No less than the exact sum, in which `product` stands for what it was before rounding."""
    change = small + product + 4 * EPSILON * (np.abs(small) + np.abs(product))
    return np.where(change == 0, large, np.nextafter(large + change, np.inf))
