"""Turn the outcomes that a search meets into a model's rows, a batch at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, plain
from gpi_lab.model.rows import MAX_INDEX, Floats
from gpi_lab.model.wording import listed, quoted
from gpi_lab.runtime.jit import helper, kernel, u64

# A search hands over about this many outcomes at a time, which stay in the cache.
BATCH = 1 << 15
ENDED = -1
_GROWTH = 1.25


class Batch(NamedTuple):
    """Some pairs, in the order of their states, and their outcomes.

    Attributes:
        owners: Each pair's state.
        codes: The number of its action.
        ends: Where its outcomes end.
        targets: Each outcome's next state, or `ENDED`.
    """

    owners: NDArray[np.int32]
    codes: NDArray[np.int32]
    ends: NDArray[np.int32]
    targets: NDArray[np.int32]
    probabilities: Floats
    rewards: Floats


def too_many_states(max_states: int, latest: Any, advice: str = "") -> InvalidModelError:
    return InvalidModelError(
        f"More than max_states={max_states:,} states can be reached; the latest are "
        f"{listed(map(plain, latest))}. Bound whatever grows without limit, or raise max_states. "
        f"{advice}".rstrip()
    )


def pair_in_words(state: Any, action: Any) -> str:
    return f"State {quoted(plain(state))}, action {quoted(plain(action))}"


def _lengthen(needed: int, *arrays: NDArray[Any]) -> None:
    """In place, since the system can move a large array's pages without copying them."""
    if needed > len(arrays[0]):
        require_memory(float(sum(array.nbytes for array in arrays)), "The rest of the search")
        for array in arrays:
            array.resize(int(needed * _GROWTH), refcheck=False)


@helper
def _sort(targets: Any, probabilities: Any, first: int, end: int) -> None:
    """Shell's sort, which for the usual few outcomes is insertion."""
    gap = 1
    while 9 * gap < end - first:
        gap = 3 * gap + 1
    while gap:
        for k in range(first + gap, end):
            target, probability, at = targets[u64(k)], probabilities[u64(k)], k
            while at - gap >= first and targets[u64(at - gap)] > target:
                targets[u64(at)] = targets[u64(at - gap)]
                probabilities[u64(at)] = probabilities[u64(at - gap)]
                at -= gap
            targets[u64(at)], probabilities[u64(at)] = target, probability
        gap //= 3


@kernel(allocates=False)
def _condense(batch: Any, entry: int, out: Any) -> tuple[int, bool, bool]:
    """Write sorted rows from `entry` on.

    Return where they end, whether any episode does, and whether all numbers are sound. Nothing is
    written if they are not.
    """
    _, _, ends, targets, probabilities, rewards = batch
    row_ends, expected, ending, indices, data = out
    faults = 0
    for k in range(len(targets)):
        # The model's own checks judge an infinite reward, which may stand for ruin.
        faults += not ((0 <= probabilities[k] < np.inf) & (rewards[k] == rewards[k]))
    if faults:
        return entry, False, False
    first, some_end = 0, False
    for pair in range(len(ends)):
        end, total, earned, is_fixed = ends[pair], 0.0, 0.0, True
        for k in range(u64(first), u64(end)):
            total += probabilities[k]
            earned += probabilities[k] * rewards[k] if probabilities[k] else 0.0
            is_fixed &= rewards[k] == rewards[first]
        # A reward that is the same for all outcomes is kept to the last digit.
        expected[pair] = 0.0 if first == end else rewards[first] if is_fixed else earned / total
        _sort(targets, probabilities, first, end)
        previous, ending[pair] = ENDED, 0.0
        for k in range(u64(first), u64(end)):
            if targets[k] == ENDED:
                ending[pair] += probabilities[k]
                some_end = True
            elif targets[k] == previous:
                data[u64(entry - 1)] += probabilities[k]
            else:
                previous = indices[u64(entry)] = targets[k]
                data[u64(entry)] = probabilities[k]
                entry += 1
        row_ends[pair], first = entry, end
    return entry, some_end, True


class Collector:
    """The rows so far.

    For errors, `describe` names a pair from the numbers of its state and its action, and `weight`
    says what an outcome's first number is: a probability or a rate.
    """

    def __init__(self, describe: Callable[[int, int], str], weight: str) -> None:
        self._describe, self._weight = describe, weight
        self._n_pairs = self._n_entries = 0
        self._owners, self._codes = np.empty(1, np.int32), np.empty(1, np.int32)
        self._indptr, self._indices = np.zeros(1, np.int32), np.empty(0, np.int32)
        self._rewards, self._data = np.empty(1), np.empty(0)
        self._endings: list[tuple[int, Floats]] = []

    def add(self, batch: Batch) -> None:
        """Take a batch, whose arrays are overwritten."""
        first, entry = self._n_pairs, self._n_entries
        end, most = first + len(batch.ends), entry + len(batch.targets)
        if max(end, most) > MAX_INDEX:
            raise InvalidModelError(f"A model holds at most {MAX_INDEX:,} transitions.")
        _lengthen(end + 1, self._owners, self._codes, self._rewards, self._indptr)
        _lengthen(most, self._indices, self._data)
        self._owners[first:end], self._codes[first:end] = batch.owners, batch.codes
        ending = np.empty(end - first)
        out = self._indptr[first + 1 :], self._rewards[first:], ending, self._indices, self._data
        self._n_entries, some_end, is_sound = _condense(tuple(batch), entry, out)
        if not is_sound:
            self._refuse(batch)
        self._n_pairs = end
        if some_end:
            self._endings.append((first, ending))

    def draft(self, states: Labels, action_names: NDArray[Any]) -> Draft:
        """The model, which takes over the arrays."""
        n_pairs, n_entries = self._n_pairs, self._n_entries
        parts: Any = self._data, self._indices, self._indptr, self._rewards, self._codes
        for part, size in zip(
            parts, (n_entries, n_entries, n_pairs + 1, n_pairs, n_pairs), strict=True
        ):
            part.resize(size, refcheck=False)
        matrix = sp.csr_array(parts[:3], shape=(n_pairs, len(states)))
        options: dict[str, Any] = {
            "action_labels": Labels(action_names, self._codes),
            "copy": False,
        }
        if self._endings:
            options["ending"] = np.zeros(n_pairs)
        for first, ending in self._endings:
            options["ending"][first : first + len(ending)] = ending
        state_ptr = np.zeros(len(states) + 1, np.int64)
        _count_pairs(self._owners[:n_pairs], state_ptr)
        del self._owners, self._endings
        return Draft(matrix, self._rewards, state_ptr, states, options)

    def _refuse(self, batch: Batch) -> NoReturn:
        probabilities, rewards = batch.probabilities, batch.rewards
        sound = (probabilities >= 0) & np.isfinite(probabilities) & ~np.isnan(rewards)
        row = sound.argmin()
        pair = np.searchsorted(batch.ends, row, side="right")
        place = self._describe(int(batch.owners[pair]), int(batch.codes[pair]))
        if np.isfinite(probabilities[row]) and not np.isnan(rewards[row]):
            raise InvalidModelError(
                f"{place}: A {self._weight} must not be negative, but this one is "
                f"{probabilities[row]}. Correct it, and check the order within the outcome."
            )
        raise InvalidModelError(
            f"{place}: An outcome has {self._weight} {probabilities[row]} and reward "
            f"{rewards[row]}, but both must be finite, unless the reward is ruin. Correct it, or "
            "leave out an action that is not available."
        )


@kernel(allocates=False)
def _count_pairs(owners: Any, state_ptr: Any) -> None:
    for owner in owners:
        state_ptr[owner + 1] += 1
    for state in range(1, len(state_ptr)):
        state_ptr[state] += state_ptr[state - 1]
