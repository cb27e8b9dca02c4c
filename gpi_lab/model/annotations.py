"""Check what a model keeps beside its equations: sets, further rewards, variables and counts."""

from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.alignment import Axis, aligned
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats, checked_csr, per_pair
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.rows import Floats, frozen
from gpi_lab.model.sets import HasStates, Mask, read_states
from gpi_lab.model.validation import RESCALED_AT_MOST, expected_rewards
from gpi_lab.model.wording import listed, quoted

Stored = TypeVar("Stored")
Array = TypeVar("Array", bound=NDArray[Any])


class Named(Mapping[str, Array], Generic[Array]):
    """A read-only mapping of read-only arrays. An unknown name's error lists the known ones."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays: dict[str, Any] = {name: frozen(array) for name, array in arrays.items()}

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(f"{quoted(name)} is not among [{listed(self)}]")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(self._arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (self._arrays,)


def entries(what: str, given: Any) -> list[tuple[str, Any]]:
    """The names and values of a mapping or a frame, or none for None."""
    if given is None:
        return []
    if not hasattr(given, "items"):
        raise InvalidModelError(f"{what} must be a mapping by name, not {type(given).__name__}.")
    found = list(given.items())
    for name, _ in found:
        if not isinstance(name, str) or not name:
            raise InvalidModelError(f"The names in {what} must be text, but one is {quoted(name)}.")
    return [(str(name), value) for name, value in found]


def checked_sets(given: Any, scope: HasStates) -> dict[str, Mask]:
    """A new mask for each name."""
    return {
        name: read_states(scope, states, f"set {quoted(name)}'s member")
        for name, states in entries("sets", given)
    }


def checked_named_rewards(given: Any, transitions: sp.csr_array) -> dict[str, Floats]:
    """A new array of rewards per pair for each name. Its numbers are checked when it is used."""
    checked = {}
    for name, rewards in entries("named_rewards", given):
        try:
            checked[name] = expected_rewards(rewards, transitions)
        except InvalidModelError as error:
            raise InvalidModelError(f"In named_rewards[{quoted(name)}], {error}") from None
    return checked


def checked_variables(given: Any, states: Labels) -> dict[str, NDArray[Any]]:
    """A new column for each name, of booleans, of numbers or of text."""
    checked, n_states = {}, len(states)
    for name, values in entries("variables", given):
        column = np.array(aligned(values, f"the variable {quoted(name)}", Axis(states)))
        is_text = column.dtype.kind in "UO" and all(isinstance(x, str) for x in column.flat)
        if column.shape != (n_states,) or not (is_text or column.dtype.kind in "biuf"):
            raise InvalidModelError(
                f"The variable {quoted(name)} must have a number, a boolean or a text for each of "
                f"the {n_states:,} states, but has shape {column.shape} and type {column.dtype}."
            )
        checked[name] = name_array(column) if is_text else column
    return checked


def checked_counts(given: Any, transitions: sp.csr_array, ending: Floats | None) -> Floats | None:
    """A new array with how often each pair was observed, from counts per pair or per transition."""
    if given is None:
        return None
    given = given if sp.issparse(given) else as_floats("counts", given)
    if given.shape == transitions.shape:
        counts = _totals(checked_csr("counts", given), checked_csr("transitions", transitions))
        if ending is not None and ending.any():
            raise InvalidModelError(
                "A matrix of counts leaves out the steps that ended the episode. Give counts as "
                "one total for each pair."
            )
    else:
        counts = per_pair("counts", given, transitions.shape[0])
    valid = (counts >= 0) & np.isfinite(counts)
    if not valid.all():
        pair = int(np.argmin(valid))
        raise InvalidModelError(
            f"Counts must be finite and not negative, but pair {pair} has {counts[pair]}.",
            pair=pair,
        )
    return counts


def _totals(counts: sp.csr_array, transitions: sp.csr_array) -> Floats:
    """The sums of the rows of counts. They lose nothing if the transitions are the frequencies."""
    totals, sums = counts.sum(axis=1).astype(float), transitions.sum(axis=1)
    gaps = abs(counts.multiply(sums[:, None]) - transitions.multiply(totals[:, None])).sum(axis=1)
    differs = gaps > 2 * RESCALED_AT_MOST * np.abs(totals * sums)
    if differs.any():
        pair = int(np.argmax(differs))
        raise InvalidModelError(
            f"Row {pair} of transitions is not in proportion to that row of counts. If the "
            "estimate was smoothed, give counts as one total for each pair.",
            pair=pair,
        )
    return totals


def rewards_named(name: str, offered: Mapping[str, Stored]) -> Stored:
    """The rewards with this name."""
    if name not in offered:
        known = f"Its named rewards are {listed(offered)}." if offered else "It names none."
        raise InvalidModelError(
            f"The model has no rewards named {quoted(name)}. {known} A table's column is kept as "
            "one if its header has the word reward or cost."
        )
    return offered[name]
