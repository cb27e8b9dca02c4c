"""Policy iteration on a small component in exact arithmetic, the last resort."""

from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpi_lab.criteria.shortest_path.component import Component
from gpi_lab.model.rows import Floats, Indices
from gpi_lab.runtime.work import tally

_MOST_ENTRIES = 5_000
# The operations allowed, each weighted by the square of its numbers' length in thousands of bits.
_BUDGET = 1_000_000
_ENTRIES_PER_OPERATION = 100


class _Row(NamedTuple):
    reward: Fraction
    chances: dict[int, Fraction]


class _TooDear(Exception):
    pass


def exact_optimum(part: Component, policy: Indices) -> tuple[Floats, list[int]] | None:
    """The optimal values, rounded, and pairs, from a policy that ends. None if that is too dear."""
    spans = list(pairwise(part.state_ptr[: len(policy) + 1].tolist()))
    if part.indptr[spans[-1][1]] > _MOST_ENTRIES:
        return None
    rows = [_exact_row(part, pair) for pair in range(spans[-1][1])]
    pairs, spent = policy.tolist(), 0.0

    def charge(operations: int, sample: Fraction) -> None:
        nonlocal spent
        cost = operations * (1 + sample.denominator.bit_length() / 1000) ** 2
        spent += cost
        tally.check(cost * _ENTRIES_PER_OPERATION)
        if spent > _BUDGET:
            raise _TooDear

    try:
        while True:
            values, before = _evaluated([rows[pair] for pair in pairs], charge), pairs.copy()
            for state, span in enumerate(spans):
                for pair in range(*span) if span[1] - span[0] > 1 else ():
                    charge(len(rows[pair].chances), values[state])
                    if (worth := _worth(rows[pair], values)) > values[state]:
                        values[state], pairs[state] = worth, pair
            if pairs == before:
                return np.array([float(value) for value in values]), pairs
    except (_TooDear, ZeroDivisionError, OverflowError):
        return None


def _exact_row(part: Component, pair: int) -> _Row:
    """The row, scaled to sum to exactly 1 with its leak."""
    entries = slice(part.indptr[pair], part.indptr[pair + 1])
    weights = [Fraction(weight) for weight in part.probs[entries].tolist()]
    whole = sum(weights, Fraction(part.leaks[pair]))
    chances: dict[int, Fraction] = {}
    for target, weight in zip(part.indices[entries].tolist(), weights, strict=True):
        chances[target] = chances.get(target, 0) + weight / whole
    return _Row(Fraction(part.rewards[pair]) / whole, chances)


def _worth(row: _Row, values: list[Fraction]) -> Fraction:
    return sum((chance * values[target] for target, chance in row.chances.items()), row.reward)


def _evaluated(rows: list[_Row], charge: Callable[[int, Fraction], None]) -> list[Fraction]:
    """Gaussian elimination, after which each row leads only to later states."""
    reduced: list[_Row] = []
    for state, (reward, chances) in enumerate(rows):
        chances = dict(chances)
        while (earlier := min(chances, default=state)) < state:
            weight, pivot = chances.pop(earlier), reduced[earlier]
            charge(len(pivot.chances) + 1, weight)
            reward += weight * pivot.reward
            for target, chance in pivot.chances.items():
                chances[target] = chances.get(target, 0) + weight * chance
        away = 1 - chances.pop(state, Fraction(0))
        reduced.append(_Row(reward / away, {t: chance / away for t, chance in chances.items()}))
    values = [Fraction(0)] * len(rows)
    for state in reversed(range(len(rows))):
        values[state] = _worth(reduced[state], values)
    return values
