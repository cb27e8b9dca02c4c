"""Improve a policy without trying every action.

In most models with many actions, the best action moves steadily along a line of states. So a few
states of each line are searched in full, and those between them only between their neighbours'
choices. Nothing checks that here: a wrong guess costs time, and the bound comes from a full pass.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.grids import kernels
from gpi_lab.grids.structure import Structure
from gpi_lab.grids.tables import Expectations, Slab, Tables
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.threads import run_all

# Each round puts this many times as many states of a line between those that have chosen.
_REFINEMENT = 4
# A search also tries this many actions beyond each neighbour's choice.
_OVERLAP = 2
# Starting on a state costs about as much as trying this many actions.
_COST_OF_SEGMENT = 30
_LEAST_SAVING = 4
_MOST_PAIRS_AT_ONCE = 1 << 18


class Found(NamedTuple):
    """For each state: the best action value, its action, and the value of the held action."""

    values: Floats
    actions: Ints
    held: Floats

    @classmethod
    def room(cls, n_states: int) -> "Found":
        return cls(np.empty(n_states), np.empty(n_states, np.int64), np.full(n_states, -np.inf))


def guessing_pays(structure: Structure) -> bool:
    """Whether a guess tries far fewer pairs than a full pass."""
    line, n_actions = structure.line, structure.n_actions
    tried = (2 + (_REFINEMENT - 1) * len(_rounds(line))) * n_actions + 2 * _COST_OF_SEGMENT * line
    return _LEAST_SAVING * tried < line * n_actions


def guess(tables: Tables, expectations: Expectations, policy: Ints) -> Found:
    """Good actions, each allowed and at least as good as the policy's."""
    found = Found.room(len(policy))
    improve = partial(_improve_slab, tables, expectations, policy, found)
    run_all([partial(improve, number) for number in range(tables.n_slabs)])
    return found


@cache
def _rounds(line: int) -> list[tuple[Ints, Ints, Ints]]:
    """For each round, the places on a line that choose, and their neighbours on either side."""
    rounds, gap = [], 1
    while gap < line - 1:
        wider = gap * _REFINEMENT
        places = np.arange(gap, line - 1, gap)
        places = places[places % wider > 0]
        before = places - places % wider
        rounds.append((places, before, np.minimum(before + wider, line - 1)))
        gap = wider
    return rounds[::-1]


def _improve_slab(
    tables: Tables, expectations: Expectations, policy: Ints, found: Found, number: int
) -> None:
    structure, span = tables.structure, tables.ranks(number)
    order, line, n_actions = structure.order, structure.line, structure.n_actions
    slab = tables.slab(number)
    search = searcher(tables, slab, expectations.within(slab), policy, found)

    def search_all(ranks: Ints) -> None:
        search(ranks, np.zeros(len(ranks), np.int64), np.full(len(ranks), n_actions))

    lines = np.arange(span.start, span.stop, line)[:, None]
    search_all((lines + np.array([0, line - 1])).ravel())
    for places, before, after in _rounds(line):
        left, right = (found.actions[order[(lines + side).ravel()]] for side in (before, after))
        firsts = np.maximum(np.minimum(left, right) - _OVERLAP, 0)
        ends = np.minimum(np.maximum(left, right) + _OVERLAP + 1, n_actions)
        search((lines + places).ravel(), firsts, ends - firsts)

    states = order[span.start : span.stop]
    values, actions = found.values[states], found.actions[states]
    if (missed := np.flatnonzero(found.held[states] == -np.inf)).size:
        search(span.start + missed, policy[states[missed]], np.ones(len(missed), np.int64))
        better = missed[~(found.values[states[missed]] > values[missed])]
        found.values[states[better]], found.actions[states[better]] = (
            values[better],
            actions[better],
        )
    if (stuck := np.flatnonzero(found.values[states] == -np.inf)).size:
        search_all(span.start + stuck)


def searcher(
    tables: Tables, slab: Slab, ahead: Any, policy: Ints, found: Found
) -> Callable[[Ints, Ints, Ints], None]:
    """A function that enters the best action of some segments of the slab in `found`."""

    def search(ranks: Ints, firsts: Ints, counts: Ints) -> None:
        if len(ranks) > 1 and counts.sum() > _MOST_PAIRS_AT_ONCE:
            for half in slice(len(ranks) // 2), slice(len(ranks) // 2, None):
                search(ranks[half], firsts[half], counts[half])
            return
        piece = tables.piece(slab, ranks, firsts, counts)
        kernels.choose(tuple(piece.segments), piece.rewards, *ahead(piece), policy, tuple(found))

    return search
