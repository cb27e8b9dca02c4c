"""What a Markov chain earns in the long run: its gain g, and its bias h with g + h = r + Ph."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.stationary import stationary_shares
from gpi_lab.graphs.classes import recurrent_classes
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.rows import Floats, Ints, Mask


class LongRun:
    """A chain of any structure. After an episode ends, nothing more is earned.

    Attributes:
        classes: Each state's recurrent class, or -1.
    """

    def __init__(self, moves: sp.csr_array, ending: Floats) -> None:
        self._moves, self._ending = moves, ending
        self.classes: Ints = recurrent_classes(moves, ending > 0)
        self._recurrent = np.flatnonzero(self.classes >= 0)

    @cached_property
    def shares(self) -> Floats:
        """Each state's stationary probability within its class, or 0."""
        shares, states = np.zeros(len(self.classes)), self._recurrent
        shares[states] = stationary_shares(self._moves[states][:, states], self.classes[states])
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
        by_share = self._recurrent[np.argsort(-self.shares[self._recurrent], kind="stable")]
        others = self.classes >= 0
        others[by_share[np.unique(self.classes[by_share], return_index=True)[1]]] = False
        bias = self._filled_in(np.zeros(len(rewards)), others, rewards - gain)
        bias[self._recurrent] -= self.class_means(bias)[self.classes[self._recurrent]]
        return self._filled_in(bias, self.classes < 0, rewards - gain)

    def _filled_in(self, known: Floats, unknown: Mask, rewards: Floats) -> Floats:
        """Solve x = rewards + Px in the unknown states, where `known` is 0."""
        right = (rewards + self._moves @ known)[unknown]
        if not right.any():
            return known
        # Without self-loops, no chance of leaving has to be found by subtracting from 1.
        jumps = (self._moves - sp.diags_array(self._moves.diagonal())).tocsr()[unknown]
        leaving = jumps.sum(axis=1) + self._ending[unknown]
        jumps.data /= leaving.repeat(np.diff(jumps.indptr))
        known[unknown] = solve_linear(jumps[:, unknown], 1.0, right / leaving)
        return known
