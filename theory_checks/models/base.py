"""The mathematics of a small MDP, written once for every kind of number."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from theory_checks.models.numbers import Signal, exact

# A fraction, or a prover's stand-in for any real number.
Number = Any
# A NumPy array of such objects: `@`, `abs`, `.max()` and comparisons work as usual.
Array = Any
# An action's position in its state, or one weight for each of the state's actions.
Choice = Any
Policy = tuple[Choice, ...]


class NotAPolicy(Signal, ValueError):
    """A state's weights are not probabilities."""


def array(entries: Iterable[Any]) -> Array:
    """Return a read-only vector or matrix, which a model can therefore cache and share."""
    result = np.array(list(entries), dtype=object)
    result.flags.writeable = False
    return result


def switch(policy: Policy, state: int, action: Choice) -> Policy:
    """Return the policy that takes `action` at `state` and follows `policy` elsewhere.

    Returns:
        A tuple with a choice for each state. `action` may be a tuple of weights.

    Example:
        >>> import theory_checks as tc
        >>> tc.switch((0, 0, 0), 1, 2)
        (0, 2, 0)
    """
    changed = list(policy)
    changed[state] = action
    return tuple(changed)


def mix(mdp: SmallMDP, policy: Policy, other_policy: Policy, share: Any) -> Policy:
    """Return the policy that follows `other_policy` with probability `share`, else `policy`.

    Args:
        mdp: The model, which says how many actions each state has.
        policy: A deterministic or mixed policy.
        other_policy: Another.
        share: A number from 0 to 1, or a vector with such a number for each state.

    Returns:
        A mixed policy: for each state, a tuple with the weight of each action.

    Example:
        >>> import theory_checks as tc
        >>> from fractions import Fraction
        >>> mdp = tc.ExactMDP([[(0, 0), (1, 0)]], discount="1/2")
        >>> tc.mix(mdp, (0,), (1,), Fraction(1, 4))
        ((Fraction(3, 4), Fraction(1, 4)),)
    """
    mixed = []
    for state, part in zip(
        mdp.states, np.broadcast_to(np.array(share, dtype=object), mdp.n_states), strict=True
    ):
        if not 0 <= part <= 1:
            raise ValueError(f"A share must be from 0 to 1, but at state {state} it is {part}.")
        old, new = (mdp._weights(state, each[state]) for each in (policy, other_policy))
        mixed.append(tuple(old + (new - old) * part))
    return tuple(mixed)


class SmallMDP:
    """A discounted MDP that maximises reward. States and actions are numbered from 0.

    A policy is a tuple with, for each state, an action or a tuple of weights over its actions.
    """

    symbolic = False
    listed_policies = False  # Whether `policies` was called, whose cost is exponential.

    def __init__(
        self,
        transitions: Sequence[Sequence[Sequence[Number]]],
        rewards: Sequence[Sequence[Number]],
        discount: Number,
    ) -> None:
        self.discount = discount
        self.n_states = len(rewards)
        self.states = range(self.n_states)
        self._transitions = [array(rows) for rows in transitions]
        self._rewards = [array(row) for row in rewards]
        self._solved: dict[tuple[Policy, int | None], Array] = {}
        self._optimal: Policy | None = None

    @cached_property
    def identity(self) -> Array:
        """The identity matrix, whose row s is the vector 1_s."""
        return array([exact(int(row == column)) for column in self.states] for row in self.states)

    def actions(self, state: int) -> range:
        """Return the actions of a state."""
        return range(len(self._rewards[state]))

    def pairs(self) -> list[tuple[int, int]]:
        """Return every state with each of its actions."""
        return [(state, action) for state in self.states for action in self.actions(state)]

    def pair(self, state: int, action: int) -> int:
        """Return the position of (s,a) in `pairs()`, and so in any vector over pairs."""
        return sum(map(len, self._rewards[:state])) + self.actions(state).index(action)

    def policies(self) -> Iterator[Policy]:
        """Yield every deterministic policy."""
        self.listed_policies = True
        return itertools.product(*map(self.actions, self.states))

    def transition(self, state: int, action: Choice) -> Array:
        """Return P(s,a), the probabilities of the next states."""
        return self._select(self._transitions, state, action)

    def reward(self, state: int, action: Choice) -> Number:
        """Return R(s,a)."""
        return self._select(self._rewards, state, action)

    def policy_matrix(self, policy: Policy) -> Array:
        """Return P^π."""
        return array(self.transition(state, policy[state]) for state in self.states)

    def policy_rewards(self, policy: Policy) -> Array:
        """Return r^π."""
        return array(self.reward(state, policy[state]) for state in self.states)

    def evaluate(self, policy: Policy) -> Array:
        """Return V^π, the solution of V = r^π + γ P^π V."""
        return self._solution(policy, None)

    def column(self, policy: Policy, state: int) -> Array:
        """Return q_s, column s of Q = (I − γP^π)⁻¹."""
        return self._solution(policy, state)

    def resolvent(self, policy: Policy) -> Array:
        """Return Q = (I − γP^π)⁻¹."""
        return array(self.column(policy, state) for state in self.states).T

    def advantage(self, values: Array, state: int, action: Choice) -> Number:
        """Return Adv_V(s,a) = R(s,a) + γ P(s,a)·V − V(s)."""
        expected = self.transition(state, action) @ values
        return self.reward(state, action) + self.discount * expected - values[state]

    def advantages(self, values: Array, state: int) -> Array:
        """Return the advantage of each action of a state."""
        return array(self.advantage(values, state, action) for action in self.actions(state))

    def action_values(self, values: Array) -> Array:
        """Return R(s,a) + γ P(s,a)·V as a vector over pairs."""
        return array(self.advantage(values, s, a) + values[s] for s, a in self.pairs())

    def with_rewards(self, rewards: Array) -> Self:
        """Return the model with the same transitions and discount, and these rewards, by pair."""
        counts = [len(each) for each in self._rewards]
        if len(rewards) != sum(counts):
            raise ValueError(
                f"The model has {sum(counts)} pairs, but there are {len(rewards)} rewards."
            )
        other = copy.copy(self)
        other._earn(np.split(self._numbers(rewards), np.cumsum(counts[:-1], dtype=int)))
        return other

    def _earn(self, rewards: list[Array]) -> None:
        self._rewards = rewards
        self._solved = {}
        self._optimal = None

    def backup(self, values: Array, policy: Policy | None = None) -> Array:
        """Return T^π V, or T* V if no policy is given."""
        if policy is None:
            return values + array(self._largest(self.advantages(values, s)) for s in self.states)
        return self.policy_rewards(policy) + self.discount * (self.policy_matrix(policy) @ values)

    def greedy(self, values: Array) -> Policy:
        """Return the policy that takes, in each state, the first action of largest advantage."""
        return tuple(int(self.advantages(values, state).argmax()) for state in self.states)

    def is_optimal(self, policy: Policy) -> bool:
        """Say whether no action has a positive advantage under the policy's own values."""
        values = self.evaluate(policy)
        return all(
            self.advantage(values, state, action) <= 0
            for state, action in self.pairs()
            if action != policy[state]
        )

    def optimal_policy(self) -> Policy:
        """Return a deterministic optimal policy, found by policy iteration."""
        if self._optimal is None:
            policy: Policy = (0,) * self.n_states
            while not self.is_optimal(policy):
                policy = self.greedy(self.evaluate(policy))
            self._optimal = policy
        return self._optimal

    def optimal_values(self) -> Array:
        """Return V*."""
        return self.evaluate(self.optimal_policy())

    def _solution(self, policy: Policy, unit: int | None) -> Array:
        key = (tuple(policy), unit)
        if key not in self._solved:
            self._solved[key] = array(self._solve(*self._system(policy, unit)))
        return self._solved[key]

    def _system(self, policy: Policy, unit: int | None) -> tuple[Array, Array]:
        if len(policy) != self.n_states:
            raise ValueError(
                f"A policy needs one choice for each of the {self.n_states} states, "
                f"but this one has {len(policy)}."
            )
        matrix = self.identity - self.discount * self.policy_matrix(policy)
        return matrix, self.policy_rewards(policy) if unit is None else self.identity[unit]

    def _largest(self, numbers: Array) -> Number:
        return numbers.max()

    def _solve(self, matrix: Array, right: Array) -> Iterable[Number]:
        raise NotImplementedError

    def _numbers(self, entries: Iterable[Any]) -> Array:
        return array(map(exact, entries))

    def _select(self, table: Sequence[Array], state: int, choice: Choice) -> Any:
        if isinstance(choice, int | np.integer):
            return table[state][choice]
        return self._weights(state, choice) @ table[state]

    def _weights(self, state: int, choice: Choice) -> Array:
        actions = range(len(self._rewards[state]))
        if isinstance(choice, int | np.integer):
            return self._numbers(int(action == actions[choice]) for action in actions)
        weights = self._numbers(choice)
        if len(weights) != len(actions) or weights.sum() != 1 or not (weights >= 0).all():
            raise NotAPolicy(
                f"State {state} needs {len(actions)} weights that are not negative and sum to 1, "
                f"but it has ({', '.join(map(str, weights))})."
            )
        return weights
