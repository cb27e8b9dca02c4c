"""What games and robust models share: a Bellman equation in which two sides choose, and its bound.

A maximum or a minimum moves no further than its arguments, so T contracts as the plain backup does.
So does T with either side's choice fixed, whose fixed point is the value of the other's best reply.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import Backup, extent, magnitude
from gpi_lab.bellman.bound import Certificate, bounds_from, contraction_gap
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Mask, Rows, frozen
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.threads import over_ranges

_1 = u64(1)
# A lead of up to this share of a state's value is taken for rounding.
_TIE = 4 * EPSILON


class Scores(NamedTuple):
    """What each pair is worth.

    Attributes:
        per_pair: Action values or, if `are_advantages`, those less their state's value.
        are_advantages: Which of the two. Advantages are the more precise.
        allowance: The most that one is off by, besides rounding in proportion to its advantage.
        nature: The probabilities behind them, if those were chosen too.
    """

    per_pair: Floats
    are_advantages: bool
    allowance: float
    nature: Any = None


class Improvement(NamedTuple):
    """TV - V, the same for the policy that came in, the improved policy, and the scores."""

    change: Floats
    old_change: Floats
    policy: Ints
    scores: Scores


class Reply(NamedTuple):
    """The ordinary model that is left to one side, once the other has chosen.

    Attributes:
        rows: Its rows, with the rewards times `sign`.
        sign: -1 if the side that replies minimises, else 1.
        free: The states in which it keeps all of their pairs. The others have one.
        pairs: Its pairs among those of the whole model.
    """

    rows: Rows
    sign: float
    free: Mask
    pairs: Ints | slice


@kernel(allocates=False)
def _choose(
    start: int, stop: int, model: Any, scores: Any, values: Any, tie: float, policy: Any, out: Any
) -> None:
    state_ptr, minimises = model
    best_scores, old_scores, chosen = out
    for state in range(u64(start), u64(stop)):
        sign = -1.0 if minimises[state] else 1.0
        first = winner = u64(state_ptr[state])
        best = sign * scores[first]
        for pair in range(first + _1, u64(state_ptr[state + _1])):
            score = sign * scores[pair]
            winner, best = pair if score > best else winner, max(best, score)
        incumbent = first + u64(policy[state])
        is_clear = best - sign * scores[incumbent] > tie * abs(values[state])
        chosen[state] = (winner if is_clear or tie < 0 else incumbent) - first
        best_scores[state], old_scores[state] = sign * best, scores[incumbent]


class Contest(ABC):
    """An `Operator` whose policies are positions. No row that it may use sums to more than `rows`'.

    Args:
        rows: The model.
        minimises: The states that take their worst action.
    """

    def __init__(self, rows: Rows, minimises: Mask) -> None:
        self.rows, self.minimises = rows, frozen(minimises)
        self.n_states, self.discount = rows.n_states, rows.discount

    @abstractmethod
    def scores(self, values: Floats, precise: bool) -> Scores:
        """What each pair is worth. If `precise`, as advantages."""

    @abstractmethod
    def reply_to(self, policy: Ints, scores: Scores | None) -> Reply:
        """Fix the choices of the side that leads. There are no scores at the very start."""

    def improve(
        self, values: Floats, policy: Ints, *, precise: bool = False, keep_ties: bool = True
    ) -> Improvement:
        """Let both sides choose for these values."""
        scores = self.scores(values, precise)
        best, old, chosen = self._chosen(scores.per_pair, values, policy, keep_ties)
        if not scores.are_advantages:
            best -= values
            old -= values
        return Improvement(best, old, chosen, scores)

    def first_policy(self) -> Ints:
        firsts = np.zeros(self.n_states, dtype=np.int64)
        return self._chosen(self.rows.rewards, np.zeros(self.n_states), firsts, False)[2]

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        step = self.improve(values, policy, keep_ties=keep_ties)
        switches = int(np.count_nonzero(step.policy != policy))
        (policy if chosen is None else chosen)[:] = step.policy
        np.add(values, step.change, out=out)
        return Backup(*extent(out - values), float(step.old_change.min()), switches)

    def error_after(self, error: float, size: float, new_size: float) -> float:
        rows = self.rows
        rounding = (rows.widest + 4) * (16 * EPSILON * (size + new_size) + TINY)
        return (rows.discount * rows.greatest_sum * error + rounding) * (1 + 4 * EPSILON)

    def system(self, policy: Ints) -> tuple[Rows, Ints]:
        return self.rows, policy

    def certify(self, values: Floats, policy: Ints | None, tolerance: float) -> Certificate:
        """Bound the error, and how far apart the best replies to the two sides' choices are.

        Without a policy, that is for the greedy one.
        """
        size, gap = magnitude(values), contraction_gap(self.rows)
        given = np.zeros(self.n_states, dtype=np.int64) if policy is None else policy
        if not (math.isfinite(size) and gap > 0):
            return Certificate(math.inf, math.inf, given, 0.0 if gap > 0 else math.inf)
        for precise in False, True:
            step = self.improve(values, given, precise=precise, keep_ties=False)
            residual, allowance = magnitude(step.change), step.scores.allowance
            error, _ = bounds_from(Backup(-residual, residual, 0.0, 0), allowance, gap)
            is_decided = error <= tolerance or residual > tolerance * gap + allowance
            if is_decided or step.scores.are_advantages:
                break
        own = step.change if policy is None else step.old_change
        low, high = np.minimum(own, step.change).min(), np.maximum(own, step.change).max()
        _, loss = bounds_from(Backup(low, high, low, 0), allowance, gap)
        finest = max(EPSILON * size, allowance / 8 if step.scores.are_advantages else 0.0)
        return Certificate(error, loss, step.policy if policy is None else policy, finest / gap)

    def _chosen(
        self, scores: Floats, values: Floats, policy: Ints, keep_ties: bool
    ) -> tuple[Floats, Floats, Ints]:
        """Each state's best score, the score of its present action, and its new action."""
        n = self.n_states
        out = np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
        model, tie = (self.rows.state_ptr, self.minimises), _TIE if keep_ties else -1.0
        arguments = model, frozen(scores), frozen(values), tie, frozen(policy), out
        over_ranges(_choose, n, len(scores), *arguments)
        return out
