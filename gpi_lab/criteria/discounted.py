"""The expected sum of discounted rewards."""

from collections.abc import Callable

import numpy as np

from gpi_lab.bellman.bound import Certificate, certify
from gpi_lab.engine.protocol import Iterate
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints


class Discounted:
    """A model with a discount below 1, in one process."""

    total: Callable[[float], float] = float
    contracts = True

    def __init__(self, mdp: MDP) -> None:
        self.mdp = mdp
        self.horizon = 1 / (1 - mdp.discount)

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        policy = iterate.policy
        return certify(
            self.mdp._rows,
            self._settled(iterate.values),
            np.zeros(self.mdp.n_states, dtype=np.int64) if policy is None else policy,
            greedy=iterate.greedy or policy is None,
            tolerance=tolerance,
        )

    def user_values(self, values: Floats) -> Floats:
        values = self._settled(values)
        return values + 0.0 if self.mdp.sense == "max" else 0.0 - values  # Never a negative zero.

    def user_policy(self, policy: Ints) -> Ints:
        return policy.copy()

    def _settled(self, values: Floats) -> Floats:
        """The values with exactly 0 in the terminal states."""
        terminal = self.mdp._terminal_states
        if terminal.size and values[terminal].any():
            values = values.copy()
            values[terminal] = 0
        return values
