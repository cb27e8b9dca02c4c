"""What the generators share: checks of their arguments, and rows of one width made into CSR."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.arguments import checked_count
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints
from gpi_lab.runtime.memory import available_bytes, format_bytes

# In each copy of the model, with a generator's temporaries.
_BYTES_PER_ENTRY = 12
_BYTES_PER_PAIR = 20


def counts(least: int, **arguments: Any) -> list[int]:
    """The arguments as whole numbers, each at least `least`."""
    return [checked_count(name, given, least=least) for name, given in arguments.items()]


def check_between(low: float, high: float, **arguments: Any) -> None:
    """Refuse an argument that is not a finite number from `low` to `high`."""
    for name, given in arguments.items():
        is_number = isinstance(given, Real) and not isinstance(given, bool)
        if not (is_number and low <= given <= high and math.isfinite(given)):
            span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise ValueError(f"{name} must be a finite number, {span}, not {given!r}.")


def seeded(seed: Any) -> np.random.Generator:
    """The random numbers of one model."""
    return np.random.default_rng(checked_count("seed", seed, least=0))


def check_room(pairs: int, width: int, copies: int = 2) -> None:
    """Refuse a model of `pairs` rows of `width` entries before any of it is allocated.

    There are two `copies`, unless the model adopts the generator's arrays.
    """
    entries = pairs * width
    if entries > MAX_INDEX:
        raise MemoryError(
            f"These arguments give up to {entries:,} transitions, and a model holds at most "
            f"{MAX_INDEX:,}. Choose smaller ones."
        )
    needed = copies * (entries * _BYTES_PER_ENTRY + pairs * _BYTES_PER_PAIR)
    if needed > 1e8 and needed > (available := available_bytes()):
        raise MemoryError(
            f"Building a model of {entries:,} transitions takes about {format_bytes(needed)}, "
            f"but {format_bytes(available)} is available. Choose smaller arguments."
        )


def even_rows(successors: NDArray[Any], chances: Any, n_states: int) -> sp.csr_array:
    """A row for each entry of all but the last axis, which runs over that row's outcomes.

    The two arrays are broadcast together. One that needs no conversion is reordered in place.
    """
    shape = np.broadcast_shapes(successors.shape, np.shape(chances))
    size = math.prod(shape)
    parts = _flat(chances, shape, np.float64), _flat(successors, shape, np.int32)
    indptr = np.arange(0, size + 1, shape[-1], dtype=np.int32)
    matrix = sp.csr_array((*parts, indptr), shape=(len(indptr) - 1, n_states), copy=False)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def even_pointers(n_states: int, actions: int) -> Ints:
    """The `state_ptr` of states that all have equally many actions."""
    return np.arange(0, n_states * actions + 1, actions)


def pointers(actions: Ints) -> Ints:
    """The `state_ptr` for a number of actions in each state."""
    return np.append(0, actions.cumsum())


def normalised(weights: Floats) -> Floats:
    """The same array, divided in place by the sums along its last axis."""
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def _flat(given: Any, shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    whole = given if np.shape(given) == shape else np.broadcast_to(given, shape)
    return np.require(whole, dtype, ["C", "W"]).reshape(-1)
