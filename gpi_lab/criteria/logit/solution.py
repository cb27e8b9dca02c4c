"""Choice probabilities, and how they and the values move with the rewards."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.criteria.logit.operator import SoftOperator
from gpi_lab.engine.solution import Solution
from gpi_lab.linear.evaluation import LinearSystem
from gpi_lab.model.alignment import aligned, is_labelled
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.rows import Floats
from gpi_lab.model.ruin import SafePart, has_ruin, risky_pairs
from gpi_lab.model.view import view

_REBUILT = "_operator", "_system", "_safe"  # Left out of pickles.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LogitSolution(Solution):
    """A `Solution` whose `policy` is mixed, and whose `actions` are the likeliest ones.

    Attributes:
        scale: The criterion's scale.
    """

    scale: float

    @property
    def probabilities(self) -> Floats:
        """For each pair, the probability of choosing its action in its state."""
        return self.policy

    @cached_property
    def log_probabilities(self) -> Floats:
        """Their logarithms, which stay finite where a probability is too small for float64."""
        if self._safe:
            part, solution = self._safe
            logarithms = np.full(self.mdp.n_pairs, -np.inf)
            logarithms[part.pairs] = solution.log_probabilities
            return logarithms
        advantages = self._operator.advantages(view(self.mdp).sign * self.values)
        firsts = self.mdp.state_ptr[:-1]
        exponents = (
            advantages - self._per_pair(np.maximum.reduceat(advantages, firsts))
        ) / self.scale
        return exponents - self._per_pair(np.log(np.add.reduceat(np.exp(exponents), firsts)))

    def derivative(self, rewards: Any) -> Floats:
        """How the values move with the parameters of the rewards.

        Args:
            rewards: The derivative of each pair's reward, or cost, with a column for each
                parameter. One parameter may come as a vector.

        Returns:
            The derivative of each state's value, with the same columns.
        """
        rewards = self._reward_slopes(rewards)
        if self._safe:
            part, solution = self._safe
            return solution.derivative(rewards[part.pairs])
        return self._value_slopes(rewards)

    def log_probability_derivative(self, rewards: Any) -> Floats:
        """How `log_probabilities` move, for `rewards` as in `derivative`.

        Returns:
            A row for each pair. Its product with the counts of observed choices is the gradient of
            their log-likelihood.
        """
        rewards = self._reward_slopes(rewards)
        if self._safe:
            part, solution = self._safe
            return part.per_pair(solution.log_probability_derivative(rewards[part.pairs]))
        values = self._value_slopes(rewards)
        action_values = rewards + self._operator.expectations(values)
        return view(self.mdp).sign / self.scale * (action_values - self._per_pair(values))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REBUILT}

    @cached_property
    def _safe(self) -> "tuple[SafePart, LogitSolution] | None":
        """If some rewards are infinite, the same solution on the pairs that avoid them."""
        if not has_ruin(self.mdp):
            return None
        part = SafePart(self.mdp, risky_pairs(self.mdp, np.isinf(self.values)))
        values = np.where(part.ruined, 0.0, self.values)
        return part, replace(self, mdp=part.mdp, values=values, policy=self.policy[part.pairs])

    @cached_property
    def _operator(self) -> SoftOperator:
        return SoftOperator(view(self.mdp).rows, self.scale)

    @cached_property
    def _system(self) -> LinearSystem:
        rewards = np.zeros(self.mdp.n_states)
        return LinearSystem(self._operator.chain(self.policy, rewards))

    def _per_pair(self, per_state: Floats) -> Floats:
        return np.repeat(per_state, np.diff(self.mdp.state_ptr), axis=0)

    def _reward_slopes(self, given: Any) -> Floats:
        mdp, inside = self.mdp, view(self.mdp)
        if is_labelled(given):
            given = aligned(given, "rewards", inside.naming.pair_axis())
        slopes = np.array(as_floats("rewards", given))
        if slopes.ndim not in (1, 2) or len(slopes) != mdp.n_pairs:
            raise ValueError(
                f"rewards needs a row for each of {mdp.n_pairs} pairs and a column for each "
                f"parameter, but has shape {slopes.shape}."
            )
        if self._safe:
            slopes[self._safe[0].risky] = 0  # No finite change moves an infinite value.
        if not np.isfinite(slopes).all():
            pair = int(np.argwhere(~np.isfinite(slopes))[0, 0])
            raise ValueError(
                f"rewards must be finite, but {inside.naming.describe(pair)} has {slopes[pair]}."
            )
        slopes[mdp.state_ptr[inside.terminal]] = 0  # As in `MDP.replace`.
        return slopes

    def _value_slopes(self, rewards: Floats) -> Floats:
        """The probabilities are optimal, so their own change adds nothing to first order."""
        columns = rewards.reshape(len(rewards), -1)
        slopes = np.empty((self.mdp.n_states, columns.shape[1]))
        for parameter, column in enumerate(columns.T):
            expected = np.add.reduceat(self.policy * column, self.mdp.state_ptr[:-1])
            slopes[:, parameter] = self._system.solve(expected)
        return slopes.reshape(self.mdp.n_states, *rewards.shape[1:])
