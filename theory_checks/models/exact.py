"""A small MDP in fractions, or with a few sympy symbols among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np
import sympy

from theory_checks.models.base import Array, Number, SmallMDP
from theory_checks.models.numbers import exact, is_whole

# A reward, and the next state or a mapping from next states to probabilities.
Action = tuple[Any, int | Mapping[int, Any]]


class ExactMDP(SmallMDP):
    """An MDP whose arithmetic never rounds.

    `actions[s]` lists the actions of state s, each as `(reward, next_state)` or
    `(reward, {next_state: probability, ...})`. Numbers are integers, fractions or text such as
    "9/10". For closed forms they may also be sympy expressions.

    Example:
        >>> import theory_checks as tc
        >>> mdp = tc.ExactMDP([[(1, 0), (0, 1)], [(2, 1)]], discount="9/10")
        >>> mdp.optimal_policy(), mdp.optimal_values()[0]
        ((1, 0), Fraction(18, 1))
    """

    def __init__(self, actions: Sequence[Sequence[Action]], *, discount: Any) -> None:
        discount = exact_number(discount, "The discount")
        if isinstance(discount, Fraction) and not 0 <= discount < 1:
            raise ValueError(f"The discount must be at least 0 and below 1, but it is {discount}.")
        if not actions:
            raise ValueError("A model needs at least one state.")
        transitions: list[list[list[Number]]] = [[] for _ in actions]
        rewards: list[list[Number]] = [[] for _ in actions]
        for state, choices in enumerate(actions):
            if not choices:
                raise ValueError(f"State {state} has no action. Give it (0, {state}) to stay put.")
            for action, choice in enumerate(choices):
                place = f"state {state}, action {action}"
                if not isinstance(choice, Sequence) or len(choice) != 2:
                    raise ValueError(f"Write {place} as (reward, next states), not as {choice!r}.")
                rewards[state].append(exact_number(choice[0], f"The reward of {place}"))
                transitions[state].append(_row(choice[1], len(actions), place))
        super().__init__(transitions, rewards, discount)

    def as_lists(self) -> list[list[tuple[Number, dict[int, Number]]]]:
        """Return the actions in the form that the constructor takes."""
        return [
            [
                (reward, {target: p for target, p in enumerate(row) if p != 0})
                for reward, row in zip(rewards, rows, strict=True)
            ]
            for rewards, rows in zip(self._rewards, self._transitions, strict=True)
        ]

    def __str__(self) -> str:
        lines = [f"discount {self.discount}"]
        for state, choices in enumerate(self.as_lists()):
            for action, (reward, row) in enumerate(choices):
                moves = ", ".join(f"{t}" if p == 1 else f"{t} with {p}" for t, p in row.items())
                lines.append(f"state {state}, action {action}: reward {reward}, to {moves}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        size = f"{self.n_states} states, {len(self.pairs())} pairs"
        return f"<ExactMDP: {size}, discount {self.discount}>"

    def _solve(self, matrix: Array, right: Array) -> Array:
        # I − γP is diagonally dominant, so a pivot is zero only if it is singular.
        rows = np.column_stack([matrix, right])
        for pivot in self.states:
            rows[pivot, pivot:] = rows[pivot, pivot:] / rows[pivot, pivot]
            for other in self.states:
                if other != pivot and rows[other, pivot] != 0:
                    rows[other, pivot:] -= rows[other, pivot] * rows[pivot, pivot:]
        return rows[:, -1]


def exact_number(value: Any, name: str) -> Number:
    """Return a fraction or a sympy expression, and refuse whatever was already rounded."""
    if isinstance(value, Rational):
        return exact(Fraction(int(value.numerator), int(value.denominator)))
    if is_whole(value):
        return exact(value)
    if isinstance(value, sympy.Expr) and value.free_symbols and not value.has(sympy.Float):
        return value
    if isinstance(value, str):
        try:
            return exact(Fraction(value))
        except (ValueError, ZeroDivisionError):
            pass
    raise ValueError(
        f'{name} must be exact, such as 2, "0.9", "1/3" or Fraction(1, 3), but it is {value!r}.'
    )


def _row(outcomes: int | Mapping[int, Any], n_states: int, place: str) -> list[Number]:
    row: list[Number] = [exact(0)] * n_states
    for target, given in outcomes.items() if isinstance(outcomes, Mapping) else [(outcomes, 1)]:
        if not isinstance(target, int | np.integer) or not 0 <= target < n_states:
            raise ValueError(
                f"The states are 0 to {n_states - 1}, but {place} leads to {target!r}."
            )
        row[target] = exact_number(given, f"A probability of {place}")
        if isinstance(row[target], Fraction) and row[target] < 0:
            raise ValueError(f"A probability of {place} is negative: {row[target]}.")
    total = sum(row)
    if total != 1 and sympy.cancel(total - 1) != 0:
        raise ValueError(f"Probabilities must sum to 1, but those of {place} sum to {total}.")
    return row
