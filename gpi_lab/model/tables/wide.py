"""Tables that have a column for each next state, or for each action."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpi_lab.model.checkers.conventions import name_or_number
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.tables import arrow, columns
from gpi_lab.model.tables.cells import Cells
from gpi_lab.model.validation import RESCALED_AT_MOST

# Where `lengthened` puts its two new columns. No header has these positions.
TARGETS, PROBABILITIES = -1, -2
# As in `to_worn`, `P(worn)`, or R's `X3`.
_DECORATED = re.compile(
    r"(?:(?:to|next|next.?state|state|action|prob|probability|p|s|a)"
    r"(?:[_.: ]+|(?=[\d(\[]))|x(?=\d))[(\[]?(.+?)[)\]]?",
    re.IGNORECASE,
)


def as_text(label: Any) -> str:
    """A label as a file spells it."""
    return unicodedata.normalize("NFC", "" if label is None else str(label)).strip()


def headed_labels(
    header: Sequence[Any], positions: Sequence[int], labels: Sequence[Any]
) -> dict[int, Any]:
    """The label that heads each of these columns, where one does."""
    spelt = {position: as_text(header[position]) for position in positions}
    for spell in (str, _undecorated):
        found: dict[int, Any] = {}
        for fold in (str, str.casefold):  # Letter case counts only where it tells labels apart.
            taken = set(found.values())
            known = {fold(as_text(label)): label for label in labels if label not in taken}
            if fold is str or len(known) + len(taken) == len(labels):
                free = {at: fold(spell(text)) for at, text in spelt.items() if at not in found}
                found |= {at: known[text] for at, text in free.items() if text in known}
        if found:
            return found
    return {}


def _undecorated(text: str) -> str:
    decorated = _DECORATED.fullmatch(text)
    return (decorated[1] if decorated else text).removesuffix(".0")


def lengthened(
    cells: Cells, header: Sequence[Any], states: dict[int, Any], others: Sequence[int]
) -> tuple[Cells, list[int]]:
    """A row for each probability that is not 0, and the positions of the columns that held them.

    `states` heads the columns of the states that have rows. The `others` are notes if those
    columns are complete without them, and else states without rows.
    """
    entries = {at: cells.numbers(at, "probability", blank_is_zero=True) for at in states}
    labels = dict(states)
    if np.abs(sum(entries.values()) - 1).max() > RESCALED_AT_MOST:
        decorated = all(
            as_text(header[at]).casefold() != as_text(label).casefold()
            for at, label in states.items()
        )
        numbered = all(type(label) is int for label in states.values())
        for position in others:
            try:
                entries[position] = cells.numbers(position, "probability", blank_is_zero=True)
            except InvalidModelError:
                continue  # If it was a state's after all, the sums will show it.
            name = header[position]
            name = _undecorated(as_text(name)) if decorated else name
            labels[position] = name_or_number(as_text(name)) if numbered else name
    matrix = np.column_stack(list(entries.values()))
    kept = matrix != 0
    kept[~kept.any(axis=1), 0] = True  # An empty row stays, to be refused with its place.
    rows, places = np.nonzero(kept)
    names = list(labels.values())
    targets = names if cells.typed else arrow.from_strings([as_text(name) for name in names])
    rest = {at: column for at, column in cells.columns.items() if at not in entries}
    long = replace(cells, columns=rest, numeric=[at for at in cells.numeric if at in rest])
    long = long.pick(rows)
    long.columns[TARGETS] = columns.pick(targets, places)
    long.columns[PROBABILITIES] = matrix[kept]
    return long, list(entries)
