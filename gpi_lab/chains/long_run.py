"""What a Markov chain earns in the long run: its gain g, and its bias h with g + h = r + Ph."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.absorption import totals_until_absorbed
from gpi_lab.chains.stationary import stationary_shares
from gpi_lab.chains.wide import HUGE
from gpi_lab.graphs.classes import best_of_each, recurrent_classes
from gpi_lab.model.rows import Floats, Ints, Mask

# A bias this large may have been cut off at `HUGE` along the way, so it is given as infinite.
_BEYOND_FLOATS = HUGE / 1e20


class LongRun:
    """A chain of any structure. After an episode ends, nothing more is earned.

    Attributes:
        classes: Each state's recurrent class, or -1.
    """

    def __init__(self, moves: sp.csr_array, ending: Floats) -> None:
        # Without self-loops, no chance of leaving has to be found by subtracting from 1.
        self._jumps = (moves - sp.diags_array(moves.diagonal())).tocsr()
        self._ending = ending
        self.classes: Ints = recurrent_classes(moves, ending > 0)
        self._recurrent = np.flatnonzero(self.classes >= 0)

    @cached_property
    def shares(self) -> Floats:
        """Each state's stationary probability within its class, or 0."""
        shares, states = np.zeros(len(self.classes)), self._recurrent
        shares[states] = stationary_shares(self._jumps[states][:, states], self.classes[states])
        return shares

    def class_means(self, rewards: Floats) -> Floats:
        """For each class, the mean reward under its stationary distribution."""
        states = self._recurrent
        return np.bincount(self.classes[states], (self.shares * rewards)[states]).astype(float)

    def gain(self, rewards: Floats) -> Floats:
        """The long-run average reward from each state."""
        means, gain = self.class_means(rewards), np.zeros(len(rewards))
        if len(means) == 1 and not self._ending.any():
            return gain + means[0]
        gain[self._recurrent] = means[self.classes[self._recurrent]]
        return self._filled_in(gain, self.classes < 0, np.zeros(len(rewards)))

    def bias(self, rewards: Floats, gain: Floats) -> Floats:
        """The expected total of the rewards' excess over the gain. Its mean is 0 in each class."""
        # Returns to a class's likeliest state are the quickest, and so the most accurate.
        recurrent, others = self._recurrent, self.classes >= 0
        others[recurrent[best_of_each(self.classes[recurrent], self.shares[recurrent])]] = False
        bias = self._filled_in(np.zeros(len(rewards)), others, rewards - gain)
        bias[self._recurrent] -= self.class_means(bias)[self.classes[self._recurrent]]
        bias = self._filled_in(bias, self.classes < 0, rewards - gain)
        return np.where(np.abs(bias) > _BEYOND_FLOATS, np.copysign(np.inf, bias), bias)

    def _filled_in(self, known: Floats, unknown: Mask, rewards: Floats) -> Floats:
        """Solve x = rewards + Px in the unknown states, where `known` is 0."""
        right = (rewards + self._jumps @ known)[unknown]
        if right.any():
            jumps = self._jumps[unknown]
            leaks = jumps @ (~unknown).astype(float) + self._ending[unknown]
            known[unknown] = totals_until_absorbed(jumps[:, unknown], leaks, right)
        return known
