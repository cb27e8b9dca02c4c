"""Turn what the user passed into arrays of the right type and shape, or say what is wrong."""

from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.alignment import warn_of_other_labels
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints
from gpi_lab.runtime.memory import available_bytes, format_bytes

_ALWAYS_FITS = 1 << 24


def as_floats(what: str, given: Any) -> Floats:
    """An array of real numbers, which may share the caller's memory."""
    warn_of_other_labels(given, what)
    try:
        array = given.toarray() if sp.issparse(given) else np.asarray(given)
        if array.dtype.kind not in "fiubO" or np.ma.is_masked(given):
            raise TypeError(
                f"it holds {'masked' if np.ma.is_masked(given) else array.dtype} values"
            )
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidModelError(
            f"{what} must be a rectangular array of real numbers: {error}"
        ) from None


def as_integers(what: str, given: Any) -> Ints:
    """A new one-dimensional array of whole numbers."""
    if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "iu":
        return given.astype(np.int64)
    array = as_floats(what, given)
    if array.ndim != 1:
        raise InvalidModelError(f"{what} must be one-dimensional, but has shape {array.shape}.")
    whole = (np.abs(array) < 2**63) & (array == np.floor(array))
    if not whole.all():
        position = np.argmin(whole)
        raise InvalidModelError(
            f"{what} must hold whole numbers, but entry {position} is {array[position]}."
        )
    return array.astype(np.int64)


def as_csr(what: str, given: Any) -> sp.csr_array:
    """A CSR matrix whose row pointers can be trusted. It may share the caller's memory."""
    if not sp.issparse(given):
        given = as_floats(what, given)
    if given.ndim != 2:
        raise InvalidModelError(f"{what} must be a matrix, but has shape {given.shape}.")
    if given.dtype.kind not in "fiub":
        raise InvalidModelError(f"{what} must hold real numbers, not {given.dtype}.")
    if max(*given.shape, given.size if sp.issparse(given) else 0) > MAX_INDEX:
        raise InvalidModelError(
            f"{what} has shape {given.shape}, but one process holds at most {MAX_INDEX:,} states, "
            "pairs and nonzeros. Number the states from 0 without gaps, or use --distributed."
        )
    layout = getattr(given, "format", None)
    try:
        if layout in ("csc", "bsr"):
            # Converting would follow bad indices, and checking may rewrite the caller's arrays.
            given = given.copy()
            given.check_format(full_check=True)
        elif layout == "coo":
            given = sp.coo_array((given.data, given.coords), shape=given.shape)
        matrix = sp.csr_array(given)
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("its row pointers decrease")
    except ValueError as error:
        raise InvalidModelError(f"{what} is not a valid sparse matrix: {error}.") from None
    return matrix


def checked_csr(what: str, given: Any) -> sp.csr_array:
    """A CSR matrix whose column indices can be trusted too."""
    matrix = as_csr(what, given)
    indices: NDArray[Any] = matrix.indices
    if len(indices) and (indices.min() < 0 or indices.max() >= matrix.shape[1]):
        entry = np.argmax((indices < 0) | (indices >= matrix.shape[1]))
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise InvalidModelError(
            f"Row {row} of {what} refers to state {indices[entry]}, "
            f"but the states are numbered 0 to {matrix.shape[1] - 1}."
        )
    return matrix


def checked_discount(discount: Any) -> float:
    """The discount as a float from 0 to 1."""
    if discount is None:
        raise InvalidModelError(
            "The model has no discount. Give one from 0 to 1, such as discount=0.99 "
            "(--discount 0.99 on the command line)."
        )
    if isinstance(discount, np.ndarray) and discount.ndim == 0:
        discount = discount.item()
    if isinstance(discount, bool) or not isinstance(discount, Real):
        raise InvalidModelError(f"The discount must be a number from 0 to 1, not {discount!r}.")
    if not 0 <= float(discount) <= 1:
        raise InvalidModelError(f"The discount must be from 0 to 1, but is {discount}.")
    return float(discount)


def checked_sense(sense: Any) -> str:
    """Either "max" or "min"."""
    if not isinstance(sense, str) or sense not in ("max", "min"):
        raise InvalidModelError(f'sense must be "max" (rewards) or "min" (costs), not {sense!r}.')
    return sense


def checked_state_ptr(given: Any, n_pairs: int, n_states: int) -> Ints:
    """Row boundaries that run from 0 to the number of pairs and never step back."""
    state_ptr = as_integers("state_ptr", given)
    if len(state_ptr) != n_states + 1:
        raise InvalidModelError(
            f"transitions has {n_states} columns, one for each state, so state_ptr needs "
            f"{n_states + 1} entries, but it has {len(state_ptr)}."
        )
    if state_ptr[0] != 0 or state_ptr[-1] != n_pairs:
        raise InvalidModelError(
            f"state_ptr must run from 0 to {n_pairs}, the number of rows of transitions, "
            f"but runs from {state_ptr[0]} to {state_ptr[-1]}."
        )
    falls = state_ptr[1:] < state_ptr[:-1]
    if falls.any():
        state = int(np.argmax(falls))
        raise InvalidModelError(
            f"state_ptr must not decrease, but goes from {state_ptr[state]} to "
            f"{state_ptr[state + 1]} at state {state}. Use MDP.from_pairs for unsorted pairs.",
            state=state,
        )
    return state_ptr


def per_pair(what: str, given: Any, n_pairs: int, copy: bool = True) -> Floats:
    """An array with one number for each pair."""
    array = as_floats(what, given)
    if array.shape != (n_pairs,):
        raise InvalidModelError(
            f"{what} must have one entry for each of the {n_pairs} pairs (the rows of "
            f"transitions), but has shape {array.shape}."
        )
    return array.copy() if copy else np.ascontiguousarray(array)


def lock_if_adopted(given: Any, *kept: NDArray[Any]) -> None:
    """Make the caller's arrays read-only if a model shares them: a change would void its checks."""
    for array in [getattr(given, part, None) for part in ("data", "indices", "indptr")] + [given]:
        if isinstance(array, np.ndarray) and any(np.may_share_memory(array, x) for x in kept):
            array.flags.writeable = False


def require_memory(size: float, what: str) -> None:
    """Refuse, before allocating, something that would not fit. `what` begins the message."""
    if size > _ALWAYS_FITS and size > (available := available_bytes()):
        raise InvalidModelError(
            f"{what} would need about {format_bytes(size)} of memory, but only "
            f"{format_bytes(available)} is available. Check the sizes, or use a larger machine."
        )
