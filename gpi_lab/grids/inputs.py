"""Check the plain data of a grid model: names, the values of variables, and parameters."""

import keyword
import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import MAX_INDEX, frozen
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.user_code import as_numbers

# The values, policies and orders that a run holds at once.
_BYTES_PER_POINT = 96


def by_name(argument: str, given: Any) -> dict[str, Any]:
    """A copy of a mapping whose keys can be the names of a function's arguments."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InvalidModelError(f"{argument} must be a dict by name, not {quoted(given)}.")
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise InvalidModelError(
                f"{argument} has the key {quoted(name)}, which a rule could not take as an "
                "argument. Use a name such as 'stock_1'."
            )
    return dict(given)


def checked_grid(argument: str, given: Any) -> dict[str, NDArray[Any]]:
    """The values of each variable. A grid that cannot fit is refused before any of it is made."""
    variables = by_name(argument, given)
    if not variables:
        raise InvalidModelError(f"{argument} needs at least one variable, with its values.")
    sizes = [_length(values) for values in variables.values()]
    points = math.prod(sizes)
    grid = f"The grid of {' × '.join(f'{size:,}' for size in sizes)} {argument}"
    require_memory(float(min(points, 10**30)) * _BYTES_PER_POINT, grid)
    if points > MAX_INDEX:
        raise InvalidModelError(f"{grid} has more than {MAX_INDEX:,} points.")
    return {name: checked_values(f"{argument}[{name!r}]", variables[name]) for name in variables}


def checked_values(title: str, given: Any) -> NDArray[Any]:
    """A variable's distinct values, as a new array of int64, float64 or bool."""
    require_memory(_length(given) * 8.0, title)
    if isinstance(given, range):
        given = np.arange(given.start, given.stop, given.step)
    elif isinstance(given, Iterable) and not isinstance(given, str | Mapping | np.ndarray):
        given = list(given)
    values = as_numbers(given)
    if values is None or values.ndim != 1 or not len(values):
        raise InvalidModelError(
            f"{title} must list the numbers that the variable can take, as in range(10) or "
            f"[0.5, 1.5], not be {quoted(given)}. Number any alternatives that have names: "
            "KEEP, REPLACE = 0, 1."
        )
    values = _widened(values)
    if not np.isfinite(values).all():
        raise InvalidModelError(f"{title} has the value {values[~np.isfinite(values)][0]}.")
    ordered = np.sort(values)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InvalidModelError(f"{title} has the value {repeated[0]} twice. Keep one.")
    return values


def checked_parameter(title: str, given: Any) -> Any:
    """A number, or a read-only copy of an array of numbers."""
    array = as_numbers(given)
    if array is None:
        raise InvalidModelError(
            f"{title} must be a number or an array of numbers, not {quoted(given)}."
        )
    return _widened(array) if array.ndim else _widened(array).item()


def _widened(array: NDArray[Any]) -> NDArray[Any]:
    """Narrow integers would overflow in rules, and each type would compile anew."""
    kind = {"b": np.bool_, "f": np.float64}.get(array.dtype.kind, np.int64)
    return frozen(np.array(array, dtype=kind, order="C"))


def _length(values: Any) -> int:
    if isinstance(values, range):  # Its length may be too large for `len`.
        return max(-((values.start - values.stop) // values.step), 0)
    return len(values) if isinstance(values, Sized) and getattr(values, "ndim", None) != 0 else 1
