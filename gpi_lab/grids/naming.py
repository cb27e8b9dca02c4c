"""The labels of a grid's states and pairs, worked out from positions when they are asked for."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.grids.points import searchable
from gpi_lab.grids.structure import size
from gpi_lab.model.columns import ColumnLabels, named_tuple
from gpi_lab.model.labels import Labels
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import frozen


class Points:
    """The combinations of some variables' values, with the last variable varying fastest."""

    def __init__(self, axes: dict[str, NDArray[Any]]) -> None:
        self.axes = axes
        self.shape = tuple(map(len, axes.values()))

    def columns(self, flat: Any) -> dict[str, NDArray[Any]]:
        """Each variable's value at these positions."""
        places = np.unravel_index(flat, self.shape)
        return {name: self.axes[name][at] for name, at in zip(self.axes, places, strict=True)}

    def labels(self, kind: str) -> Labels:
        """The values of a lone variable, or else named tuples."""
        if len(self.axes) == 1:
            return _ValueLabels(self)
        return _TupleLabels(self, named_tuple(kind, tuple(self.axes)))

    def find(self, values: tuple[Any, ...]) -> int | None:
        """The position of a combination, whose numbers may be off by rounding."""
        flat = 0
        for value, exact, grid in zip(values, self._positions, self.axes.values(), strict=True):
            if not isinstance(value, int | float | np.number | np.bool_):
                return None
            position = exact.get(value)
            if position is None:
                position = int(np.abs(grid - float(value)).argmin())
                if not abs(grid[position] - float(value)) <= searchable(grid)[2]:
                    return None
            flat = flat * len(grid) + position
        return flat

    @cached_property
    def _positions(self) -> list[dict[Any, int]]:
        return [{x: at for at, x in enumerate(values.tolist())} for values in self.axes.values()]


class _ValueLabels(Labels):
    def __init__(self, points: Points) -> None:
        (values,) = points.axes.values()
        super().__init__(values if values.dtype.kind == "i" else values.astype(object))
        self._points = points

    def find(self, label: Any) -> int | None:
        return self._points.find((label,))


class _TupleLabels(ColumnLabels):
    def __init__(self, points: Points, kind: Any) -> None:
        self._points, self.kind, self._distinct = points, kind, True

    @cached_property
    def columns(self) -> list[NDArray[Any]]:  # type: ignore[override]
        return [*map(frozen, self._points.columns(np.arange(len(self))).values())]

    def __len__(self) -> int:
        return size(self._points.axes)

    def __getitem__(self, key: Any) -> Any:
        flat = _positions(key, len(self))
        columns = self._points.columns(flat).values()
        if np.ndim(flat) == 0:
            return self.kind(*(value.item() for value in columns))
        return ColumnLabels([*columns], self.kind)

    def find(self, label: Any) -> int | None:
        is_point = isinstance(label, tuple) and len(label) == len(self._points.axes)
        return self._points.find(label) if is_point else None


class _InEveryState(Labels):
    """The same actions over and over."""

    def __init__(self, actions: Labels, n_states: int) -> None:
        self.names, self._n_states, self._positions = frozen(np.asarray(actions)), n_states, None

    @cached_property
    def codes(self) -> NDArray[Any]:  # type: ignore[override]
        return frozen(np.tile(np.arange(len(self.names), dtype=np.int32), self._n_states))

    def __len__(self) -> int:
        return self._n_states * len(self.names)

    def __getitem__(self, key: Any) -> Any:
        codes = _positions(key, len(self)) % len(self.names)
        return self.names.item(codes) if np.ndim(codes) == 0 else Labels(self.names, codes)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _InEveryState):
            return len(self) == len(other) and self.names.tolist() == other.names.tolist()
        return super().__eq__(other)


def _positions(key: Any, length: int) -> Any:
    """What an index picks from a sequence of this length."""
    if isinstance(key, int | np.integer):
        return range(length)[key]
    if isinstance(key, slice):
        return np.arange(*key.indices(length))
    key = np.asarray(key)
    if key.dtype == bool and key.shape == (length,):
        return np.flatnonzero(key)
    if key.size and (key.dtype.kind not in "iu" or key.min() < -length or key.max() >= length):
        raise IndexError(f"Labels are picked by a mask, or by positions below {length:,}.")
    return key.astype(np.int64) % length


class GridNaming(Naming):
    """Every state has every action of the grid, whether or not it is allowed there."""

    def __init__(self, states: Points, actions: Points) -> None:
        n_states, self._actions = size(states.axes), actions.labels("Action")
        state_ptr = np.arange(n_states + 1) * len(self._actions)
        super().__init__(state_ptr, states.labels("State"), _InEveryState(self._actions, n_states))

    def position(self, state: int, action: Any) -> int | None:
        return self._actions.find(action)
