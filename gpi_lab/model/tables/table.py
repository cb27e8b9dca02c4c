"""Build a model from a transition table: tuples, a frame, or the columns of a file."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Draft, Model, Transitions, Where, first_true, number_pairs
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels, coded_labels, state_labels_from
from gpi_lab.model.tables import columns, headers
from gpi_lab.model.tables.columns import Column
from gpi_lab.model.tables.frames import as_column, named_columns
from gpi_lab.model.tables.written_numbers import NumberStyle
from gpi_lab.model.wording import listed, quoted

# Larger tables come from programs, which do not misspell.
_TYPED_BY_HAND = 50_000


def from_table(make: Callable[..., Model], rows: Any, **options: Any) -> Model:
    """See `MDP.from_table`."""
    table = Table.of(*named_columns(rows), "The table", "Row {}".format)
    if options.get("ending") is not None:
        raise TypeError("A table gives the ending as a `terminated` column, not as an option.")
    labels = options.pop("state_labels", None), options.pop("action_labels", None)
    return table.choose(options.pop("outcome", None)).draft(*labels).build(make, **options)


@dataclass(frozen=True)
class Table:
    """A transition table's columns, by role."""

    columns: dict[str, Column]
    where: Where
    craam: bool = False
    # False for a file's text, in which labels and numbers have yet to be recognised.
    typed: bool = True
    style: NumberStyle | None = None

    @classmethod
    def of(cls, header: list[Any], cells: list[Any], place: str, where: Where) -> "Table":
        """Pick out the columns by their headers."""
        found = headers.find_columns(header, place)
        chosen = {role: as_column(cells[position]) for role, position in found.items()}
        if len({len(column) for column in chosen.values()}) > 1:
            lengths = ", ".join(f"{role} {len(column)}" for role, column in chosen.items())
            raise InvalidModelError(f"{place}: The columns differ in length: {lengths}.")
        if not len(chosen["state"]):
            raise InvalidModelError(f"{place} is empty. It needs a row for each transition.")
        return cls(chosen, where, headers.is_craam(header))

    def pick(self, rows: NDArray[Any]) -> "Table":
        """A table of some rows, which remember where they came from."""
        picked = {role: columns.pick(column, rows) for role, column in self.columns.items()}
        return replace(self, columns=picked, where=lambda row: self.where(int(rows[row])))

    def choose(self, outcome: Any) -> "Table":
        """Keep one of the models that an `idoutcome` column stacks."""
        if "outcome" not in self.columns:
            if outcome is not None:
                raise InvalidModelError("The table has no idoutcome column, so leave out outcome.")
            return self
        names, (codes,) = self._labels("outcome")
        self._require(codes >= 0, "idoutcome")
        texts = [str(name) for name in names.tolist()]
        if outcome is None and len(names) == 1:
            return self
        if str(outcome) not in texts:
            fault = "Choose" if outcome is None else f"None is {quoted(outcome)}; choose"
            raise InvalidModelError(
                f"The idoutcome column holds {len(names)} models: {listed(names.tolist())}. "
                f"{fault} one, as with outcome={names.item(0)!r} (--outcome {texts[0]})."
            )
        return self.pick(np.flatnonzero(codes == texts.index(str(outcome))))

    def draft(self, state_labels: Any = None, action_labels: Any = None) -> Draft:
        """Read the cells. The labels, if given, order the table's own or name its numbers."""
        names, (sources, targets) = self._labels("state", "next_state")
        self._require(sources >= 0, "state")
        if state_labels is not None:
            given = list(state_labels)
            labels = state_labels_from(given, len(given))
            moved = np.append(_positions(names, labels, "state"), -1)
            names, sources, targets = labels.names, moved[sources], moved[targets]
        action_names, (actions,) = self._labels("action")
        sort_actions = action_names.dtype != object
        if action_labels is not None:
            labels = coded_labels("action_labels", action_labels)
            action_names = np.asarray(labels)[_positions(action_names, labels, "action")]

        weights, rewards = self._numbers()
        ends = None
        if "terminated" in self.columns:
            ends = columns.read_flags(self.columns["terminated"], self.where)
        self._require(targets >= 0 if ends is None else ends | (targets >= 0), "next_state")
        # A row without an action, which ends the episode for nothing, declares a terminal state.
        acts = actions >= 0
        self._require(acts if ends is None else acts | (ends & (rewards == 0)), "action")
        declared, table = sources[~acts], self
        if ends is not None and declared.size:
            table = self.pick(np.flatnonzero(acts))
            sources, actions, targets = sources[acts], actions[acts], targets[acts]
            weights, rewards, ends = weights[acts], rewards[acts], ends[acts]

        pairs, owners, codes = number_pairs(
            sources, actions, max(len(action_names), 1), sort_actions=sort_actions
        )
        if "count" in self.columns:
            weights = _frequencies(weights, pairs, table.where)
        transitions = Transitions(pairs, targets, weights, table.where, rewards, ends)
        draft = transitions.draft(Labels(names), owners, Labels(action_names, codes))
        if "cost" in self.columns:
            draft.options["sense"] = "min"
        idle = np.diff(draft.state_ptr) == 0
        if not self.craam and idle.any():
            # Only where every arrival ends the episode is it certain that nothing is missing.
            idle[targets if ends is None else targets[~ends]] = False
        draft.terminal = np.union1d(declared, np.flatnonzero(idle))
        if not self.typed:
            draft.remarks += [*_lookalikes("state", names), *_lookalikes("action", action_names)]
            draft.hint = " ".join(draft.remarks)
        return draft

    def _labels(self, *roles: str) -> tuple[NDArray[Any], list[NDArray[Any]]]:
        chosen = [self.columns[role] for role in roles]
        return columns.read_labels(chosen, self.where, typed=self.typed)

    def _numbers(self) -> list[NDArray[Any]]:
        """The probabilities or counts, and the rewards or costs."""
        roles = [
            role for role in ("probability", "count", "reward", "cost") if role in self.columns
        ]
        style = self.style or NumberStyle.shown_by(
            (text for role in roles for text in columns.telling_texts(self.columns[role])),
            default=".",
        )
        return [columns.read_numbers(self.columns[role], role, self.where, style) for role in roles]

    def _require(self, filled: NDArray[np.bool_], role: str) -> None:
        if not filled.all():
            raise InvalidModelError(
                f"{self.where(int(filled.argmin()))}: The {role} is empty. Fill it in, or remove "
                "the row if it is not a transition (a row of totals or of units, say)."
            )


def _positions(names: NDArray[Any], labels: Labels, role: str) -> NDArray[Any]:
    found = [labels.find(name) for name in names.tolist()]
    if None not in found:
        return np.array(found, dtype=np.int64)
    if names.dtype != object and names[0] >= 0 and names[-1] < len(labels):
        return names
    raise InvalidModelError(
        f"The table's {role} {quoted(names.item(found.index(None)))} is not in {role}_labels, "
        f"and its {role}s are not all positions among those {len(labels)} labels either."
    )


def _frequencies(counts: NDArray[Any], pairs: NDArray[Any], where: Where) -> NDArray[Any]:
    if (row := first_true(counts < 0)) is not None:
        raise InvalidModelError(f"{where(row)}: A count must not be negative: {counts[row]:g}.")
    totals = np.bincount(pairs, counts)[pairs]
    if (row := first_true(totals == 0)) is not None:
        raise InvalidModelError(
            f"{where(row)}: All counts of this state and action are 0, so nothing can be estimated "
            "for it. Remove its rows, or add a small count to each."
        )
    return counts / totals


def _lookalikes(role: str, names: NDArray[Any]) -> Iterator[str]:
    """Point out the first label that differs from another only by a likely slip of the hand."""
    seen: dict[str, str] = {}
    for name in names.tolist() if len(names) <= _TYPED_BY_HAND else ():
        if isinstance(name, str) and len(name) > 1:
            outline = unicodedata.normalize("NFKC", name).casefold().rstrip(".\x00")
            if seen.setdefault(outline, name) != name:
                yield (
                    f"{quoted(seen[outline])} and {quoted(name)} count as different {role}s. "
                    "If one is a slip, spell them alike."
                )
                return
