"""Labels that are tuples, held as a column for each part. A tuple is made when it is asked for."""

from collections import namedtuple
from collections.abc import Sequence
from functools import cache, cached_property
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import frozen


@cache
def named_tuple(name: str, fields: tuple[str, ...]) -> Any:
    """A named tuple type whose instances can be pickled, although no module holds it."""
    create: Any = namedtuple  # Type checkers expect the fields to be written out.
    kind = create(name, fields, rename=True)
    kind.__reduce__ = lambda self: (_rebuilt, (name, fields, tuple(self)))
    return kind


def _rebuilt(name: str, fields: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return named_tuple(name, fields)(*values)


class ColumnLabels(Labels):
    """Label i is a tuple of the type `kind`, with entry i of each column."""

    codes = None
    # A search reads the columns. Only after so many does a table of all labels pay.
    _SEARCHES_WITHOUT_TABLE = 20

    def __init__(self, columns: Sequence[NDArray[Any]], kind: Any, distinct: bool = False) -> None:
        self._distinct = distinct
        self.columns = [frozen(column) for column in columns]
        self.kind = kind
        self._positions = None
        self._searches = 0

    @cached_property
    def names(self) -> NDArray[Any]:  # type: ignore[override]
        return frozen(np.fromiter(self, dtype=object, count=len(self)))

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return tuple.__new__(self.kind, [column.item(key) for column in self.columns])
        return ColumnLabels([column[key] for column in self.columns], self.kind)

    def __iter__(self) -> Any:
        rows = zip(*(column.tolist() for column in self.columns), strict=True)
        return (tuple.__new__(self.kind, row) for row in rows)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ColumnLabels) and len(self.columns) == len(other.columns):
            return all(map(np.array_equal, self.columns, other.columns))
        return super().__eq__(other)

    def __reduce__(self) -> tuple[Any, ...]:
        # An instance stands for the type, since not every named tuple's type can be pickled.
        example = tuple.__new__(self.kind, [0] * len(self.columns))
        return _unpickled, (self.columns, example, self._distinct)

    def tolist(self) -> list[Any]:
        return list(iter(self))

    def find(self, label: Any) -> int | None:
        if not (isinstance(label, tuple) and len(label) == len(self.columns)):
            return None
        self._searches += 1
        is_numeric = all(isinstance(part, Number) for part in label)
        if self._searches > self._SEARCHES_WITHOUT_TABLE or not is_numeric:
            return super().find(label)
        found = np.flatnonzero(self.columns[0] == label[0])
        for column, part in zip(self.columns[1:], label[1:], strict=True):
            found = found[column[found] == part]
        return int(found[0]) if len(found) else None

    def _are_distinct(self) -> bool:
        return self._distinct

    def _by_field(self) -> dict[str, Labels]:
        fields = getattr(self.kind, "_fields", ())
        return {name: as_labels(self.columns[at]) for at, name in enumerate(fields)}


def as_labels(column: NDArray[Any]) -> Labels:
    """A column of numbers as labels, which are int64 or else objects."""
    if column.dtype.kind in "iu":
        return Labels(column.astype(np.int64, copy=False))
    distinct, codes = np.unique(column, return_inverse=True)
    return Labels(distinct.astype(object), codes)


def _unpickled(columns: list[NDArray[Any]], example: Any, distinct: bool) -> ColumnLabels:
    return ColumnLabels(columns, type(example), distinct)
