"""The structure that the rules' arguments reveal.

The next state has a *certain* part f, which reads no shock, and a *random* part y, whose
distribution depends on only some quantities u. With a row of that distribution D for each u,

    the expected next value of a pair = Σ_y D[u, y] · V[y, f].

States that agree on the state variables in u form a *group*, and share their rows.
"""

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.grids.axes import Axes
from gpi_lab.grids.description import Description, next_of
from gpi_lab.model.rows import Ints

# Summing a group's rows for every f is vectorised, so it may do this many times the sums needed.
_SPARE_SUMS = 4


def strides(axes: dict[str, Any]) -> dict[str, int]:
    """What a step along each axis adds to a flat position, in which the last varies fastest."""
    sizes = [len(values) for values in axes.values()]
    return {name: math.prod(sizes[at + 1 :]) for at, name in enumerate(axes)}


def size(axes: dict[str, Any]) -> int:
    return math.prod(map(len, axes.values()))


class Structure:
    """Each of `certain`, `random`, `outer` and `inner` maps some quantities to their values.

    Attributes:
        outer: The state variables in u, which number the groups.
        inner: The rest of u, which numbers the rows within a group.
        row_terms: The reward's random terms that u settles, and that are averaged once a row.
        pair_terms: Its other terms, with the certain ones first.
        order: The states group by group. A state's *rank* is its place here.
        line: The most points that any variable outside u has. It varies fastest in `order`.
        by_action: Whether the action alone says which row and f a pair of a group has.
        sums_ahead: Whether a group's rows are best summed for every f, before pairs look them up.
    """

    def __init__(self, description: Description) -> None:
        self.description = description = copy.copy(description)  # Its shocks gain their tables.
        self.axes = Axes(description)
        states, shocks = description.states, description.shocks
        used = description.needed([*description.terms, *map(next_of, states)], shocks)
        description.shocks = shocks | {name: self.axes.tabulated(shocks[name]) for name in used}

        self.random = {n: v for n, v in states.items() if description.is_random(next_of(n))}
        # With what the actions move last, consecutive actions often have consecutive f.
        certain = [name for name in states if name not in self.random]
        certain.sort(
            key=lambda name: bool(description.needed([next_of(name)], description.actions))
        )
        self.certain = {name: states[name] for name in certain}
        u = self.axes.determining(map(next_of, self.random), with_shocks=False)
        self.outer = {name: values for name, values in states.items() if name in u}
        self.inner = self.axes.of(name for name in u if name not in states)

        chosen = states | description.actions
        self.row_terms = [
            term
            for term in description.terms
            if description.is_random(term) and set(description.needed([term], chosen, u)) <= set(u)
        ]
        others = [term for term in description.terms if term not in self.row_terms]
        self.pair_terms = sorted(others, key=description.is_random)

        free = sorted((n for n in states if n not in u), key=lambda name: len(states[name]))
        self.n_states, self.n_actions = size(states), size(description.actions)
        self.group_states = self.n_states // size(self.outer)
        self.order = self.offsets([*self.outer, *free])
        self.line = len(states[free[-1]]) if free else 1
        self.by_action = not description.needed([*self.inner, *map(next_of, self.certain)], states)
        sums = size(self.inner) * size(self.certain)
        self.sums_ahead = sums <= _SPARE_SUMS * self.group_states * self.n_actions

        self.between = [name for name in description.interpolated if name in self.certain]
        row_shocks = description.needed([*map(next_of, self.random), *self.row_terms], shocks, u)
        corners = 2 ** (len(description.interpolated) - len(self.between))
        self.outcomes = corners * math.prod(map(self._most_outcomes, row_shocks))
        self.widest_row = min(self.outcomes, size(self.random))

    @cached_property
    def rank(self) -> Ints:
        """Each state's place in `order`."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        return rank

    def offsets(self, names: Iterable[str]) -> Ints:
        """What each combination of these state variables adds to the position of a state."""
        states, found = self.description.states, np.zeros(1, np.int64)
        for name in names:
            found = np.add.outer(
                found, np.arange(len(states[name])) * strides(states)[name]
            ).ravel()
        return found

    def _most_outcomes(self, shock: str) -> int:
        table = self.description.shocks[shock].table
        assert table is not None
        return max(int(np.diff(table.indptr).max()), 1)
