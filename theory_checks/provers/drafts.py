"""Random cases in whole numbers, which can be read in floats or in fractions, and varied."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from theory_checks.evidence import Counterexample
from theory_checks.models.base import Array, array
from theory_checks.models.exact import ExactMDP
from theory_checks.models.floats import FloatMDP
from theory_checks.models.numbers import exact
from theory_checks.provers.instances import pick_argument
from theory_checks.statements import QUANTIFIERS, Quantifier

# Rewards are whole multiples of 1/UNIT.
UNIT = 1_200
SHAPES = ("certain", "certain", "sparse", "sparse", "dense", "star", "ring")
_REAL = (Quantifier.VECTOR, Quantifier.PAIR_VECTOR, Quantifier.NUMBER)


@dataclass(frozen=True)
class Draft:
    """`table` has a row for each pair: the weights of the next states, and then the reward."""

    counts: Sequence[int]
    table: Array
    discount: Fraction
    arguments: dict[str, Any]

    def float_model(self) -> FloatMDP:
        table = self.table / self.table[:, :-1].sum(axis=1, keepdims=True)
        table[:, -1] = self.table[:, -1] / UNIT
        return FloatMDP(self.counts, table, float(self.discount))

    def float_arguments(self) -> dict[str, Any]:
        return {name: self._in_floats(value) for name, value in self.arguments.items()}

    def exact_model(self) -> ExactMDP:
        pairs = (
            (Fraction(reward, UNIT), {s: Fraction(w, sum(row)) for s, w in enumerate(row) if w})
            for *row, reward in self.table.tolist()
        )
        actions = [[next(pairs) for _ in range(count)] for count in self.counts]
        return ExactMDP(actions, discount=self.discount)

    def in_fractions(self) -> Counterexample:
        arguments = dict(self.arguments)
        if "other_mdp" in arguments:
            arguments["other_mdp"] = ExactMDP(
                arguments["other_mdp"].as_lists(), discount=self.discount
            )
        return Counterexample(self.exact_model(), arguments)

    def _in_floats(self, value: Any) -> Any:
        if isinstance(value, ExactMDP):
            table = [[*value.transition(*pair), value.reward(*pair)] for pair in value.pairs()]
            return FloatMDP(self.counts, np.array(table, dtype=float), float(self.discount))
        if isinstance(value, np.ndarray):
            return value.astype(float)
        if isinstance(value, tuple):
            return value if isinstance(value[0], int) else tuple(map(self._in_floats, value))
        return value if isinstance(value, int) else float(value)


class Drafter:
    """Draws cases from a seed."""

    def __init__(self, discounts: Sequence[Fraction], actions: int, seed: int) -> None:
        self._discounts, self._actions = discounts, actions
        self._random = random.Random(seed)
        self.pick = self._random.choice

    def model(self, n_states: int) -> Draft:
        """Return a model without arguments."""
        shape = self.pick(SHAPES)
        sizes = self.pick(((0,), (0,), (0, 1)))
        counts = [self._actions + self.pick(sizes) for _ in range(n_states)]
        grain = self.pick((UNIT, UNIT, UNIT // 12))
        span = self.pick((1, 3, 12)) if grain == UNIT else 100
        rows = [
            [*self._row(shape, state, n_states), grain * self._random.randint(-span, span)]
            for state, count in enumerate(counts)
            for _ in range(count)
        ]
        return Draft(counts, np.array(rows), self.pick(self._discounts), {})

    def varied(self, draft: Draft) -> Draft:
        """Change one reward, one row, the discount or one argument."""
        part = self.pick(
            (
                "reward",
                "reward",
                "reward",
                "row",
                "row",
                "discount",
                *draft.arguments,
                *draft.arguments,
            )
        )
        if part == "discount":
            return replace(draft, discount=self.pick(self._discounts))
        if part in draft.arguments:
            return replace(draft, arguments=draft.arguments | self._varied_argument(draft, part))
        table, pair = draft.table.copy(), self._random.randrange(len(draft.table))
        if part == "reward":
            table[pair, -1] += self._nudge()
        else:
            table[pair, :-1] = self._row(self.pick(SHAPES), 0, len(draft.counts))
        return replace(draft, table=table)

    def _varied_argument(self, draft: Draft, name: str) -> dict[str, Any]:
        kind, value = QUANTIFIERS[name], draft.arguments[name]
        if kind in _REAL:
            change = exact(self._nudge()) / UNIT
            if kind is Quantifier.NUMBER:
                return {name: value + change}
            place = self._random.randrange(len(value))
            return {name: array(x + change if i == place else x for i, x in enumerate(value))}
        mdp = draft.float_model()
        changed: dict[str, Any] = {}
        # Actions belong to `state`, so they change with it.
        for each in (name, "action", "other_action") if name == "state" else (name,):
            if each in draft.arguments:
                changed[each] = pick_argument(
                    QUANTIFIERS[each], mdp, draft.arguments | changed, self.pick
                )
        return changed

    def _nudge(self) -> int:
        return self.pick((-3, -2, -1, 1, 2, 3)) * self.pick(
            (UNIT, UNIT, UNIT // 4, UNIT // 20, UNIT // 100)
        )

    def _row(self, shape: str, state: int, n_states: int) -> list[int]:
        states = range(n_states)
        if shape == "dense":
            return self._random.choices(range(1, 10), k=n_states)
        targets = {"star": (0, 0, 0, state), "ring": (state, *[(state + 1) % n_states] * 3)}
        row = [0] * n_states
        row[self.pick(targets.get(shape, states))] = self.pick((1, 1, 2, 3, 9, 30))
        if shape == "sparse":
            row[self.pick(states)] += 1
        return row
