"""Find states that differ by rounding alone, as 0.3 does from 0.1 + 0.1 + 0.1."""

import dataclasses
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from gpi_lab.model.labels import plain

_FLOATS = float, np.floating
_CONTAINERS = tuple, frozenset
# Numbers are alike if they differ by fewer than this many roundings of the coarsest type in use.
_ROUNDINGS = {np.float32: 16 * 2.0**-23, float: 4096 * 2.0**-52}
# Numbers that small beside the largest are 0, if no other number comes within this factor of them.
_GAP_ABOVE_ZERO = 1000


def rounding_advice(states: list[Any]) -> str:
    """Two sentences on states that were probably meant to be one, or "" if there are none."""
    same = _representatives(_floats_in(states))
    if not same:
        return ""
    first_of: dict[Any, Any] = {}
    twins = [
        (first, state)
        for state in states
        if (first := first_of.setdefault(_canonical(state, same), state)) is not state
    ]
    if not twins:
        return ""
    first, second = (repr(plain(state))[:200] for state in twins[0])
    return (
        f"The states {first} and {second} differ only by rounding, and count as two (without such "
        f"twins there would be {len(first_of):,} states, not {len(states):,}). Count in whole "
        "steps, or round each next state, as in round(x + 0.1, 9)."
    )


def _parts(item: Any) -> Iterable[Any]:
    if isinstance(item, _CONTAINERS):
        return item
    return [getattr(item, field.name) for field in dataclasses.fields(item) if field.compare]


def _has_parts(kind: type) -> bool:
    return issubclass(kind, _CONTAINERS) or dataclasses.is_dataclass(kind)


def _floats_in(items: list[Any]) -> set[Any]:
    """Level by level, so that states without a float cost next to nothing."""
    kinds = set(map(type, items))
    floats = {kind for kind in kinds if issubclass(kind, _FLOATS)}
    found = {item for item in items if type(item) in floats} if floats else set()
    if all(issubclass(kind, _CONTAINERS) for kind in kinds):
        inner = list(chain.from_iterable(items))
    else:
        nested = set(filter(_has_parts, kinds))
        inner = (
            [p for item in items if type(item) in nested for p in _parts(item)] if nested else []
        )
    return found | _floats_in(inner) if inner else found


def _representatives(floats: set[Any]) -> dict[float, float]:
    """For each number that is a rounding away from a simpler one, that one."""
    share = _ROUNDINGS[np.float32 if np.float32 in set(map(type, floats)) else float]
    numbers = np.array(list(floats), dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return {}
    numbers = np.union1d(numbers, np.round(numbers))  # A state may hold the integer itself.
    sizes = np.abs(numbers)
    is_new = np.diff(numbers, prepend=-np.inf) > share * sizes
    chosen = numbers[is_new][np.cumsum(is_new) - 1]
    tiny = share * sizes.max()
    if not ((sizes > tiny) & (sizes < _GAP_ABOVE_ZERO * tiny)).any():
        chosen[(sizes <= tiny) & (sizes < share * _GAP_ABOVE_ZERO)] = 0
    moved = chosen != numbers
    return dict(zip(numbers[moved].tolist(), chosen[moved].tolist(), strict=True))


def _canonical(item: Any, same: dict[float, float]) -> Any:
    if isinstance(item, (*_FLOATS, int)):
        return same.get(item, item)  # type: ignore[arg-type]
    if not _has_parts(type(item)):
        return item
    parts = [_canonical(part, same) for part in _parts(item)]
    if isinstance(item, _CONTAINERS):
        return tuple(parts) if isinstance(item, tuple) else frozenset(parts)
    return type(item), *parts
