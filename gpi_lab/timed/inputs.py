"""Check rates, durations and the rate of discount."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.model.alignment import is_labelled
from gpi_lab.model.annotations import rewards_named
from gpi_lab.model.build.drafts import first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats, checked_csr, per_pair
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, owners_of
from gpi_lab.model.validation import RESCALED_AT_MOST
from gpi_lab.model.view import all_terminal, view

# Between these, a quotient of two rates neither overflows nor loses digits to underflow.
SLOWEST, FASTEST = 1e-150, 1e150


def checked_discount_rate(rate: Any, discount: Any = None) -> float:
    """The rate as a float. Of discounts per step, only 1 means something in real time."""
    if discount is not None and discount != 1:
        raise InvalidModelError(
            f"A model in real time has no steps for a discount of {discount} to apply to. Give "
            "discount_rate (--discount-rate): a reward at time t counts exp(-discount_rate · t)."
        )
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) <= FASTEST:
        raise InvalidModelError(f"discount_rate must be a finite number from 0 up, not {rate!r}.")
    return float(rate)


def refuse_labelled(**arrays: Any) -> None:
    """Reading a frame by position would ignore what its labels say."""
    for name, given in arrays.items():
        if is_labelled(given):
            raise TypeError(
                f"{name} is read by position, so pass its .to_numpy(). For labelled rates, use "
                "TimedMDP.from_table."
            )


def checked_events(rates: sp.csr_array, naming: Naming) -> sp.coo_array:
    """The events that can happen. A generator's diagonal is none."""
    events = sp.coo_array(rates, dtype=float, copy=True)
    pairs, numbers = events.row, events.data
    is_own = events.col == owners_of(naming.state_ptr)[pairs]
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.bincount(pairs, numbers, rates.shape[0])[pairs]
        is_diagonal = is_own & (numbers < 0) & np.isfinite(numbers)
        is_bad = np.where(
            is_diagonal, abs(sums) > RESCALED_AT_MOST * -numbers, _is_no_rate(numbers)
        )
    if (at := first_true(is_bad)) is not None:
        rule = (
            f"A negative diagonal must make its row sum to 0, but this row sums to {sums[at]:g}."
            if is_diagonal[at]
            else _RULE
        )
        raise InvalidModelError(
            f"The rate from {naming.describe(int(pairs[at]))} to state "
            f"{naming.states[events.col[at]]!r} is {numbers[at]}. {rule}",
            pair=int(pairs[at]),
        )
    numbers[is_diagonal] = 0
    events.eliminate_zeros()
    return events


_RULE = f"A rate must be 0, or positive and from {SLOWEST:g} to {FASTEST:g}."


def _is_no_rate(numbers: Floats) -> Any:
    return ~((numbers == 0) | ((numbers >= SLOWEST) & (numbers <= FASTEST)))


def checked_ending(ending: Any, naming: Naming) -> Floats:
    """The rate at which each pair ends the episode."""
    n_pairs = int(naming.state_ptr[-1])
    rates = np.zeros(n_pairs) if ending is None else per_pair("ending", ending, n_pairs)
    if (pair := first_true(_is_no_rate(rates))) is not None:
        raise InvalidModelError(
            f"The rate of ending of {naming.describe(pair)} is {rates[pair]}. {_RULE}", pair=pair
        )
    return rates


def earned_by_events(given: Any, events: sp.coo_array, ending: Floats) -> Floats:
    """Each pair's reward per unit of time, from rewards for each of its events or for any."""
    n_pairs = len(ending)
    given = checked_csr("event_rewards", given) if sp.issparse(given) else given
    given = given if sp.issparse(given) else as_floats("event_rewards", given)
    with np.errstate(invalid="ignore", over="ignore"):  # The model's own checks name the pair.
        if given.shape != events.shape:
            totals = events.sum(axis=1) + ending
            return np.where(totals > 0, totals * per_pair("event_rewards", given, n_pairs), 0.0)
        earned = np.ravel(given[events.row, events.col]) if events.nnz else events.data
        return np.bincount(events.row, events.data * earned, n_pairs).astype(float)


def for_each_pair(what: str, given: Any, mdp: MDP) -> Floats:
    """A new array from an array, one number, a name among the rewards or a function of the pair."""
    refuse_labelled(**{what: given})
    if isinstance(given, str):
        given = rewards_named(given, mdp.named_rewards)
    elif callable(given):
        given = called_on_pairs(given, view(mdp).naming, all_terminal(mdp))
    numbers = as_floats(what, given)
    if numbers.ndim == 0:
        numbers = np.full(mdp.n_pairs, numbers)
    numbers = per_pair(what, numbers, mdp.n_pairs)
    numbers[mdp.state_ptr[all_terminal(mdp)]] = 0
    return numbers


def called_on_pairs(function: Callable[[Any, Any], Any], naming: Naming, ends: Any) -> list[Any]:
    """The function of each pair's state and action, and 0 in the terminal states `ends`."""
    owners, found = owners_of(naming.state_ptr), []
    pairs = zip(naming.states[owners], naming.actions, np.isin(owners, ends).tolist(), strict=True)
    for pair, (state, action, has_ended) in enumerate(pairs):
        try:
            found.append(0.0 if has_ended else float(function(state, action)))
        except Exception as error:
            error.add_note(f"This happened for {naming.describe(pair)}.")
            raise
    return found


def check_durations(durations: Floats, mdp: MDP) -> None:
    """Only a pair that is sure to end the episode may take no time."""
    is_last = np.diff(mdp.transitions.indptr) == 0
    pair = first_true(_is_no_rate(durations) | ((durations == 0) & ~is_last))
    if pair is None:
        return
    remedy = f"It must be positive, and from {SLOWEST:g} to {FASTEST:g}."
    if durations[pair] == 0:
        remedy = (
            "On a cycle, such actions could repeat without end while no time passes, so each must "
            "take some. Join it to the action that follows, as one pair with both their rewards."
        )
    raise InvalidModelError(
        f"The duration of {view(mdp).naming.describe(pair)} is {durations[pair]:g}. {remedy}",
        pair=pair,
    )


def power_of_two_above(rates: Floats) -> float:
    """The least that no rate exceeds. Dividing by it changes no digit."""
    mantissa, exponent = math.frexp(float(rates.max(initial=0.0)) or 1.0)
    return math.ldexp(1.0, exponent - (mantissa == 0.5))
