"""Find a table's rewards: in one of several columns, or in a second table."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import first_true, number_integers
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import Floats
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Cells, Table
from gpi_lab.model.tables.roles import (
    Roles,
    find_roles,
    is_bookkeeping,
    naming_advice,
    require_roles,
    settled,
)
from gpi_lab.model.tables.wide import as_text, headed_labels
from gpi_lab.model.wording import listed, quoted
from gpi_lab.runtime.alerts import warn

NO_REWARDS = "There is no column for reward"
SEVERAL_REWARDS = "The reward structures are"

_KEYS = ("state", "action", "next_state")
_WORD = re.compile(r"(?:^|[\W_]|(?<=[a-z])(?=[RC]))(?i:(reward|cost)s?)(?![a-z])")


class Offer(NamedTuple):
    """A table's columns of rewards by name, and the one that counts, if any does."""

    positions: dict[str, int]
    chosen: str | None
    is_cost: bool


class Earned(NamedTuple):
    """What each row of a transition table earns."""

    rewards: Floats | None
    named: dict[str, Floats]
    is_cost: bool
    remarks: list[str]
    # The header of the column that `rewards` came from.
    chosen: str | None = None


def kind_of_reward(name: Any) -> str | None:
    """Whether a header speaks of a "reward" or of a "cost", if of either."""
    if word := _WORD.search(str(name)):
        return word[1].casefold()
    return next(iter(headers.roles_in([name]) & {"reward", "cost"}), None)


def names_costs(name: str) -> bool:
    """Whether a column, a sheet or an array of this name holds costs, as `fuel_cost` does."""
    word = _WORD.search(name)
    return bool(word and word[1].casefold() == "cost")


def named_rewards(named: dict[str, Any]) -> Any:
    """The column of rewards or costs that the option `columns` names, if it names one."""
    return named.get("reward", named.get("cost"))


def offered_rewards(
    table: Table, roles: Roles, free: Sequence[int], choice: Any, *, is_second: bool = False
) -> Offer:
    """The reward columns among the `free` ones. `choice` is a name, a number, None or False."""
    usual = [
        at
        for at in free
        if at in (roles.get("reward"), roles.get("cost"))
        or headers.roles_in([table.header[at]]) & {"reward", "cost"}
    ]
    positions = [at for at in free if at in usual or _WORD.search(str(table.header[at]))]
    names = [as_text(table.header[at]) for at in positions]
    if choice is None:
        position: int | None = _default(table, roles, usual, names, is_second)
    elif choice is False:
        position = None
    else:
        position = headers.position_of(choice, table.header)
        if position is None and type(choice) is int and 1 <= choice <= len(positions):
            position = positions[choice - 1]
        if position is None or position not in free:
            raise InvalidModelError(
                f"{table.place}: There is no column of rewards {quoted(choice)} among "
                f"{listed(table.header)}, nor a file of that name."
            )
    offered = dict(zip(names, positions, strict=True))
    if position is None:
        return Offer(offered, None, False)
    chosen = as_text(table.header[position])
    is_cost = position == roles.get("cost") or names_costs(chosen)
    is_cost &= position != roles.get("reward")
    return Offer(offered | {chosen: position}, chosen, is_cost)


def _default(
    table: Table, roles: Roles, usual: list[int], names: list[str], is_second: bool
) -> int:
    best = [roles[role] for role in ("reward", "cost") if roles.get(role) in usual]
    stems = [headers.simplified(table.header[at]) for at in usual]
    if len(best) == 1 and stems.count(headers.simplified(table.header[best[0]])) == 1:
        return best[0]
    if is_second:
        example = (names or [table.header[-1]])[0]
        raise InvalidModelError(
            f"{table.place}: It is not clear which of {listed(table.header)} holds the rewards. "
            f"{naming_advice('reward', example)}"
        )
    if not names:
        raise InvalidModelError(
            f"{table.place}: {NO_REWARDS} among {listed(table.header)}. Name the column, or the "
            "table that holds the rewards, with rewards= (--rewards). To count the steps instead, "
            "give steps=True (--steps)."
        )
    both = "There is both a reward and a cost column. " if len(best) > 1 else ""
    flag = names[0] if names[0].isidentifier() else quoted(names[0])
    raise InvalidModelError(
        f"{table.place}: {both}{SEVERAL_REWARDS} {listed(names)}. Choose one, as with "
        f"rewards={quoted(names[0])} (--rewards {flag})."
    )


def earned_in(cells: Cells, offer: Offer) -> Earned:
    """Read the columns. Each is kept by name, unless the only one is the model's own."""
    named, remarks = {}, []
    for name, position in offer.positions.items():
        try:
            named[name] = cells.numbers(position, "cost" if offer.is_cost else "reward")
        except InvalidModelError as error:
            if name == offer.chosen:
                raise
            remarks.append(f"The rewards {quoted(name)} are left out. {error}")
    rewards = None if offer.chosen is None else named[offer.chosen]
    named = {} if [*named] == [offer.chosen] else named
    return Earned(rewards, named, offer.is_cost, remarks, offer.chosen)


def looked_up(table: Table, named: dict[str, Any], rows: dict[str, Labels]) -> Earned:
    """What each of the `rows` earns by a second table, of states, of pairs or of transitions."""
    named = {
        role: name
        for role, name in named.items()
        if headers.position_of(name, table.header) is not None
    }
    roles = find_roles(table, named)
    if "state" not in roles and table.header and not as_text(table.header[0]):
        roles["state"] = 0  # pandas leaves the header of an index empty.
    require_roles(table, roles, ["state"])
    if not roles.keys() & {"reward", "cost"}:
        rest = [at for at in range(len(table.header)) if at != roles["state"]]
        actions = headed_labels(table.header, rest, rows["action"].names.tolist())
        if len(actions) > (roles.get("action") in actions) or len(rest) == len(actions) > 0:
            return _by_action(table, roles["state"], actions, rows)
    roles = settled(table, roles, named)
    keys = {role: roles[role] for role in _KEYS if role in roles}
    free = [at for at in range(len(table.header)) if at not in keys.values()]
    offer = offered_rewards(table, roles, free, named_rewards(named), is_second=True)
    _check_unused(table, keys, [at for at in free if at not in offer.positions.values()])
    cells = table.read(list(keys.values()), list(offer.positions.values()))
    theirs = [_codes(cells, position, role, rows[role]) for role, position in keys.items()]
    found, remarks = _join(table, cells, theirs, {role: rows[role] for role in keys})
    earned = earned_in(cells, offer)
    assert earned.rewards is not None
    spread = {name: np.append(column, 0.0)[found] for name, column in earned.named.items()}
    rewards = np.append(earned.rewards, 0.0)[found]
    return Earned(rewards, spread, offer.is_cost, earned.remarks + remarks, offer.chosen)


def _check_unused(table: Table, keys: dict[str, int], unused: list[int]) -> None:
    """A key under an unknown header would spread one action's reward over all of its state's."""
    unknown = [table.header[at] for at in unused if not is_bookkeeping(table.header[at])]
    if unknown and "action" not in keys:
        require_roles(table, keys, ["action"])
    for name in unknown:
        roles = headers.roles_in([name])
        if "terminated" in roles:
            remedy = "Outcomes that end the episode are marked in the table of transitions."
        elif not roles and "next_state" not in keys:
            remedy = "If it holds the next states, head it next_state. If not, head it notes."
        else:
            continue
        warn(f"{table.place}: The column {quoted(name)} is ignored. {remedy}", ModelWarning)


def _by_action(
    table: Table, state: int, actions: dict[int, Any], rows: dict[str, Labels]
) -> Earned:
    """Read a table with a row for each state and a column for each action."""
    names = rows["action"].names.tolist()
    if missing := set(names) - set(actions.values()):
        raise InvalidModelError(
            f"{table.place}: There is no column for the action {quoted(min(missing, key=str))} "
            f"among {listed(table.header)}. Add it."
        )
    cells = table.read([state], list(actions))
    states = _codes(cells, state, "state", rows["state"])
    found, remarks = _join(table, cells, [states], {"state": rows["state"]})
    rewards = np.zeros(len(found))
    for position, action in actions.items():
        # A cell may be empty where the state lacks the action.
        own = (rows["action"].codes == names.index(action)) & (found >= 0)
        rewards[own] = cells.pick(found[own]).numbers(position, "reward")
    return Earned(rewards, {}, False, remarks)


def _codes(cells: Cells, position: int, role: str, ours: Labels) -> NDArray[Any]:
    """A column of the second table, in the codes of the first."""
    names, (codes,) = cells.labels(position)
    cells.require(codes >= 0, role)
    own = ours.names.tolist()
    # One table's labels may be text where the other's are all integers.
    known = {as_text(name): code for code, name in enumerate(own)}
    known |= {name: code for code, name in enumerate(own)}
    moved = np.array([known.get(name, known.get(as_text(name), -1)) for name in names.tolist()])
    if (row := first_true(moved[codes] < 0)) is not None:
        raise InvalidModelError(
            f"{cells.where(row)}: The {role} {quoted(names.item(codes[row]))} is not in the table "
            f"of transitions, which has {listed(own)}. Spell it alike in both."
        )
    return moved[codes]


def _join(
    table: Table, cells: Cells, theirs: list[NDArray[Any]], rows: dict[str, Labels]
) -> tuple[NDArray[Any], list[str]]:
    """For each of `rows`, the second table's row with the same keys, or -1. Also what to remark."""
    count = len(rows["state"])
    keys = [np.zeros(count, np.int64), np.zeros(len(cells), np.int64)]
    for labels, codes in zip(rows.values(), theirs, strict=True):
        assert labels.codes is not None
        width = len(labels.names) + 1  # An empty cell's code is -1.
        both = [keys[0] * width + labels.codes + 1, keys[1] * width + codes + 1]
        distinct, keys = number_integers(both)
    what = ", ".join(rows)
    places = np.full(len(distinct), -1)
    places[keys[1][::-1]] = np.arange(len(cells))[::-1]
    if (row := first_true(places[keys[1]] != np.arange(len(cells)))) is not None:
        raise InvalidModelError(f"{cells.where(row)}: This {what} has a reward already. Keep one.")
    used = np.zeros(len(distinct), bool)
    used[keys[0]] = True
    remarks = []
    idle = np.flatnonzero(~used[keys[1]])
    if idle.size:
        remarks.append(
            f"{cells.where(int(idle[0]))}: No transition has this {what}, so this reward is never "
            f"earned ({idle.size} of {len(cells)} rows are such)."
        )
    found = places[keys[0]]
    if (row := first_true(found < 0)) is not None:
        first = ", ".join(f"{role} {quoted(labels[row])}" for role, labels in rows.items())
        remarks.append(
            f"{table.place}: There is no reward for {first}, so it earns 0 "
            f"({len(np.unique(keys[0][found < 0]))} of {used.sum()} have none)."
        )
    return found, remarks
