"""Decide which column of a table plays which role."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Table
from gpi_lab.model.wording import listed, quoted
from gpi_lab.runtime.alerts import warn

Roles = dict[str, int]

_ROLES = (*headers.ROLES, "rate", "duration")
_ENDS = ("state", "next_state")
# What a log holds beside its steps. Any other column might be the probabilities, misspelt.
_BOOKKEEPING = re.compile(
    r"(episode|ep|trajectory|traj|run|trial|step|timestep|t|time|timestamp|date|index|idx|row|"
    r"truncated|truncations|timeouts?|info|seed|notes?|comments?|unnamed|)(id|no|number|\d+)?"
)
_MEANT_TO_COUNT = re.compile(
    r"termin|discount|gamma|absorbing|"
    r"^(is|episode|game)*(final|last|end|ends|ended|finished|over|done|goal)(state|ofepisode)?$"
)


def named_roles(columns: Any) -> dict[str, Any]:
    """The option `columns`, as a header for each role. It may be text: `state=von,action=wahl`."""
    if isinstance(columns, str):
        parts = [part.partition("=") for part in re.split(r",(?=\s*\w+=)", columns)]
        columns = {role.strip(): name for role, _, name in parts}
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must map roles to headers, but is {quoted(columns)}.")
    for role in columns or ():
        if role not in _ROLES:
            raise ValueError(
                f"columns takes the roles {', '.join(_ROLES)}, not {quoted(role)}. "
                f"{naming_advice('state')}"
            )
    return dict(columns or {})


def naming_advice(role: str, name: Any = "NAME") -> str:
    """How to say which column plays a role."""
    flag = f"{role}={name}" if str(name).isidentifier() else quoted(f"{role}={name}")
    return f"Name the column, as with columns={{{role!r}: {quoted(name)}}} (--columns {flag})."


def find_roles(table: Table, named: Mapping[str, Any]) -> Roles:
    """The position of each role's column: the one that the user named, or else by its header."""
    roles: Roles = {}
    for role, name in named.items():
        position = headers.position_of(name, table.header)
        if position is None or position in roles.values():
            raise InvalidModelError(
                f"{table.place}: There is no one column {quoted(name)} for {role} among "
                f"{listed(table.header)}."
            )
        roles[role] = position
    return roles | {role: positions[0] for role, positions in _rivals(table, roles).items()}


def settled(table: Table, roles: Roles, named: Mapping[str, Any]) -> Roles:
    """The roles, after a look at the columns whose names stand for the same one."""
    rivals = _rivals(table, {role: roles[role] for role in named})
    for role, positions in rivals.items():
        _refuse_twins(table, role, positions)
    doubtful = {
        role: positions
        for role, positions in rivals.items()
        if len(positions) > 1 and role not in ("reward", "cost")
    }
    ends = {role: rivals.get(role, [roles[role]]) for role in _ENDS if role in roles}
    is_standard = {role: _is_standard(table, role, at) for role, at in roles.items()}
    if len(ends) == 2 and doubtful.keys() & ends and not all(map(is_standard.get, ends)):
        best = _most_alike(table, *ends.values())
        roles = roles | dict(zip(ends, best[0], strict=True))
        if len(best) == 1:
            doubtful = {role: doubtful[role] for role in doubtful.keys() - ends}
    for role, positions in doubtful.items():
        if not _is_standard(table, role, roles[role]):
            other = table.header[next(at for at in positions if at != roles[role])]
            warn(
                f"{table.place}: {quoted(table.header[roles[role]])} was taken for the {role}, and "
                f"{quoted(other)} is ignored. {naming_advice(role, other)}",
                ModelWarning,
            )
    return roles


def _rivals(table: Table, taken: Roles) -> dict[str, list[int]]:
    """The columns that could play each role that is not taken, best first."""
    return {
        role: free
        for role, positions in headers.candidates(table.header).items()
        if role not in taken and (free := [at for at in positions if at not in taken.values()])
    }


def require_roles(table: Table, roles: Roles, needed: Sequence[str]) -> None:
    """Refuse a table that lacks one of these columns."""
    if missing := [role for role in needed if role not in roles]:
        raise InvalidModelError(
            f"{table.place}: There is no column for {' or '.join(missing)} among "
            f"{listed(table.header)}. A transition table has the columns "
            f"{', '.join(headers.STANDARD)}. {naming_advice(missing[0])}"
        )


def is_bookkeeping(name: Any) -> bool:
    """Whether this is the header of something like a log's episode numbers, or a frame's index."""
    return bool(_BOOKKEEPING.fullmatch(headers.simplified(name)))


def warn_of_ignored(table: Table, unused: Sequence[int]) -> None:
    """Other unknown columns are notes, but some look as if they were meant to count."""
    for name in (table.header[position] for position in unused):
        if _MEANT_TO_COUNT.search(headers.simplified(name)) and not headers.roles_in([name]):
            warn(
                f"{table.place}: The column {quoted(name)} is ignored. The discount is an "
                "option, and outcomes that end the episode are marked in a column `terminated`.",
                ModelWarning,
            )


def _is_standard(table: Table, role: str, position: int) -> bool:
    return headers.simplified(table.header[position]) == headers.simplified(role)


def _refuse_twins(table: Table, role: str, positions: list[int]) -> None:
    # Rewards in different units, such as `cost (h)` and `cost ($)`, are several rewards.
    spell: Any = str.casefold if role in ("reward", "cost") else headers.simplified
    first, *others = (spell(str(table.header[position]).strip()) for position in positions)
    if first in others:
        twin = positions[1 + others.index(first)]
        raise InvalidModelError(
            f"{table.place}: Columns {positions[0] + 1} and {twin + 1} are both headed "
            f"{table.header[twin]!r}. Remove or rename one."
        )


def _most_alike(table: Table, sources: list[int], targets: list[int]) -> list[tuple[int, int]]:
    """The pairs of columns that share labels, most first. Notes share none with real states."""
    cells = table.read([*sources, *targets])
    labels = {at: set(map(str, cells.labels(at)[0].tolist())) for at in cells.columns}

    def unlikeness(pair: tuple[int, int]) -> tuple[int, int]:
        ours, theirs = (labels[at] for at in pair)
        return -len(ours & theirs), len(ours ^ theirs)

    pairs = list(product(sources, targets))
    return sorted((pair for pair in pairs if unlikeness(pair)[0]), key=unlikeness) or pairs
