"""A model in real time as rates alone, and the two models in steps that have its answers."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Mask, owners_of
from gpi_lab.model.timing import Timing
from gpi_lab.model.view import all_terminal
from gpi_lab.timed.inputs import power_of_two_above


def without_loops(matrix: sp.csr_array, state_ptr: Ints) -> sp.csr_array:
    """A new matrix without the entries that lead from a pair to its own state."""
    moves = sp.csr_array(matrix, copy=True)
    moves.data[moves.indices == owners_of(state_ptr).repeat(np.diff(moves.indptr))] = 0
    moves.eliminate_zeros()
    return moves


def with_loops(moves: sp.csr_array, loops: Floats, state_ptr: Ints) -> sp.csr_array:
    """The matrix, with each pair's chance of staying in its state."""
    parts = loops, owners_of(state_ptr), np.arange(len(loops) + 1)
    return moves + sp.csr_array(parts, shape=moves.shape)


def uniformised(
    rates: sp.csr_array, ending: Floats, state_ptr: Ints
) -> tuple[sp.csr_array, Floats, float]:
    """Probabilities and endings at the ticks of one fast clock, and that clock's pace."""
    moves = without_loops(rates, state_ptr)
    totals = moves.sum(axis=1) + ending
    pace = power_of_two_above(totals)
    return with_loops(moves / pace, 1 - totals / pace, state_ptr), ending / pace, pace


class Flows(NamedTuple):
    """Rates under which a model has the same values, at one rate of discount.

    An action that takes the time τ and is then discounted by exp(-ρτ) is worth as much as one that
    is over at the rate q, with q / (ρ + q) = exp(-ρτ). At ρ = 0 that is 1 / τ.

    Attributes:
        base: The model's own arrays, whose meaning `timing` gives.
        timing: With the rate of discount.
        speeds: The rate at which each pair draws from its row of `base`.
        instant: The pairs that end the episode at once, as those of terminal states do.
    """

    base: MDP
    timing: Timing
    speeds: Floats
    instant: Mask

    @classmethod
    def of(cls, base: MDP, timing: Timing) -> "Flows":
        if timing.durations is None:
            instant = np.zeros(base.n_pairs, bool)
            instant[base.state_ptr[all_terminal(base)]] = True
            return cls(base, timing, np.full(base.n_pairs, timing.pace), instant)
        instant, rate = timing.durations == 0, timing.discount_rate
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            growth = rate * timing.durations
            speeds = np.where(growth > 1e-30, rate / np.expm1(growth), 1 / timing.durations)
        speeds[instant] = power_of_two_above(speeds[~instant])
        return cls(base, timing, speeds, instant)

    def rates(self) -> sp.csr_array:
        """The rate from each pair to each state. With durations, a pair may return to its own."""
        rates = sp.csr_array(self.base.transitions, copy=True)
        rates.data *= self.speeds.repeat(np.diff(rates.indptr))
        if self.timing.durations is None:
            return without_loops(rates, self.base.state_ptr)
        return rates

    def ending(self) -> Floats:
        """The rate at which each pair ends the episode."""
        return self.base.ending * self.speeds

    def per_time(self, rewards: Floats | None = None) -> Floats:
        """Rewards of `base`, by default all that it earns, per unit of time."""
        if rewards is None:
            running = self.timing.reward_rates
            return self.per_time(self.base.rewards) + (0.0 if running is None else running)
        is_lump = self.instant if self.timing.durations is None else True
        return rewards * np.where(is_lump, self.speeds + self.timing.discount_rate, 1.0)

    def by_ticks(self, *, per_time: bool = False) -> tuple[MDP, float]:
        """The uniformised model and its pace. With `per_time`, its gain is per unit of time."""
        base, rate, pace = self.base, self.timing.discount_rate, self.timing.pace
        if pace is None:
            moves, ending, pace = uniformised(self.rates(), self.ending(), base.state_ptr)
            base = base.replace(transitions=moves, ending=ending)
        discount = pace / (pace + rate)
        if rate and discount == 1:
            raise InvalidModelError(
                f"The discount rate {rate:g} is lost in rounding beside rates near {pace:g}. Use "
                "discount_rate=0 with the criterion Average (--average)."
            )
        rewards, ends = self.per_time() / (1.0 if per_time else pace + rate), all_terminal(base)
        # `replace` has put back these pairs, which end in one tick.
        rewards[base.state_ptr[ends]] = self.base.rewards[base.state_ptr[ends]]
        return base.replace(rewards=rewards, discount=discount), pace

    def by_jumps(self) -> tuple[MDP, Floats]:
        """The model with a step for each event, in which discounting is an ending.

        Beside it is each step's expected discounted duration. A pair without events loops.
        """
        rates, ending, rate = self.rates(), self.ending(), self.timing.discount_rate
        totals = rates.sum(axis=1) + ending + rate
        loops = np.where(totals == 0, self.speeds, 0.0)
        moves, times = with_loops(rates, loops, self.base.state_ptr), 1 / (totals + loops)
        moves.data *= times.repeat(np.diff(moves.indptr))
        rewards = np.where(self.instant, self.base.rewards, self.per_time() * times)
        jumps = self.base.replace(
            transitions=moves, ending=(ending + rate) * times, rewards=rewards
        )
        return jumps, np.where(self.instant, 0.0, times)

    def shares_of_time(self, policy: Ints | Floats) -> Ints | Floats:
        """A mixed policy draws at each decision, so longer actions take more of a state's time."""
        if policy.dtype.kind != "f" or self.timing.durations is None:
            return policy
        return self.reweighted(policy, 1 / (self.speeds + self.timing.discount_rate))

    def reweighted(self, policy: Floats | Ints, weights: Floats) -> Floats:
        """Probabilities in proportion to the policy's times the weights."""
        shares, owners = policy * weights, owners_of(self.base.state_ptr)
        return shares / np.bincount(owners, shares)[owners]
