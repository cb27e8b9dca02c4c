"""Tell a table of transitions from a wide one and from a log, and read each as the first kind."""

from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.tables import wide
from gpi_lab.model.tables.cells import Cells, Table
from gpi_lab.model.tables.rewards import Offer, named_rewards, offered_rewards
from gpi_lab.model.tables.roles import (
    Roles,
    find_roles,
    is_bookkeeping,
    naming_advice,
    require_roles,
    settled,
    warn_of_ignored,
)
from gpi_lab.model.wording import listed, quoted

LAYOUTS = ("long", "wide", "log")
_WEIGHTS = ("probability", "count")


class Long(NamedTuple):
    """A row for each transition. With neither probabilities nor counts, each was observed once."""

    cells: Cells
    roles: Roles
    offer: Offer


def read_long(
    table: Table,
    named: dict[str, Any],
    layout: str | None,
    rewards: Any,
    duration: int | None = None,
) -> Long:
    """Read the columns that count. `rewards` chooses among those of rewards."""
    if layout not in (None, *LAYOUTS):
        raise InvalidModelError(f"A table's layout is {listed(LAYOUTS)}, not {quoted(layout)}.")
    roles = find_roles(table, named)
    rewards = named_rewards(named) if rewards is None else rewards
    require_roles(table, roles, ["state", "action"])
    is_whole = "next_state" in roles and roles.keys() & _WEIGHTS
    if layout == "wide" or (layout is None and not is_whole):
        states = _headed_states(table, roles, named)
        # A log's column `r` is not that of a state r, unless other states have columns too.
        if any(at not in roles.values() or layout == "wide" for at in states):
            if duration is not None:
                raise InvalidModelError(
                    f"{table.place}: With durations, a table needs a row for each transition."
                )
            return _read_wide(table, roles, states, rewards)
        if layout == "wide":
            raise InvalidModelError(
                f"{table.place}: No column is headed by a state, among {listed(table.header)}."
            )
    require_roles(table, roles, ["next_state"])
    roles = settled(table, roles, named)
    if layout == "log" or ("count" in named and "probability" not in named):
        roles = {role: at for role, at in roles.items() if role != "probability"}
    elif layout == "long" and not is_whole:
        require_roles(table, roles, ["probability"])

    taken = {role: at for role, at in roles.items() if role not in ("reward", "cost")}
    free = [at for at in range(len(table.header)) if at not in (*taken.values(), duration)]
    offer = offered_rewards(table, roles, free, rewards)
    unused = [at for at in free if at not in offer.positions.values()]
    if layout is None and not is_whole:
        _refuse_doubtful_log(table, unused)
    warn_of_ignored(table, unused)
    labels = [at for role, at in taken.items() if role not in _WEIGHTS]
    weights = [at for role, at in taken.items() if role in _WEIGHTS]
    weights += [] if duration is None else [duration]
    return Long(table.read(labels, [*weights, *offer.positions.values()]), taken, offer)


def _refuse_doubtful_log(table: Table, unused: list[int]) -> None:
    unknown = [table.header[at] for at in unused if not is_bookkeeping(table.header[at])]
    unknown = unknown or [table.header[at] for at in unused if _holds_fractions(table, at)]
    if unknown:
        raise InvalidModelError(
            f"{table.place}: There is no column for probability among {listed(table.header)}. "
            f"{naming_advice('probability', unknown[0])} If each row is one observed step, give "
            "layout='log' (--layout log). For rates of continuous time, the role is 'rate'."
        )


def _holds_fractions(table: Table, position: int) -> bool:
    """Whether a column such as `T`, which could be a log's time, looks like probabilities."""
    try:
        numbers = table.read([], [position]).numbers(position, "probability")
    except InvalidModelError:
        return False
    return bool(numbers.min() >= 0 and numbers.max() <= 1 and (numbers % 1).any())


def _headed_states(table: Table, roles: Roles, named: dict[str, Any]) -> dict[int, Any]:
    fixed = {roles[role] for role in ("state", "action", *named)}
    free = [at for at in range(len(table.header)) if at not in fixed]
    if all(at in roles.values() for at in free) and "next_state" in roles:
        return {}
    names, _ = table.read([roles["state"]]).labels(roles["state"])
    return wide.headed_labels(table.header, free, names.tolist())


def _read_wide(table: Table, roles: Roles, states: dict[int, Any], rewards: Any) -> Long:
    taken: Roles = {role: roles[role] for role in ("state", "action", "outcome") if role in roles}
    free = [at for at in range(len(table.header)) if at not in states and at not in taken.values()]
    offer = offered_rewards(table, roles, free, rewards)
    others = [at for at in free if at not in offer.positions.values() and str(table.header[at])]
    # A column `done` is a state's if the probabilities need it, and else holds flags.
    flags = [roles["terminated"]] if roles.get("terminated") in others else []
    numbers = [*states, *(at for at in others if at not in flags), *offer.positions.values()]
    cells = table.read([*taken.values(), *flags], numbers)
    doubtful = [at for at in others if not is_bookkeeping(table.header[at])]
    cells, used = wide.lengthened(cells, table.header, states, doubtful or others)
    if flags and flags[0] not in used:
        taken["terminated"] = flags[0]
    warn_of_ignored(table, [at for at in others if at not in used])
    taken |= {"next_state": wide.TARGETS, "probability": wide.PROBABILITIES}
    return Long(cells, taken, offer)


def choose_outcome(long: Long, outcome: Any) -> Cells:
    """Keep one of the models that an `idoutcome` column stacks."""
    cells = long.cells
    if "outcome" not in long.roles:
        if outcome is not None:
            raise InvalidModelError("The table has no idoutcome column, so leave out outcome.")
        return cells
    names, (codes,) = cells.labels(long.roles["outcome"])
    cells.require(codes >= 0, "idoutcome")
    texts = [str(name) for name in names.tolist()]
    if outcome is None and len(names) == 1:
        return cells
    if str(outcome) not in texts:
        fault = "Choose" if outcome is None else f"None is {quoted(outcome)}; choose"
        raise InvalidModelError(
            f"The idoutcome column holds {len(names)} models: {listed(names.tolist())}. "
            f"{fault} one, as with outcome={names.item(0)!r} (--outcome {texts[0]})."
        )
    return cells.pick(np.flatnonzero(codes == texts.index(str(outcome))))
