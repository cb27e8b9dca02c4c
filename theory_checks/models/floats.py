"""A small model in floating point. It only suggests cases, which fractions then decide."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv

from theory_checks.models.base import Array, Choice, Policy, SmallMDP

# Numbers that differ by less than this share of their size count as equal.
TIE = 1e-9


class FloatMDP(SmallMDP):
    """`table` has a row for each pair: its probabilities, and then its reward."""

    def __init__(self, counts: Sequence[int], table: Array, discount: float) -> None:
        self.discount = discount
        self.n_states = len(counts)
        self.states = range(self.n_states)
        self.identity = _identity(self.n_states)
        self._first, self._slices = _layout(tuple(counts))
        self._transitions = [table[each, :-1] for each in self._slices]
        self._rewards = [table[each, -1] for each in self._slices]
        self._moves = table[:, :-1]
        self._earnings = table[:, -1]
        self._solved = {}
        self._optimal = None

    def with_rewards(self, rewards: Array) -> Any:
        table = np.column_stack([self._moves, self._numbers(rewards)])
        return FloatMDP([len(each) for each in self._rewards], table, self.discount)

    def policy_matrix(self, policy: Policy) -> Array:
        return self._chosen(self._moves, policy)

    def policy_rewards(self, policy: Policy) -> Array:
        return self._chosen(self._earnings, policy)

    def resolvent(self, policy: Policy) -> Array:
        return np.linalg.inv(self.identity - self.discount * self.policy_matrix(policy))

    def advantages(self, values: Array, state: int) -> Array:
        return self.action_values(values)[self._slices[state]] - values[state]

    def action_values(self, values: Array) -> Array:
        return self._earnings + self.discount * (self._moves @ self._numbers(values))

    def backup(self, values: Array, policy: Policy | None = None) -> Array:
        if policy is None:
            return np.maximum.reduceat(self.action_values(values), self._first)
        return self._chosen(self.action_values(values), policy)

    def greedy(self, values: Array) -> Policy:
        scores = self.action_values(values)
        return tuple(int(scores[each].argmax()) for each in self._slices)

    def is_optimal(self, policy: Policy) -> bool:
        values = self.evaluate(policy)
        return bool((self.backup(values) - values).max() <= TIE * (1 + abs(values).max()))

    def _chosen(self, per_pair: Array, policy: Policy) -> Array:
        if all(type(choice) is int for choice in policy):
            return per_pair[self._first + policy]
        rows = enumerate(self._slices)
        return np.array([self._weights(s, policy[s]) @ per_pair[each] for s, each in rows])

    def _weights(self, state: int, choice: Choice) -> Array:
        if isinstance(choice, int | np.integer):
            return _identity(len(self._rewards[state]))[choice]
        return self._numbers(choice)

    def _numbers(self, entries: Iterable[Any]) -> Array:
        return np.asarray(entries, dtype=float)

    def _solution(self, policy: Policy, unit: int | None) -> Array:
        if (policy, unit) not in self._solved:
            self._solved[policy, unit] = dgesv(*self._system(policy, unit))[2]
        return self._solved[policy, unit]


@cache
def _identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


@cache
def _layout(counts: tuple[int, ...]) -> tuple[Array, list[slice]]:
    """Return the position of each state's first pair, and the slice of all of its pairs."""
    first = np.cumsum([0, *counts[:-1]])
    return first, [
        slice(int(start), int(start) + n) for start, n in zip(first, counts, strict=True)
    ]
