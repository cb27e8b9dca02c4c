"""Put the entries of a pandas Series or frame where their labels say. No other file does this.

An `Axis` is what one dimension of an argument runs over: states, actions or pairs. Whatever is not
from pandas passes through untouched, and pandas is never imported for it.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.labels import Labels, plain
from gpi_lab.model.rows import Ints, Mask
from gpi_lab.model.tables.headers import roles_in
from gpi_lab.model.wording import listed, quoted
from gpi_lab.runtime.alerts import warn

_BY_POSITION = "To go by position, pass its .to_numpy()."


def is_labelled(given: Any) -> bool:
    """Whether this is a pandas Series or frame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(given, pandas.Series | pandas.DataFrame)


def warn_of_other_labels(given: Any, what: str) -> None:
    """Say that the headers of a polars frame, and the coordinates of xarray, play no part."""
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(given, polars.DataFrame):
        has_labels = given.columns != [f"column_{at}" for at in range(given.width)]
    else:
        has_labels = hasattr(given, "dims") and bool(getattr(given, "indexes", ()))
    if has_labels:
        warn(
            f"{what} is read by position, since only the labels of pandas count. To go by label, "
            f"pass each matrix as .to_pandas(). {_BY_POSITION}",
            ModelWarning,
        )


def is_default(index: Any) -> bool:
    """Whether this is the index that pandas makes when it is given none."""
    is_range = isinstance(index, sys.modules["pandas"].RangeIndex)
    return is_range and index.name is None and (index.start, index.step) == (0, 1)


def first_labelled(given: Any, depth: int) -> tuple[Any, int] | None:
    """The first Series or frame within so many levels of lists, and how many lie around it."""
    if is_labelled(given):
        return given, 0
    if depth and "pandas" in sys.modules and _is_list(given):
        for part in given:
            if found := first_labelled(part, depth - 1):
                return found[0], found[1] + 1
    return None


def _is_list(given: Any) -> bool:
    is_array = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    return is_array or isinstance(given, list | tuple)


class Axis:
    """Distinct labels, and what a message calls one of them."""

    def __init__(self, labels: Labels, kind: str = "state") -> None:
        self.labels = labels
        self.kind = kind

    def __len__(self) -> int:
        return len(self.labels)

    def name(self, position: int) -> str:
        return f"{self.kind} {quoted(self.labels[position])}"

    def find(self, index: Any) -> Ints:
        """The position that each entry of an index names, or -1."""
        pandas, labels = sys.modules["pandas"], self.labels
        if labels.names.dtype != object and index.dtype.kind == "i" and not index.hasnans:
            return pandas.Index(np.asarray(labels)).get_indexer(index)
        codes, keys = pandas.factorize(index.to_numpy(object))
        found = [labels.find(plain(key)) for key in keys]
        if all(position is None for position in found):
            # A CSV file's headers are text, even where its first column is read as numbers.
            texts = {str(label): position for position, label in enumerate(labels)}
            found = [texts.get(str(plain(key))) for key in keys]
        found.append(labels.find(None))  # A missing key has the code -1.
        return np.array([-1 if position is None else position for position in found])[codes]

    def needed(self, missing: Mask) -> Mask:
        """Those of the missing entries that may not be left out."""
        return missing

    def names_all(self, index: Any) -> bool:
        """Whether every entry of an index is one of these labels."""
        return bool((self.find(index) >= 0).all())

    def locate(self, index: Any, what: str) -> Ints | None:
        """Where each entry belongs, or None if they go by position."""
        found = self.find(index)
        known = found >= 0
        if is_default(index) and len(index) == len(self):
            if known.any() and not np.array_equal(found, np.arange(len(self))):
                self._warn_of_default(what, "labels" if known.all() else "positions")
            return found if known.all() else None
        if not known.any():
            return self.by_position(index, what)
        if not known.all():
            raise InvalidModelError(
                f"In {what}, the label {quoted(plain(index[int(np.argmin(known))]))} names no "
                f"{self.kind}, though {known.sum():,} of its {len(index):,} labels do. Correct it. "
                f"{_BY_POSITION}"
            )
        repeated = np.flatnonzero(np.bincount(found) > 1)
        if repeated.size:
            raise InvalidModelError(f"In {what}, {self.name(repeated[0])} is listed twice.")
        return found

    def by_position(self, index: Any, what: str) -> Any:
        """Let through an index that names nothing, if it can go by position."""
        if len(index) != len(self):
            raise InvalidModelError(
                f"In {what}, the {len(index):,} labels {listed(map(plain, index))} do not match "
                f"the {len(self):,} {self.kind}s, such as {self.name(0)}."
            )
        self.warn_if_named(index, what)

    def warn_if_named(self, index: Any, what: str) -> None:
        """Say that the labels of an index play no part, unless they are 0, 1, 2 and so on."""
        if not index.equals(sys.modules["pandas"].RangeIndex(len(index))):
            warn(
                f"In {what}, the labels {listed(map(plain, index[:3]))} and so on do not name the "
                f"{self.kind}s, such as {self.name(0)}, so its entries are taken in the order in "
                f"which they stand. Label them as the model does. {_BY_POSITION}",
                ModelWarning,
            )

    def _warn_of_default(self, what: str, reading: str) -> None:
        warn(
            f"In {what}, the default index 0, 1, 2 and so on could mean labels or positions, "
            f"since the model's {self.kind}s are {self.labels}. It is read as {reading}. To go by "
            f"label, name the index with .rename_axis({self.kind!r}). {_BY_POSITION}",
            ModelWarning,
        )


class PairAxis(Axis):
    """Pairs, which an index names by state and action, or by their states alone."""

    def __init__(self, states: Labels, owners: Ints, actions: Labels) -> None:
        super().__init__(actions, "pair")
        self.states = Axis(states)
        self.owners = owners

    def name(self, position: int) -> str:
        return f"{self.states.name(self.owners[position])}, action {quoted(self.labels[position])}"

    def find(self, index: Any) -> Ints:
        if index.nlevels == 1:
            return np.full(len(index), -1)
        actions = Axis(Labels(self.labels.names), "action")
        codes = np.arange(len(self)) if self.labels.codes is None else self.labels.codes
        sources, taken = self._levels(index)
        states, chosen = self.states.find(sources), actions.find(taken)
        keys = np.where((states >= 0) & (chosen >= 0), states * len(actions) + chosen, -1)
        own, pairs = np.unique(self.owners * len(actions) + codes, return_index=True)
        places = np.searchsorted(own, keys).clip(max=len(own) - 1)
        return np.where(own[places] == keys, pairs[places], -1)

    def needed(self, missing: Mask) -> Mask:
        """A terminal state's placeholder, labelled None, may be left out."""
        return missing & np.array([action is not None for action in self.labels])

    def owners_in(self, index: Any) -> Ints:
        """The state of each entry in an index of states and actions, or -1."""
        return self.states.find(self._levels(index)[0])

    def _levels(self, index: Any) -> tuple[Any, Any]:
        """As `levels`, but the actions are first too where only that gives states."""
        usual, other = levels(index), (index.droplevel(0), index.get_level_values(0))
        if (self.states.find(usual[0]) < 0).all() and self.states.names_all(other[0]):
            return other
        return usual

    def locate(self, index: Any, what: str) -> Ints | None:
        if (self.find(index) >= 0).any():
            return super().locate(index, what)
        if np.array_equal(self.owners, np.arange(len(self.states))):
            return self.states.locate(index, what)
        owners = self.states.find(index)
        if np.array_equal(np.sort(owners), np.sort(self.owners)):
            found = np.empty(len(self), np.int64)
            found[np.argsort(owners, kind="stable")] = np.argsort(self.owners, kind="stable")
            return found
        # Integers may be the row numbers of a frame, and match some states by chance.
        if (owners >= 0).any() and index.dtype.kind != "i":
            raise InvalidModelError(
                f"In {what}, the labels name states, but not each state once for each of its "
                f"actions. Index it by state and action. {_BY_POSITION}"
            )
        return self.by_position(index, what)


def levels(index: Any) -> tuple[Any, Any]:
    """The states and the actions of an index of pairs. The actions are last, or so named."""
    level = 0 if roles_in(index.names[:1]) == {"action"} else index.nlevels - 1
    return index.droplevel(level), index.get_level_values(level)


def aligned(given: Any, what: str, *axes: Axis, fill: Any = None) -> Any:
    """The argument, with an array in the axes' order in place of each Series or frame in it.

    Lists may nest around those, as in one frame for each action. A Series uses one axis and a frame
    two; any further dimension keeps its order. A label may be left out only if there is a `fill`.
    """
    if not is_labelled(given):
        if first_labelled(given, len(axes) - 1) is None:
            return given
        return [aligned(x, f"{what}[{k}]", *axes[1:], fill=fill) for k, x in enumerate(given)]
    if given.ndim == 2 and len(axes) == 2:
        given = upright(given, *axes)
    array = given.to_numpy()
    for dimension, (index, axis) in enumerate(zip(given.axes, axes, strict=False)):
        place = what if given.ndim == 1 else f"the {('index', 'columns')[dimension]} of {what}"
        found = axis.locate(index, place)
        if found is not None:
            array = _placed(array, dimension, found, axis, place, fill)
    return array


def along_last(given: Any, what: str, axis: Axis, fill: Any = None) -> Any:
    """`aligned` for one vector, or for several, one to a row."""
    if is_labelled(given):
        return aligned(given.T, what, axis, fill=fill).T
    return aligned(given, what, axis, axis, fill=fill)


def upright(frame: Any, rows: Axis, columns: Axis) -> Any:
    """The frame, or its transpose if only that fits the labels."""
    if is_default(frame.columns) or rows.names_all(frame.index):
        return frame
    return frame.T if rows.names_all(frame.columns) and columns.names_all(frame.index) else frame


def _placed(
    array: NDArray[Any], dimension: int, found: Ints, axis: Axis, what: str, fill: Any
) -> NDArray[Any]:
    sources = np.full(len(axis), -1)
    sources[found] = np.arange(len(found))
    placed, missing = array.take(sources, dimension), sources < 0
    if missing.any():
        needed = axis.needed(missing)
        if fill is None and needed.any():
            raise InvalidModelError(
                f"In {what}, {axis.name(int(np.argmax(needed)))} is missing ({needed.sum():,} of "
                f"{len(axis):,} {axis.kind}s are). Add it, with .reindex say."
            )
        fill = 0.0 if fill is None else fill
        placed = placed.astype(np.result_type(placed, np.asarray(fill)))
        placed.swapaxes(0, dimension)[missing] = fill
    return placed


def per_pair_aligned(given: Any, what: str, pairs: PairAxis) -> Any:
    """`aligned` for numbers by pair, by pair and next state, or in a frame of states by actions."""
    if not is_labelled(given) or given.ndim == 1:
        return aligned(given, what, pairs, pairs.states)
    assert pairs.labels.codes is not None
    used, columns = np.unique(pairs.labels.codes, return_inverse=True)
    actions = Axis(Labels(pairs.labels.names[used]), "action")
    is_matrix = given.shape == (len(pairs), len(pairs.states))
    if is_matrix or not actions.names_all(given.columns):
        return aligned(given, what, pairs, pairs.states)
    numbers = aligned(given, what, pairs.states, actions, fill=np.nan)[pairs.owners, columns]
    blank = sys.modules["pandas"].isna(numbers)
    return np.where(blank & ~pairs.needed(blank), 0.0, numbers)


def own_labels(index: Any) -> list[Any] | None:
    """The labels that an index gives to a model without any. None if they are its numbers."""
    labels = [plain(key) for key in index]
    numbers = {str(number) for number in range(len(labels))}
    return None if {str(label) for label in labels} == numbers else labels
