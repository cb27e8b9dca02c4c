"""The columns of a transition table, and the names that people give them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.wording import listed, quoted
from gpi_lab.runtime.alerts import warn

STANDARD = ("state", "action", "next_state", "probability", "reward")

# Where a table has several names for one column, the earliest here is used.
_NAMES = {
    "state": "state idstatefrom fromstate statefrom currentstate source from s",
    "action": "action idaction a",
    "next_state": (
        "nextstate idstateto tostate stateto statenext newstate successor destination target "
        "next to state' s' sprime snext"
    ),
    "probability": "probability probabilities transitionprobability prob p",
    "count": "count counts",
    "reward": "reward rewards r",
    "cost": "cost costs",
    "terminated": "terminated isterminated terminal isterminal done",
    "outcome": "idoutcome",
}
_MEANINGS = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}


def simplified(name: Any) -> str:
    """A header without its letter case, spaces, punctuation or note in brackets."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("’", "'")
    # A note such as "(%)" changes what the numbers mean, so it makes the name unknown.
    return re.sub(r"(?<=.)[(\[][^%]*[)\]]\s*$|[^\w'%]|_", "", text)


def roles_in(header: Sequence[Any]) -> set[str]:
    """The roles that these names stand for."""
    return {_MEANINGS[name][0] for name in map(simplified, header) if name in _MEANINGS}


def missing_from(roles: set[str]) -> list[str]:
    """The columns that a table with these roles lacks."""
    stand_ins = {"probability": "count", "reward": "cost"}
    return [role for role in STANDARD if not roles & {role, stand_ins.get(role)}]


def is_craam(header: Sequence[Any]) -> bool:
    """Whether these are CRAAM's headers, under which a state without rows is terminal."""
    return "idstatefrom" in map(simplified, header)


def find_columns(header: Sequence[Any], place: str) -> dict[str, int]:
    """The position of each role's column."""
    columns: dict[str, int] = {}
    names = [simplified(name) for name in header]
    known = sorted(
        (_MEANINGS[name][::-1], at) for at, name in enumerate(names) if name in _MEANINGS
    )
    for (_, role), position in known:
        if role in columns and names[columns[role]] == names[position]:
            raise InvalidModelError(
                f"{place}: Columns {columns[role] + 1} and {position + 1} are both headed "
                f"{header[position]!r}. Remove or rename one."
            )
        columns.setdefault(role, position)
    if missing := missing_from(set(columns)):
        raise InvalidModelError(
            f"{place}: There is no column for {' or '.join(missing)} among {listed(header)}. "
            f"A transition table has the columns {', '.join(STANDARD)}."
        )
    if "reward" in columns and "cost" in columns:
        raise InvalidModelError(
            f"{place}: There is both a reward and a cost column. Combine them into one, or rename "
            "the one that should not count."
        )
    for position, name in enumerate(names):
        # Other unknown columns are notes, but these look as if they were meant to count.
        if name not in _MEANINGS and re.search("termin|discount|gamma", name):
            warn(
                f"{place}: The column {quoted(header[position])} is ignored. The discount is an "
                "option, and outcomes that end the episode are marked in a column `terminated`.",
                ModelWarning,
            )
    if "probability" in columns:
        columns.pop("count", None)
    return columns
