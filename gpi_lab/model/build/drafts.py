"""What every reader produces: a model as its source gave it, before the user's options apply."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.annotations import checked_sets, checked_variables
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.interval_mdp import with_intervals
from gpi_lab.model.labels import Labels, state_labels_from
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints
from gpi_lab.model.sets import Mask, Scope, read_states
from gpi_lab.model.terminals import Terminals
from gpi_lab.model.timing import NEEDS_TIMED, Timing
from gpi_lab.runtime.threads import run_all

Model = TypeVar("Model")
# Names the place of a row in its source, such as "model.csv, line 7".
Where = Callable[[int], str]


def first_true(mask: NDArray[np.bool_]) -> int | None:
    """The position of the first true entry, if there is one."""
    return int(mask.argmax()) if mask.any() else None


def boundaries(groups: NDArray[Any], n_groups: int) -> Ints:
    """Where each group begins and ends, once the entries are sorted by group."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=n_groups))])


@dataclass
class Draft:
    """The arguments of `MDP`, with the means to trace a fault back to its place in the source."""

    transitions: sp.csr_array
    rewards: Floats
    state_ptr: Ints
    states: Labels
    # Options of `MDP` that the source sets. The user's own take precedence.
    options: dict[str, Any] = field(default_factory=dict)
    terminal: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    sets: dict[str, Mask] = field(default_factory=dict)
    named_rewards: dict[str, Floats] = field(default_factory=dict)
    variables: dict[str, NDArray[Any]] = field(default_factory=dict)
    locate: Callable[[InvalidModelError], str | None] = lambda error: None
    # Added to an error about a pair or a state.
    hint: str = ""
    # What the user should be told, if the model turns out to be valid.
    remarks: list[str] = field(default_factory=list)
    # In an interval model, the upper ends. `transitions` then holds the lower ones.
    upper: sp.csr_array | None = None
    # For a model in real time. `make` then gets it as an option.
    timing: Timing | None = None

    def build(
        self, make: Callable[..., Model], *, terminal: Any = (), goal: Any = (), **options: Any
    ) -> Model:
        """Validate the model under the user's options. `make` is `MDP`, which imports this file."""
        if options.get("state_labels") is not None:
            self.states = state_labels_from(options["state_labels"], len(self.states))
        if options.get("named_rewards"):
            raise TypeError(
                "The order of the pairs is known only once this model is built. Add named rewards "
                "then, with mdp.replace(named_rewards=...)."
            )
        if options.get("counts") is not None:
            raise TypeError(
                "The order of the pairs is known only once this model is built. Add counts then, "
                "with mdp.replace(counts=...)."
            )
        variables = self.variables | checked_variables(options.get("variables"), self.states)
        sets = checked_sets(options.get("sets"), Scope(self.states, self.sets, variables))
        scope = Scope(self.states, self.sets | sets, variables)
        options |= scope._asdict() | {"named_rewards": self.named_rewards}
        if isinstance(start := options.get("start"), str) and self.states.find(start) is None:
            starts = read_states(scope, start, "start state")
            options["start"] = starts / max(starts.sum(), 1)
        worthless = read_states(scope, goal, "goal")
        worthless[self.terminal] = True
        ends = Terminals.read(self.states, terminal).joined(worthless)
        options = self.options | options
        if self.timing is not None:
            if isinstance(make, type):
                raise InvalidModelError(NEEDS_TIMED)
            if self.upper is not None:
                raise InvalidModelError(
                    "There is no solver for intervals of rates. Give exact ones."
                )
            options["timing"] = self.timing
        if self.upper is not None:
            make = with_intervals(make, self.upper)
        try:
            return make(self.transitions, self.rewards, self.state_ptr, terminal=ends, **options)
        except InvalidModelError as error:
            place = self.locate(error)
            if place is None:
                raise
            message = f"{place}: {error} {self.hint}".rstrip()
            raise InvalidModelError(message, state=error.state, pair=error.pair) from None


@dataclass
class Transitions:
    """A list of transitions in any order, with an entry of each array for each. Repeats add up."""

    pairs: NDArray[Any]
    targets: NDArray[Any]
    probabilities: Floats
    where: Where
    rewards: Floats | None = None
    terminated: NDArray[np.bool_] | None = None
    # In an interval model, the upper ends. `probabilities` then holds the lower ones.
    upper: Floats | None = None
    # Whether `probabilities` holds rates. A pair's reward is then per unit of time.
    are_rates: bool = False

    def draft(self, states: Labels, owners: NDArray[Any], actions: Labels | None) -> Draft:
        """Gather the transitions into a row for each pair. `owners` holds the pairs' states."""
        if (row := first_true(self.probabilities < 0)) is not None:
            noun = "Rates" if self.are_rates else "Probabilities"
            raise InvalidModelError(
                f"{self.where(row)}: {noun} must not be negative, but this one is "
                f"{self.probabilities[row]}. Correct it, and check the order of the columns."
            )
        n_pairs = len(owners)
        if max(len(self.pairs), n_pairs, len(states)) > MAX_INDEX:
            raise InvalidModelError(f"A model holds at most {MAX_INDEX:,} transitions.")
        options: dict[str, Any] = {"action_labels": actions}
        if self.terminated is not None and self.terminated.any():
            ends = self.terminated
            options["ending"] = np.bincount(self.pairs[ends], self.probabilities[ends], n_pairs)
        tasks: list[Callable[[], Any]] = [
            lambda: self._matrix((n_pairs, len(states))),
            lambda: self.expectation(self.rewards, n_pairs),
        ]
        matrix, rewards = run_all(tasks)
        state_ptr = boundaries(owners, len(states))
        draft = Draft(matrix, rewards, state_ptr, states, options, locate=self._locate)
        draft.timing = Timing() if self.are_rates else None
        if self.upper is not None:
            draft.upper = replace(self, probabilities=self.upper)._matrix(matrix.shape)
        return draft

    def _matrix(self, shape: tuple[int, int]) -> sp.csr_array:
        kept = slice(None) if self.terminated is None else ~self.terminated
        pairs, probabilities = self.pairs[kept], self.probabilities[kept]
        targets = self.targets[kept].astype(np.int32)
        if (pairs[1:] < pairs[:-1]).any():
            return sp.csr_array((probabilities, (pairs.astype(np.int32), targets)), shape=shape)
        indptr = boundaries(pairs, shape[0]).astype(np.int32)
        return sp.csr_array((probabilities, targets, indptr), shape=shape)

    def expectation(self, earned: Floats | None, n_pairs: int) -> Floats:
        """Each pair's expected reward, from what each transition earns."""
        rewards = np.zeros(n_pairs)
        if earned is None:
            return rewards
        if self.are_rates:
            with np.errstate(all="ignore"):
                shares = np.where(self.probabilities == 0, 0.0, self.probabilities * earned)
            return rewards + np.bincount(self.pairs, shares, n_pairs)
        # A reward that is the same on all of a pair's rows is kept to the last digit.
        rewards[self.pairs] = earned
        differs = earned != rewards[self.pairs]
        if not differs.any():
            return rewards
        varied = np.zeros(n_pairs, bool)
        varied[self.pairs[differs]] = True
        if (
            self.upper is not None
            and (varied[self.pairs] & (self.upper > self.probabilities)).any()
        ):
            raise InvalidModelError(
                "These rewards depend on the next state, whose probability is an interval, so the "
                "expected reward is not fixed. Put the rewards on states or on actions."
            )
        with np.errstate(all="ignore"):  # The model's own checks name the pair.
            totals = np.bincount(self.pairs, self.probabilities, n_pairs)
            shares = np.where(self.probabilities == 0, 0.0, self.probabilities * earned)
            sums = np.bincount(self.pairs, shares, n_pairs)
            return np.where(varied, sums / totals, rewards)

    def _locate(self, error: InvalidModelError) -> str | None:
        row = None
        if error.pair is not None:
            row = first_true(self.pairs == error.pair)
        elif error.state is not None:
            row = first_true(self.targets == error.state)
        return None if row is None else self.where(row)


def number_pairs(
    states: NDArray[Any], actions: NDArray[Any], n_actions: int, *, sort_actions: bool
) -> tuple[Ints, Ints, Ints]:
    """Number the distinct pairs by state, and then by action or by first appearance.

    Returns each row's pair, and each pair's state and action.
    """
    keys = states.astype(np.int64, copy=False) * n_actions
    keys += actions
    # A pair's rows usually stand together, and then only the first of them needs a look.
    starts = np.flatnonzero(np.concatenate([keys[:1] >= 0, keys[1:] != keys[:-1]]))
    distinct, (runs,) = number_integers([keys[starts]])
    owners, codes = np.divmod(distinct, n_actions)
    if not sort_actions:
        firsts = np.full(len(distinct), len(keys))
        np.minimum.at(firsts, runs, starts)
        order = np.argsort(owners * len(keys) + firsts, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        runs, codes = ranks[runs], codes[order]
    return np.repeat(runs, np.diff(starts, append=len(keys))), owners, codes


def number_integers(columns: list[Ints]) -> tuple[Ints, list[Ints]]:
    """The sorted distinct values of the columns, and each entry's position among them."""
    size = sum(map(len, columns))
    least = min(int(column.min(initial=0)) for column in columns)
    greatest = max(int(column.max(initial=0)) for column in columns)
    if least < 0 or greatest > 8 * size:
        distinct, codes = np.unique(np.concatenate(columns), return_inverse=True)
        return distinct, np.split(
            codes, np.cumsum([len(column) for column in columns[:-1]], dtype=int)
        )
    seen = np.zeros(greatest + 1, bool)
    for column in columns:
        seen[column] = True
    if seen.all():
        return np.arange(greatest + 1), columns
    positions = np.cumsum(seen) - 1
    return np.flatnonzero(seen), [positions[column] for column in columns]
