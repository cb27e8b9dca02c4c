"""A random input: its values, and their probabilities."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.grids.inputs import checked_values
from gpi_lab.grids.rules import Rule, read_plain_rule
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.rows import Floats
from gpi_lab.model.validation import RESCALED_AT_MOST, RESCALED_SILENTLY
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.user_code import as_numbers


class Shock(NamedTuple):
    """Its probabilities are either a `table`, with a row for each value of `inputs`, or a rule."""

    title: str
    values: NDArray[Any]
    inputs: tuple[str, ...]
    table: sp.csr_array | None = None
    rule: Rule | None = None


def read_shock(title: str, given: Any, known: Container[str]) -> Shock:
    """From `(values, probabilities)`, or a mapping from values to probabilities."""
    if isinstance(given, Mapping):
        given = list(given), list(given.values())
    if not (isinstance(given, tuple | list) and len(given) == 2):
        raise InvalidModelError(
            f"{title} must be a pair of values and probabilities, as in ([0, 1], [0.8, 0.2]), "
            f"not {quoted(given)}."
        )
    values = checked_values(title, given[0])
    if callable(given[1]) and not hasattr(given[1], "cdf"):
        rule = read_plain_rule(title, given[1], known)
        return Shock(title, values, rule.inputs, rule=rule)
    try:
        row = distribution(given[1], values)
    except ValueError as error:
        raise InvalidModelError(f"{title} {error}") from None
    return Shock(title, values, (), rescaled(title, sp.csr_array(row[None])))


def markov_shock(title: str, variable: str, values: NDArray[Any], given: Any) -> Shock:
    """The next value of a variable, from the matrix whose row i is for its value number i."""
    numbers = given if sp.issparse(given) else as_numbers(given)
    if numbers is None or numbers.shape != (len(values), len(values)):
        found = quoted(given) if numbers is None else f"an array of shape {numbers.shape}"
        raise InvalidModelError(
            f"{title} must be a rule, a name or a {len(values)} × {len(values)} matrix of "
            f"probabilities, not {found}."
        )
    table = sp.csr_array(numbers, dtype=float, copy=True)
    table.sum_duplicates()
    table.eliminate_zeros()
    for row, value in enumerate(values.tolist()):
        try:
            _check(table.data[table.indptr[row] : table.indptr[row + 1]])
        except ValueError as error:
            raise InvalidModelError(f"At {variable}={value!r}, {title} {error}") from None
    return Shock(title, values, (variable,), rescaled(title, table))


def distribution(given: Any, values: NDArray[Any]) -> Floats:
    """A probability for each value. A fault raises the end of a sentence about the shock."""
    if hasattr(given, "cdf"):
        order = np.argsort(values)
        ordered = values[order].astype(float)
        try:
            below = given.cdf((ordered[1:] + ordered[:-1]) / 2)
        except TypeError:
            raise ValueError("needs a distribution with its arguments, as in poisson(5).") from None
        row = np.empty(len(values))
        row[order] = np.diff(below, prepend=0, append=1).clip(min=0)
    elif (row := as_numbers(given)) is None or row.shape != values.shape:
        found = quoted(given) if row is None else f"an array of shape {row.shape}"
        raise ValueError(f"needs a probability for each of its {len(values)} values, not {found}.")
    _check(row)
    return row.astype(float)


def rescaled(title: str, table: sp.csr_array) -> sp.csr_array:
    """The table, with each row that is not empty divided by its sum."""
    totals = table.sum(axis=1).repeat(np.diff(table.indptr))
    if (miss := np.abs(totals - 1).max(initial=0)) > RESCALED_SILENTLY:
        warn(f"Rescaled the probabilities of {title}, which missed 1 by {miss:.2g}.", ModelWarning)
    table.data /= totals
    return table


def _check(row: Floats) -> None:
    if not row.min(initial=0) >= 0:
        raise ValueError(f"has the probability {row[~(row >= 0)][0]}, which must be from 0 to 1.")
    if not abs(row.sum() - 1) <= RESCALED_AT_MOST * (1 + 1e-6):
        raise ValueError(
            f"has probabilities that sum to {row.sum():.12g}, not 1. Correct them, add a tail that "
            "was cut off to the last value, or divide them by their sum."
        )
