"""Check a model's numbers, on a private copy made in the same pass."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.inputs import as_floats, checked_csr, per_pair
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows, as_indices, frozen
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.jit import i64, kernel, u32
from gpi_lab.runtime.threads import over_ranges

RESCALED_SILENTLY = 1e-9
RESCALED_AT_MOST = 1e-5
LARGEST_VALUE = 1e300

_RATES = (
    "If these are rates of continuous time, build a gpi_lab.TimedMDP from them or, in a table, "
    "head their column `rate`."
)

# Names a pair for a message, such as "state 'low', action 'wait'".
Describe = Callable[[int], str]


class Checked(NamedTuple):
    """Sorted rows without zeros or repeats, each summing to 1 with its ending."""

    matrix: sp.csr_array
    ending: Floats | None
    least_sum: float
    greatest_sum: float
    widest: int

    def rows(self, state_ptr: Ints, rewards: Floats, discount: float) -> Rows:
        """As kernels take them, with rewards to maximise."""
        pointers = map(as_indices, (state_ptr, self.matrix.indptr, self.matrix.indices))
        state_starts, row_starts, targets = pointers
        probs = frozen(self.matrix.data)
        return Rows(state_starts, row_starts, targets, probs, rewards, discount, *self[2:])


@kernel(allocates=False)
def _copy_rows(
    start: int,
    stop: int,
    n_states: int,
    indptr: Any,
    indices: Any,
    probs: Any,
    ending: Any,
    new_indices: Any,
    new_probs: Any,
) -> tuple[bool, bool, float, float, int]:
    """Copy rows, if there is room for them.

    Return whether they are tidy and sum to 1, the range of their sums, and their most entries.
    """
    copies = len(new_probs) > 0
    tidy, whole, least, greatest, widest = True, True, np.inf, 0.0, 0
    for pair in range(u32(start), u32(stop)):
        first, end = u32(indptr[pair]), u32(indptr[pair + u32(1)])
        total, previous = 0.0, -1
        for k in range(first, end):
            target, probability = indices[k], probs[k]
            if copies:
                new_indices[k], new_probs[k] = target, probability
            tidy &= (probability > 0) & (target > previous)
            previous = target
            total += probability
        tidy &= previous < n_states
        width = i64(end - first)
        least, greatest, widest = min(least, total), max(greatest, total), max(widest, width)
        if len(ending):
            total += ending[pair]
        whole &= bool(abs(total - 1) <= 4 * EPSILON * (width + 1))
    return tidy, whole, least, greatest, widest


def _scan(matrix: sp.csr_array, ending: Floats | None, copy: bool) -> tuple[Checked, bool, bool]:
    """The rows, copied or not, and whether they are tidy and sum to 1."""
    n_pairs, n_states = matrix.shape
    indptr = np.array(matrix.indptr, np.int32, order="C", copy=copy or None)
    room = matrix.nnz if copy else 0
    indices, probs = np.empty(room, np.int32), np.empty(room)
    given = (
        indptr,
        np.ascontiguousarray(matrix.indices),
        np.ascontiguousarray(matrix.data, dtype=float),
        np.empty(0) if ending is None else ending,
    )
    parts = over_ranges(
        _copy_rows, n_pairs, matrix.nnz, n_states, *map(frozen, given), indices, probs
    )
    tidy, whole, least, greatest, widths = zip(*parts, strict=True)
    widest = max(widths)
    if not copy:
        indices, probs = given[1].astype(np.int32, copy=False), given[2]
    rows = sp.csr_array((probs, indices, indptr), shape=matrix.shape, copy=False)
    sums = min(least) * (1 - widest * EPSILON), max(greatest) * (1 + widest * EPSILON)
    return Checked(rows, ending, *sums, widest), all(tidy), all(whole)


def checked_rows(
    matrix: sp.csr_array,
    ending: Floats | None,
    rescale: bool,
    describe: Describe,
    copy: bool = True,
) -> Checked:
    """Refuse or repair what is not a probability distribution. Repairs are made on a copy."""
    if ending is not None:
        valid = (ending >= 0) & (ending <= (np.inf if rescale else 1 + RESCALED_AT_MOST))
        if not (valid & np.isfinite(ending)).all():
            pair = int(np.argmin(valid & np.isfinite(ending)))
            _refuse(pair, f"The ending of {describe(pair)} is {ending[pair]}, not a probability.")
    checked, tidy, whole = _scan(matrix, ending, copy)
    if tidy and whole:
        return checked
    if not copy:
        checked = _scan(matrix, ending, copy=True)[0]
    if not (tidy and np.isfinite(checked.greatest_sum)):
        _check_entries(matrix, describe)
        checked.matrix.sum_duplicates()
        checked.matrix.eliminate_zeros()
    ending = _rescale(checked.matrix, ending, rescale, describe)
    return _scan(checked.matrix, ending, copy=True)[0]


def _refuse(pair: int, message: str) -> NoReturn:
    raise InvalidModelError(message, pair=pair)


def _pair_of(matrix: sp.csr_array, entry: Any) -> int:
    return int(np.searchsorted(matrix.indptr, entry, side="right") - 1)


def _check_entries(matrix: sp.csr_array, describe: Describe) -> None:
    outside = np.flatnonzero((matrix.indices < 0) | (matrix.indices >= matrix.shape[1]))
    if outside.size:
        pair = _pair_of(matrix, outside[0])
        _refuse(
            pair,
            f"A transition of {describe(pair)} leads to state {matrix.indices[outside[0]]}, "
            f"but the states are numbered 0 to {matrix.shape[1] - 1}.",
        )
    bad = np.flatnonzero(~((matrix.data >= 0) & np.isfinite(matrix.data)))
    if bad.size:
        pair = _pair_of(matrix, bad[0])
        row = matrix.data[matrix.indptr[pair] : matrix.indptr[pair + 1]]
        is_generator = np.isfinite(row).all() and abs(row.sum()) <= RESCALED_AT_MOST * row.max()
        remedy = f"The row sums to 0. {_RATES}" if is_generator else "Correct that entry."
        _refuse(
            pair,
            f"Probabilities must be finite and not negative, but {describe(pair)} has "
            f"{matrix.data[bad[0]]} in column {matrix.indices[bad[0]]} "
            f"({bad.size} of {matrix.nnz} entries are bad). {remedy}",
        )


def _rescale(
    matrix: sp.csr_array, ending: Floats | None, anything: bool, describe: Describe
) -> Floats | None:
    """Divide, in place, each row that misses 1 by more than rounding. Return the new ending."""
    widths = np.diff(matrix.indptr)
    totals = matrix @ np.ones(matrix.shape[1]) + (0 if ending is None else ending)
    misses = np.abs(totals - 1)
    # The slack lets a row printed as 0.99999 count as missing by 1e-5.
    limit = RESCALED_AT_MOST * (1 + 1e-6)
    bad = np.flatnonzero((totals == 0) | np.isinf(totals) if anything else misses > limit)
    if bad.size:
        pair = int(bad[0])
        remedy = _remedy_for_sum(totals[pair])
        _refuse(
            pair,
            f"Transition probabilities must sum to 1, but {describe(pair)} sums to "
            f"{totals[pair]:.12g} ({bad.size} of {totals.size} pairs are off). {remedy}",
        )
    worst = int(np.argmax(misses))
    if misses[worst] > RESCALED_SILENTLY and not anything:
        warn(
            f"Rescaled {np.count_nonzero(misses > RESCALED_SILENTLY)} of {totals.size} rows to sum "
            f"to 1. The furthest off was {describe(worst)}, at {totals[worst]:.12g}.",
            ModelWarning,
        )
    totals[misses <= 4 * EPSILON * (widths + 1)] = 1
    matrix.data /= np.repeat(totals, widths)
    return None if ending is None else ending / totals


def _remedy_for_sum(total: float) -> str:
    """Rescaling suits counts and weights. It would turn anything else into another model."""
    if total == 0:
        return (
            "Leave out an action that a state lacks (in the tensor layouts, give it a reward of "
            "-inf), or declare the state terminal; rescale cannot repair an empty row."
        )
    ending = " If the rest is the chance that the episode ends, give it as ending." * bool(
        total < 1
    )
    return (
        f"Correct the row.{ending} Only for counts, weights or rounded probabilities, divide each "
        f"row by its sum with rescale=True (--rescale). {_RATES}"
    )


def expected_rewards(
    given: Any, transitions: sp.csr_array, copy: bool = True, ending: Floats | None = None
) -> Floats:
    """The reward of each pair, from rewards per pair or per transition."""
    if not sp.issparse(given):
        given = as_floats("rewards", given)
    if given.shape != transitions.shape:
        return per_pair("rewards", given, transitions.shape[0], copy)
    transitions = checked_csr("transitions", transitions)
    table = checked_csr("rewards", given) if sp.issparse(given) else given
    entries = transitions.tocoo()
    # A reward where no transition leads is never earned, whatever it is.
    possible = entries.data != 0
    pairs, targets, weights = entries.row[possible], entries.col[possible], entries.data[possible]
    earned = np.asarray(table[pairs, targets], dtype=float).ravel() if len(pairs) else weights
    with np.errstate(invalid="ignore", over="ignore"):  # The checks that follow name the pair.
        totals = np.bincount(pairs, weights, transitions.shape[0])
        sums = np.bincount(pairs, weights * earned, transitions.shape[0])
        rewards = sums / np.where(totals > 0, totals, 1)
    _warn_of_unearned(table, earned, ending)
    return rewards


def _warn_of_unearned(table: Any, earned: Floats, ending: Floats | None) -> None:
    """Say where rewards per transition cannot mean what they seem to."""
    if ending is not None and (may_end := np.flatnonzero(ending)).size:
        if _has_finite_reward(table[may_end]):
            warn(
                "Rewards per transition do not say what is earned when the episode ends instead. "
                "It is taken to be the mean of the pair's other outcomes, or 0 if it has none. To "
                "say otherwise, give the expected reward of each pair.",
                ModelWarning,
            )
    elif not earned.any() and _has_finite_reward(table):
        warn(
            "Every reward is on a transition of probability 0, so nothing is ever earned. Check "
            "that the rewards have the same axes as the probabilities.",
            ModelWarning,
        )


def _has_finite_reward(table: Any) -> bool:
    numbers = table.data if sp.issparse(table) else table
    return bool(((numbers != 0) & np.isfinite(numbers)).any())


def check_rewards(
    rewards: Floats, discount: float, describe: Describe, sense: str | None = None
) -> None:
    """Refuse rewards whose values would not be finite. Given a `sense`, ruin is allowed."""
    largest = LARGEST_VALUE * max(1 - discount, EPSILON)
    if rewards.min() >= -largest and rewards.max() <= largest:
        return
    ruin = {"max": -np.inf, "min": np.inf, None: np.nan}[sense]
    bad = np.flatnonzero(~(np.abs(rewards) <= largest) & (rewards != ruin))
    if not bad.size:
        return
    pair = int(bad[0])
    if np.isfinite(rewards[pair]):
        rule, remedy = f"within ±{largest:.0e}, or values overflow", "Use larger units."
    elif sense is None:
        rule, remedy = "finite", "Correct it, or leave out an action that is not available."
    else:
        rule, remedy = f"finite, or {ruin} for what must be avoided", "Correct it."
    _refuse(
        pair,
        f"Rewards must be {rule}, but {describe(pair)} has {rewards[pair]} "
        f"({bad.size} of {rewards.size} pairs are bad). {remedy}",
    )
