"""The explicit files of PRISM and Storm: lines of transitions, and rewards on top of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.fields import Lines
from gpi_lab.model.build.drafts import Draft, Transitions, boundaries, first_true, number_pairs
from gpi_lab.model.checkers.conventions import choice_labels, deadlock_remark
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.tables import arrow


class Entries(NamedTuple):
    """A number for each of some transitions: a probability or a reward."""

    states: Ints
    choices: Ints
    targets: Ints
    values: Floats
    lines: Lines
    upper: Floats | None = None  # If the probabilities are intervals, `values` has the lower ends.

    @classmethod
    def read(
        cls, states: Ints, choices: Ints, targets: Ints, numbers: Lines, what: str, lines: Lines
    ) -> "Entries":
        """With the numbers still as text."""
        values, upper = (numbers.rewards(), None) if what == "reward" else numbers.intervals(what)
        return cls(states, choices, targets, values, lines, upper)

    @classmethod
    def parse(
        cls, lines: Lines, what: str, n_states: int | None, *, chain: bool, extra: int = 0
    ) -> "Entries":
        """Read lines of `state choice target number`, which a chain has without the choice.

        A name may follow, after `extra` fields that are passed over.
        """
        width = 3 if chain else 4
        form = f"'state {'' if chain else 'choice '}target {what}{' observation' * extra} [name]'"
        lines = lines.with_whole_intervals()
        lines.require_width(width + extra, width + extra + 1, form)
        states = lines.field(0).indices("state", n_states)
        choices = np.zeros_like(states) if chain else lines.field(1).indices("choice")
        targets = lines.field(width - 2).indices("target state", n_states)
        return cls.read(states, choices, targets, lines.field(width - 1), what, lines)

    def names(self, position: int) -> tuple[list[str | None], Ints]:
        """The distinct names at this position, then None, and each entry's code among them."""
        names, found = arrow.distinct(self.lines.field(position).text)
        codes = np.full(len(self.states), len(names))
        codes[self.lines.widths > position] = found
        return [*names.to_pylist(), None], codes


@dataclass
class Explicit:
    """A model under construction from a transitions file and its reward files."""

    draft: Draft
    transitions: Transitions
    owners: Ints
    n_choices: int  # Those in the file, without the self-loops added to deadlocks.
    # A chain of PRISM's lists a transition once for each action. These are its lines' names.
    branch_names: tuple[list[str | None], Ints] | None = None

    @classmethod
    def of(
        cls,
        entries: Entries,
        n_states: int,
        names: tuple[list[str | None], Ints] | None,
        *,
        are_rates: bool = False,
    ) -> "Explicit":
        """Gather the transitions into choices, and give each deadlock a self-loop."""
        lines, count = entries.lines, len(entries.states)
        gap = "A choice of this state is missing: they are numbered from 0, without gaps."
        if (row := first_true(entries.choices >= count)) is not None:
            raise lines.error(row, gap)
        stuck = np.flatnonzero(np.bincount(entries.states, minlength=n_states) == 0)
        states, targets = np.r_[entries.states, stuck], np.r_[entries.targets, stuck]
        choices = np.r_[entries.choices, np.zeros_like(stuck)]
        pairs, owners, numbers = number_pairs(states, choices, choices.max() + 1, sort_actions=True)
        positions = np.arange(len(owners)) - boundaries(owners, n_states)[owners]
        if (row := first_true((numbers != positions)[pairs])) is not None:
            raise lines.error(row, gap)

        actions = None
        if names is not None and len(names[0]) > 1:
            codes = np.full(len(owners), len(names[0]) - 1)
            codes[pairs[:count]] = names[1]
            if (row := first_true(codes[pairs[:count]] != names[1])) is not None:
                raise lines.error(row, "The lines of this choice differ in its name. Use one name.")
            actions = choice_labels(names[0], codes, owners)
        probabilities = np.r_[entries.values, np.ones(len(stuck))]
        transitions = Transitions(pairs, targets, probabilities, lines.where, are_rates=are_rates)
        if entries.upper is not None:
            transitions.upper = np.r_[entries.upper, np.ones(len(stuck))]
        draft = transitions.draft(Labels(np.arange(n_states)), owners, actions)
        if stuck.size:
            draft.remarks.append(deadlock_remark(stuck, n_states))
        return cls(draft, transitions, owners, len(owners) - len(stuck))

    def state_rewards(self, lines: Lines) -> Floats:
        """Each pair's reward, from lines of `state reward`."""
        lines = lines.with_whole_intervals()
        lines.require_width(2, 2, "'state reward'")
        states = lines.field(0).indices("state", len(self.draft.states))
        refuse_repeats(states, lines, "This state's reward")
        rewards = np.bincount(states, lines.field(1).rewards(), len(self.draft.states))
        return rewards[self.owners].astype(float)

    def transition_rewards(self, entries: Entries) -> Floats:
        """Each pair's reward, from rewards on transitions, weighted by probability or rate."""
        state_ptr, n_states = self.draft.state_ptr, len(self.draft.states)
        known = entries.choices < np.diff(state_ptr)[entries.states]
        keys = (state_ptr[entries.states] + entries.choices * known) * n_states + entries.targets
        existing = self.transitions.pairs * n_states + self.transitions.targets
        if (row := first_true(~known | (_find(keys, existing) < 0))) is not None:
            raise entries.lines.error(
                row,
                "This reward is on a transition that the model does not have. Use the reward file "
                "that was exported with these transitions.",
            )
        if self.branch_names is not None:
            keys, existing = self._keys_by_action(entries, keys, existing)
        refuse_repeats(keys, entries.lines, "This transition's reward")
        earned = np.append(entries.values, 0.0)[_find(existing, keys)]
        return self.transitions.expectation(earned, len(self.owners))

    def _keys_by_action(self, entries: Entries, keys: Ints, existing: Ints) -> tuple[Ints, Ints]:
        """Keys that tell apart the transitions that differ only in their action.

        Their rewards come in the same order, and those of 0 are left out.
        """
        assert self.branch_names is not None
        names, codes = self.branch_names
        codes = np.pad(codes, (0, len(existing) - len(codes)))
        _, firsts, groups = np.unique(existing, return_index=True, return_inverse=True)
        wanted = groups[_find(keys, existing)]

        def varies(values: NDArray[Any]) -> NDArray[np.bool_]:
            return np.bincount(groups, values != values[firsts][groups]) > 0

        twins, sizes = varies(codes), np.bincount(groups)
        width = max(len(names), int(sizes.max()))
        given, given_codes = entries.names(3)
        if len(given) > 1:
            known = {name: code for code, name in enumerate(names)}
            ranks = np.array([known.get(name, width) for name in given])[given_codes]
            places, doubtful = codes, np.zeros(len(sizes), bool)
        else:
            ranks, places = np.minimum(_ranks(wanted), sizes[wanted] - 1), _ranks(groups)
            some_left_out = np.bincount(wanted, minlength=len(sizes)) < sizes
            doubtful = twins & some_left_out & varies(self.transitions.probabilities)
        keys = wanted * (width + 1) + ranks * twins[wanted]
        existing = groups * (width + 1) + places * twins[groups]
        if (row := first_true(doubtful[wanted] | (_find(keys, existing) < 0))) is not None:
            raise entries.lines.error(
                row,
                "Several actions make this transition, and the file leaves open which one earns "
                "this reward. Put the action's name at the end of the line, or export as UMB.",
            )
        return keys, existing


def _ranks(groups: Ints) -> Ints:
    """For each entry, how many before it are in the same group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _find(wanted: Ints, keys: Ints) -> Ints:
    """The position of each wanted key among the keys, or -1."""
    order = np.append(np.argsort(keys, kind="stable"), -1)
    found = order[np.searchsorted(keys[order[:-1]], wanted)]
    return np.where(np.append(keys, -1)[found] == wanted, found, -1)


def refuse_repeats(keys: Ints, lines: Lines, subject: str) -> None:
    """Refuse the first line whose key an earlier line had."""
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    if repeats.size:
        row = int(repeats.min())
        first = lines.numbers[np.argmax(keys == keys[row])]
        raise lines.error(row, f"{subject} was already given on line {first}. Keep one of the two.")
