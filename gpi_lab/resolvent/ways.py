"""Choose how to hold Q, from estimates of memory and of the multiplications in one sweep."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.rows import Ints, Rows
from gpi_lab.resolvent.dense import DenseQ
from gpi_lab.resolvent.protocol import Resolvent
from gpi_lab.runtime.memory import available_bytes, format_bytes

COLUMN_WAYS = ("dense", "cached")  # These serve states in any order.
WAYS = (*COLUMN_WAYS, "nested")

_MULTIPLICATIONS_PER_SECOND = 2e10  # For messages only.
# Some minutes a sweep. Only a way that the user names may take longer.
_MOST_COST = 5e12
# A way that costs less than this is taken at once, since looking further would cost a good part.
_SEARCH_COST, _SEARCH_COST_PER_NONZERO = 2e8, 4000
_SURELY_AVAILABLE = 64e6


class _Offer(NamedTuple):
    """What a way would take. `build` is None if it does not fit."""

    cost: float
    note: str
    build: Callable[[], Resolvent] | None = None
    order: Ints | None = None
    untried: bool = False  # It would be too slow, so its size was not worked out.


def hold_q(
    rows: Rows,
    policy: Ints,
    ways: tuple[str, ...],
    order: Ints | None = None,
    memory: float | None = None,
) -> tuple[Resolvent, Ints]:
    """The cheapest of these ways, not yet prepared, and the order of its sweeps.

    Raises:
        MemoryError: If none of them fits or all are too slow, with the estimates.
    """
    n = rows.n_states
    best, offers = _Offer(_MOST_COST if len(ways) > 1 else math.inf, ""), {}
    for way, offer_of in ("dense", _dense), ("nested", _nested), ("cached", _cached):
        if way in ways:
            if way == "cached" and "nested" not in ways and best.build is None:
                best = _Offer(math.inf, "")  # A stream may need far less than a whole sweep.
            offer = offers[way] = offer_of(rows, policy, order, memory, best.cost)
            if offer.build and offer.cost < best.cost:
                best = offer
        if best.cost < _SEARCH_COST + _SEARCH_COST_PER_NONZERO * len(rows.probs) and best.build:
            break
    if best.build is None:
        raise MemoryError(_refusal(n, offers, memory))
    order = order if best.order is None else best.order
    return best.build(), np.arange(n) if order is None else order


def _refusal(n: int, offers: dict[str, _Offer], memory: float | None) -> str:
    """Why no way will do: for memory, or for time."""
    if fitting := [way for way, offer in offers.items() if offer.build]:
        quickest = min(fitting, key=lambda way: offers[way].cost)
        trouble = "would take too long with"
        room = f"The limit is time, not memory, and GPI(way={quickest!r}) lifts it."
    else:
        untried = any(offer.untried for offer in offers.values())
        trouble = "is too large or too slow for" if untried else "is too large for"
        room = f"It may use {format_bytes(_room(memory))}."
    notes = "; ".join(offer.note for offer in offers.values())
    return (
        f"This model of {n:,} states {trouble} GPI, which needs the columns of Q = (I - γP)⁻¹: "
        f"{notes}. {room} Use the method 'auto', which does without Q."
    )


def _room(memory: float | None) -> float:
    return min(0.8 * available_bytes(), memory or math.inf)


def _describe(subject: str, size: float, cost: float) -> str:
    seconds = cost / _MULTIPLICATIONS_PER_SECOND
    unit, length = ("hours", 3600) if seconds > 7200 else ("minutes", 60)
    if seconds < 120:
        return f"{subject} would take {format_bytes(size)}"
    return f"{subject} would take {format_bytes(size)} and {seconds / length:,.0f} {unit} a sweep"


def _dense(rows: Rows, policy: Ints, _: Any, memory: float | None, __: float) -> _Offer:
    size, cost = DenseQ.bytes_needed(rows.n_states), DenseQ.sweep_cost(rows.n_states)
    fits = (memory is None and size < _SURELY_AVAILABLE) or size <= _room(memory)
    note = _describe("a dense Q", size, cost)
    return _Offer(cost, note, partial(DenseQ, rows, policy) if fits else None)


def _nested(
    rows: Rows, policy: Ints, order: Ints | None, memory: float | None, to_beat: float
) -> _Offer:
    from gpi_lab.resolvent.nested.blocks import NestedQ
    from gpi_lab.resolvent.nested.ordering import design

    room = _room(memory)
    blueprint = design(rows, order, to_beat, room)
    if blueprint is None:
        lacking = "the model has none" if order is None else "the given order leaves none"
        return _Offer(math.inf, f"nested blocks need short borders, and {lacking}")
    size, cost = blueprint.tree.n_bytes, blueprint.tree.sweep_cost
    build: Callable[[], NestedQ] = partial(NestedQ, rows, policy, blueprint)
    note = _describe("nested blocks", size, cost)
    return _Offer(cost, note, build if size <= room else None, blueprint.order)


def _cached(rows: Rows, policy: Ints, _: Any, memory: float | None, to_beat: float) -> _Offer:
    from gpi_lab.bellman.gather import policy_chain
    from gpi_lab.linear.lu import BYTES_PER_ENTRY, FillError, plan_elimination
    from gpi_lab.resolvent.cached import CachedQ

    if 3 * CachedQ.least_sweep_cost(rows) >= to_beat:
        note = "cached columns would be slow, at a sparse solve for each switch"
        return _Offer(math.inf, note, untried=True)
    try:
        plan = plan_elimination(policy_chain(rows, policy))
    except FillError as error:
        size = format_bytes(error.entries * BYTES_PER_ENTRY)
        return _Offer(math.inf, f"the sparse LU for cached columns would take at least {size}")
    cost = CachedQ.sweep_cost(rows, plan)
    note = _describe("the sparse LU for cached columns", plan.entries * BYTES_PER_ENTRY, cost)
    return _Offer(cost, note, partial(CachedQ, rows, policy, memory, plan))


def read_way(way: Any, offered: tuple[str, ...]) -> tuple[str, ...]:
    """The ways of holding Q that a setting allows."""
    if not isinstance(way, str) or way not in ("auto", *offered):
        names = ", ".join(map(repr, offered))
        raise ValueError(f"way must be 'auto' or one of {names}, not {way!r}.")
    return offered if way == "auto" else (way,)


def check_memory(memory: Any) -> None:
    """Refuse what is not a memory budget."""
    number = isinstance(memory, Real) and not isinstance(memory, bool)
    if memory is not None and not (number and 0 < memory < math.inf):
        raise ValueError(f"memory must be a positive number of bytes or None, not {memory!r}.")
