"""The user's names for states and actions, held compactly."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.rows import frozen
from gpi_lab.runtime.alerts import warn

_SHOWN = 20
_NUMPY_SCALARS = np.number, np.bool_, np.str_, np.bytes_


def plain(label: Any) -> Any:
    """A numpy scalar as the Python value it stands for, also inside a plain tuple."""
    if type(label) in (str, int):
        return label
    if type(label) is tuple:
        return tuple(plain(part) for part in label)
    return label.item() if isinstance(label, _NUMPY_SCALARS) else label


def name_array(names: Iterable[Any]) -> NDArray[Any]:
    """A new one-dimensional array: int64 if all names are such integers, else of objects."""
    if isinstance(names, range):
        return np.arange(names.start, names.stop, names.step, dtype=np.int64)
    if isinstance(names, np.ndarray):
        if names.ndim == 1 and names.dtype.kind in "iu" and np.can_cast(names.dtype, np.int64):
            return names.astype(np.int64)
        names = map(tuple, names.tolist()) if names.ndim == 2 else names
    items = [plain(name) for name in names]
    if all(type(item) is int and abs(item) < 2**63 for item in items):
        return np.array(items, dtype=np.int64)
    return np.fromiter(items, dtype=object, count=len(items))


class Labels(Sequence[Any]):
    """A read-only sequence of labels. It equals a list of the same labels.

    Label i is `names[codes[i]]`, or `names[i]` without codes. Index it with an array to pick
    several, and call `tolist()` or `numpy.asarray` to convert it.
    """

    def __init__(self, names: NDArray[Any], codes: NDArray[Any] | None = None) -> None:
        self.names = frozen(names)
        self.codes = None if codes is None else frozen(codes)
        self._positions: dict[Hashable, int] | None = None

    def __len__(self) -> int:
        return len(self.names if self.codes is None else self.codes)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self.names.item(key if self.codes is None else self.codes[key])
        if self.codes is None:
            return Labels(self.names[key])
        return Labels(self.names, self.codes[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.names if self.codes is None else self.names[self.codes], dtype=dtype)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str) or not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and self.tolist() == list(other)

    def __repr__(self) -> str:
        if len(self) <= _SHOWN:
            return repr(self.tolist())
        return f"{repr(self[:_SHOWN].tolist())[:-1]}, ... {len(self):,} in all]"

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.names, self.codes)

    def tolist(self) -> list[Any]:
        """The labels as plain Python values."""
        return np.asarray(self).tolist()

    def find(self, label: Any) -> int | None:
        """The position of a label among distinct ones, or None."""
        if type(label) is int and 0 <= label < len(self) and self[label] == label:
            return label
        if self._positions is None:
            self._positions = {name: position for position, name in enumerate(self)}
        try:
            return self._positions.get(label)
        except TypeError:  # Not hashable, so not a label.
            return None

    def _by_field(self) -> dict[str, "Labels"]:
        names = self.names
        if names.dtype != object:
            return {}
        used = np.arange(len(names)) if self.codes is None else np.unique(self.codes)
        kinds = {getattr(name, "_fields", ()) for name in names[used] if name is not None}
        return {
            field: Labels(name_array(getattr(name, field, None) for name in names), self.codes)
            for field in (kinds.pop() if len(kinds) == 1 else ())
        }

    def _are_distinct(self) -> bool:
        """Whether it is known, without looking, that no two are equal."""
        return False


def state_labels_from(given: Iterable[Any], n_states: int) -> Labels:
    """Check that there is one label for each state, and that no two are equal."""
    if isinstance(given, Labels) and given._are_distinct() and len(given) == n_states:
        return given
    names = np.asarray(given) if isinstance(given, Labels) else _names("state_labels", given)
    if len(names) != n_states:
        raise InvalidModelError(
            f"There are {n_states} states but {len(names)} state_labels. Give one for each state."
        )
    if names.dtype != object and (names[1:] > names[:-1]).all():
        return Labels(names)
    with suppress(TypeError):
        if len(set(names.tolist())) == n_states:
            return Labels(names)
    codes = _encode("state_labels", names).codes
    assert codes is not None
    state = int(np.argmax(codes != np.arange(n_states)))
    raise InvalidModelError(
        f"States {codes[state]} and {state} are both labelled {names.item(state)!r}. "
        "Give each state a label of its own.",
        state=state,
    )


def coded_labels(what: str, given: Iterable[Any]) -> Labels:
    """A private copy of the labels, as distinct names and a code for each entry."""
    if isinstance(given, Labels) and given.codes is not None:
        return Labels(given.names.copy(), given.codes.astype(np.int32))
    names = _names(what, given)
    if names.dtype == object:
        return _encode(what, names)
    if len(names) and names.min() >= 0 and names.max() < len(names):
        return Labels(np.arange(names.max() + 1), names.astype(np.int32))
    distinct, codes = np.unique(names, return_inverse=True)
    return Labels(distinct, codes.astype(np.int32))


def _names(what: str, given: Iterable[Any]) -> NDArray[Any]:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InvalidModelError(f"{what} must be a sequence, not {type(given).__name__}.")
    if what.endswith("_labels") and _is_reordered_series(given):
        warn(
            f"{what} is a Series whose index holds the positions in another order. It is read by "
            "its rows. To go by the index, give its sort_index(); to confirm this, its tolist().",
            ModelWarning,
        )
    if isinstance(given, Mapping):
        given = _in_order(what, given)
    return name_array(np.asarray(given) if isinstance(given, Labels) else given)


def _is_reordered_series(given: Any) -> bool:
    if not hasattr(given, "sort_index"):
        return False
    index = given.index
    return not index.is_monotonic_increasing and set(index) == set(range(len(index)))


def _in_order(what: str, given: Mapping[Any, Any]) -> list[Any]:
    """The labels of a mapping from positions to labels or back. Of any other, the keys."""
    keys, values = list(given), list(given.values())
    keys_count, values_count = (
        all(type(plain(x)) is int for x in side) and sorted(side) == list(range(len(side)))
        for side in (keys, values)
    )
    if keys_count and values_count and keys != values:
        raise InvalidModelError(f"{what} maps positions to positions. Give a list of labels.")
    if keys_count:
        return [given[position] for position in range(len(keys))]
    return sorted(keys, key=given.__getitem__) if values_count else keys


def _encode(what: str, names: NDArray[Any]) -> Labels:
    """Number the distinct names in order of first appearance."""
    seen: dict[Hashable, int] = {}
    try:
        codes = [seen.setdefault(name, len(seen)) for name in names.tolist()]
    except TypeError as error:
        raise InvalidModelError(
            f"{what} must be hashable ({error}). Use numbers, strings or tuples."
        ) from None
    return Labels(name_array(seen), np.array(codes, dtype=np.int32))


def label_fields(labels: Labels) -> dict[str, Labels]:
    """A column for each field, if the labels other than None are named tuples of one kind."""
    return labels._by_field()
