"""The soft Bellman operator, TV = scale · log Σ exp(action value / scale), and its bound.

It contracts as the maximum does, because log-sum-exp moves no further than its arguments. Its
policies are probabilities per pair.
"""

import math
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import (
    Backup,
    action_values,
    extent,
    magnitude,
    row_error,
    typical_noise,
)
from gpi_lab.bellman.bound import Certificate, bounds_from, contraction_gap
from gpi_lab.bellman.compensated import exact_advantages, residual_error
from gpi_lab.bellman.gather import mixed_chain
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.threads import over_ranges

_1 = u64(1)
# Below this, exp is not a normal number: it is slow to compute, and counts as 0.
_LEAST_EXPONENT = -708.0
# An exponential costs about as much as reading this many nonzeros.
_WORK_PER_PAIR = 5


@kernel(allocates=False)
def _soften(start: int, stop: int, state_ptr: Any, scale: float, scores: Any, out: Any) -> None:
    """Write each state's log-sum-exp to `out`, and turn its scores into probabilities."""
    for state in range(u64(start), u64(stop)):
        pairs = range(u64(state_ptr[state]), u64(state_ptr[state + _1]))
        best, total = -np.inf, 0.0
        for pair in pairs:
            best = max(best, scores[pair])
        for pair in pairs:
            exponent = (scores[pair] - best) / scale
            scores[pair] = math.exp(exponent) if exponent > _LEAST_EXPONENT else 0.0
            total += scores[pair]
        share = 1 / total
        for pair in pairs:
            scores[pair] *= share
        out[state] = best + scale * math.log(total)


class SoftOperator:
    """An `Operator` over stored rows. Only the five methods after `__init__` read their entries."""

    def __init__(self, rows: Rows, scale: float) -> None:
        self.rows = rows
        self.scale = scale
        self.n_states = rows.n_states
        self.discount = rows.discount
        self.most_actions = int(np.diff(rows.state_ptr).max())

    def action_values(self, values: Floats, out: Floats) -> Floats:
        return action_values(self.rows, values, out)

    def advantages(self, values: Floats) -> Floats:
        return exact_advantages(self.rows, values)

    def advantage_error(self, size: float) -> float:
        """What `advantages` can be off by, for values up to this size."""
        return residual_error(self.rows, size)

    def expectations(self, columns: Floats) -> Floats:
        """γP times an array with a row for each state."""
        return self.discount * (self.rows.matrix() @ columns)

    def chain(self, policy: Floats, rewards: Floats, least: float = 0.0) -> Rows:
        return mixed_chain(self.rows, policy, rewards, least)

    def first_policy(self) -> Floats:
        probabilities = self.rows.rewards.copy()
        self._soften(probabilities, np.empty(self.n_states))
        return probabilities

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        """The policy counts as switched for as long as the residual is more than noise."""
        self._soften(self.action_values(values, policy if chosen is None else chosen), out)
        low, high = extent(out - values)
        is_noise = max(high, -low) <= typical_noise(self.rows, magnitude(values))
        return Backup(low, high, low, int(not is_noise))

    def exact_residual(self, values: Floats) -> tuple[Floats, Floats]:
        """TV - V from advantages in twice the precision, and the policy that goes with it."""
        probabilities, residual = self.advantages(values), np.empty(self.n_states)
        self._soften(probabilities, residual)
        return residual, probabilities

    def error_after(self, error: float, size: float, new_size: float) -> float:
        carried = self.discount * self.rows.greatest_sum * error
        rounding = row_error(self.rows, size) + 2 * EPSILON * new_size + self._softening_error()
        return (carried + rounding) * (1 + 4 * EPSILON)

    def system(self, policy: Floats) -> tuple[Rows, Ints]:
        """A step earns the expected reward, and `scale` times the entropy of the choice."""
        logarithms = np.log(policy, out=np.zeros_like(policy), where=policy > 0)
        earned = policy * (self.rows.rewards - self.scale * logarithms)
        rewards = np.add.reduceat(earned, self.rows.state_ptr[:-1])
        return self.chain(policy, rewards), np.zeros(self.n_states, dtype=np.int64)

    def certify(self, values: Floats, tolerance: float) -> Certificate:
        """Bound the error of the values, and the loss of their choice probabilities."""
        size, gap = magnitude(values), contraction_gap(self.rows)
        if not (math.isfinite(size) and gap > 0):
            return Certificate(
                math.inf, math.inf, self.first_policy(), 0.0 if gap > 0 else math.inf
            )
        probabilities = np.empty(len(self.rows.rewards))
        found = self.backup(values, probabilities, np.empty_like(values))
        allowance = self.error_after(0.0, size, size + found.residual)
        error, _ = bounds_from(found, allowance, gap)
        if error > tolerance and found.residual <= tolerance * gap + allowance:
            residual, probabilities = self.exact_residual(values)
            low, high = extent(residual)
            found = Backup(low, high, low, 0)
            allowance = self.advantage_error(size) + self._softening_error()
            error, _ = bounds_from(found, allowance, gap)
        # The probabilities are exact for scores that are off by the allowance, which can cost as
        # much again.
        _, loss = bounds_from(found, 2 * allowance, gap)
        finest = max(EPSILON * size, self.advantage_error(size) / 8)
        resolution = (finest + self._softening_error()) / gap
        return Certificate(error, loss, probabilities, resolution)

    def _soften(self, scores: Floats, out: Floats) -> None:
        arguments = self.rows.state_ptr, self.scale, scores, out
        over_ranges(_soften, self.n_states, _WORK_PER_PAIR * len(scores), *arguments)

    def _softening_error(self) -> float:
        """What `_soften` can add, if exp and log are each within 4 ulps, and underflow.

        The sum has k terms. Weighted by their probabilities, the exponents are at most log k in
        size, and so is the logarithm of the sum.
        """
        k = self.most_actions
        return self.scale * EPSILON * (k + 8 + 12 * math.log(k)) + (self.rows.widest + 8) * TINY
