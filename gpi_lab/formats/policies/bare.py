"""A policy in a text without a header that we know.

Two numbers on a line may be a state and its action, a value and an action, or two probabilities.
So the file is read in each way that fits it, and is refused unless those that succeed agree.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.fields import Lines, parse_number
from gpi_lab.formats.policies.choices import Choices, policy_of, whole
from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.csv_input import split_line
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy
from gpi_lab.model.tables.wide import as_text

Reading = tuple[str, Callable[[], NDArray[Any]]]

_REMEDY = (
    "Give one action a line, in the order of the states, or a table with the header state,action "
    "or with a header for each action."
)


def read_bare(source: Source, mdp: MDP, part: bool) -> NDArray[Any]:
    """The one policy that the lines can mean."""
    policies, faults = {}, []
    for meaning, read in _readings(source, mdp, part):
        try:
            policies[meaning] = read()
        except ValueError as error:
            faults.append(error)
    if not policies:
        raise faults[0]
    (meaning, policy), *others = policies.items()
    for other, rival in others:
        if not np.array_equal(policy, rival):
            raise source.error(f"Each line could hold {meaning}, or {other}. {_REMEDY}")
    return policy


def _readings(source: Source, mdp: MDP, part: bool) -> Iterator[Reading]:
    """Each way to read the file that its shape allows, the likeliest first."""
    states = [*map(as_text, mdp.state_labels)]
    actions = {as_text(name) for name in mdp.action_labels.names.tolist()}
    lines, rows = _rows(source, {*states, *actions})
    is_headed = _is_headed(rows, {*states, *actions}, len(states))
    lines, rows = lines[int(is_headed) :], rows[is_headed:]
    widths = set(map(len, rows))

    def matched(names: list[str], chosen: list[str], place: Lines = lines) -> Any:
        return lambda: policy_of(Choices(names, chosen, place.where), mdp, part)

    texts = [as_text(line) for line in lines]
    fits = len(rows) == len(states)
    if fits and (widths == {1} or not actions.isdisjoint(texts)):
        both = zip(texts, rows, strict=True)
        alone = [text if text in actions or len(row) > 1 else row[0] for text, row in both]
        yield "an action", matched(states, alone)
    if len(rows) == 1 < len(states) == len(rows[0]):
        yield "every state's action", matched(states, rows[0], lines[np.zeros(len(states), int)])
    if 2 in widths and widths <= {1, 2}:  # A terminal state's action may be empty.
        firsts, seconds = [row[0] for row in rows], ["".join(row[1:]) for row in rows]
        if fits and _are_values(firsts, seconds):
            yield "a value and an action", matched(states, seconds)
        yield "a state and its action", matched(firsts, seconds)
    # pandas numbers the columns that have no names.
    numbered = len(rows) == len(states) + 1 and rows[0] == [*map(str, range(len(rows[0])))]
    # Under words that are not the actions' names, the columns could stand in any order.
    in_order = not is_headed or all(name.isdecimal() for name in actions if name)
    if in_order and (fits or numbered) and len(widths) == 1 and widths != {1}:
        table = np.array([[*map(parse_number, row)] for row in rows[numbered:]], float)
        if not np.isnan(table).any():
            yield "the actions' probabilities", lambda: read_policy(mdp, table)

    def refuse() -> NDArray[Any]:
        fault = "The lines are not understood" if fits else f"There are {len(rows)} lines"
        raise source.error(f"{fault} for {len(states)} states. {_REMEDY}")

    yield "", refuse


def _rows(source: Source, labels: set[str]) -> tuple[Lines, list[list[str]]]:
    """The lines and their cells, less comments."""
    lines = Lines.of(source)
    texts = list(lines)
    marks = [text.startswith(("#", "```")) and _first_word(text) not in labels for text in texts]
    lines = lines[~np.array(marks, bool)]
    texts = list(lines)
    delimiter = next((mark for mark in ";\t|," if texts and mark in texts[0]), " ")
    return lines, [_cells(text, delimiter) for text in texts]


def _is_headed(rows: list[list[str]], labels: set[str], n_states: int) -> bool:
    """Whether the first line is a header, of words that mean nothing to the model."""
    if rows[:1] == [["", "0"]]:  # As pandas heads a Series without a name.
        return True
    return len(rows) == n_states + 1 and all(
        x not in labels and parse_number(x) is None for x in rows[0]
    )


def _first_word(text: str) -> str:
    return re.split(r"[\s,;|]", text, maxsplit=1)[0]


def _cells(text: str, delimiter: str) -> list[str]:
    is_plain = delimiter == " " and '"' not in text
    cells = text.split() if is_plain else split_line(text.rstrip(delimiter), delimiter)
    return [*map(as_text, cells)] or [""]


def _are_values(firsts: list[str], seconds: list[str]) -> bool:
    """Whether the first fields are written as CS747 writes values, and not as states are."""
    if any(parse_number(text) is None for text in firsts):
        return False
    if any(not whole(text).lstrip("-").isdigit() for text in firsts):
        return True
    return any("." in text for text in firsts) and not any("." in text for text in seconds)
