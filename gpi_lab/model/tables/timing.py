"""The columns of a table in real time: rates or durations, and rewards per unit of time."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.model.build.drafts import Draft, Transitions, first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Floats
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Cells, Table
from gpi_lab.model.tables.rewards import SEVERAL_REWARDS, Earned, kind_of_reward
from gpi_lab.model.tables.roles import find_roles
from gpi_lab.model.tables.wide import as_text
from gpi_lab.model.timing import Timing
from gpi_lab.model.wording import listed, quoted

_NAMES = {
    "rate": ("rate", "rates", "transitionrate", "intensity"),
    "duration": ("duration", "durations", "sojourntime", "holdingtime"),
}
_PER_TIME = re.compile(
    r"(?i)rates?(?![a-z])|(per[\W_]*|/\s*)(unit[\W_]*(of[\W_]*)?)?"
    r"(time|s|sec|second|min|minute|h|hr|hour|day|week|month|year)(?![a-z])"
)


class TimeColumns(NamedTuple):
    """The position of a table's rates or of its durations, if it has either."""

    rate: int | None = None
    duration: int | None = None
    # The columns that add up to the reward, if the user chose none and one is per unit of time.
    summed: tuple[int, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def are_found(self) -> bool:
        return self.rate is not None or self.duration is not None


def names_rates(header: list[str]) -> bool:
    return any(headers.simplified(name) in _NAMES["rate"] for name in header)


def find_time_columns(
    table: Table, named: dict[str, Any], layout: str | None, *, timed: bool, chosen: Any
) -> TimeColumns:
    """Take these roles out of `named`. Durations count only if `timed`, or if they are named.

    `chosen` is the user's choice of rewards, if they made one.
    """
    given = find_roles(table, {role: named.pop(role) for role in _NAMES if role in named})
    # The rewards that are named may be those of a second table.
    roles = find_roles(table, {role: named[role] for role in named.keys() - {"reward", "cost"}})
    names = [headers.simplified(name) for name in table.header]
    taken = {*roles.values(), headers.position_of(chosen, table.header) if chosen else None}
    free = [at for at in range(len(names)) if at not in taken]
    rate, duration = (
        given.get(role, next((at for at in free if names[at] in _NAMES[role]), None))
        for role in _NAMES
    )
    has_weights = bool(roles.keys() & {"probability", "count"}) or layout == "log"
    if "rate" in given or (rate is not None and not has_weights and "next_state" in roles):
        found = TimeColumns(rate=rate)
    elif duration is None:
        return TimeColumns()
    elif timed or "duration" in given:
        found = TimeColumns(duration=duration)
    else:
        remark = (
            f"The column {quoted(table.header[duration])} is ignored, so each action counts as one "
            "step. To count real time, give discount_rate (--discount-rate), which may be 0."
        )
        return TimeColumns(remarks=(remark,))
    return found if chosen is not None else found._replace(summed=_summed(table, roles))


def _summed(table: Table, roles: dict[str, int]) -> tuple[int, ...]:
    columns = [at for at, name in enumerate(table.header) if kind_of_reward(name)]
    running = [at for at in columns if _PER_TIME.search(str(table.header[at]))]
    lumps = [at for at in columns if at not in running]
    lumps = [at for at in lumps if at in roles.values()] or lumps
    if running and max(len(running), len(lumps)) > 1:
        names = [table.header[at] for at in columns]
        raise InvalidModelError(
            f"{table.place}: {SEVERAL_REWARDS} {listed(names)}. Choose one with rewards= "
            "(--rewards), or keep one column per event and one per unit of time."
        )
    return (*lumps, *running) if running else ()


def add_time(
    draft: Draft,
    columns: TimeColumns,
    header: Sequence[Any],
    cells: Cells,
    transitions: Transitions,
    earned: Earned,
) -> None:
    """Give the draft its timing. Its rewards were read as if all were per event."""
    n_pairs, chosen = len(draft.rewards), earned.chosen
    lumps, running = draft.rewards, np.zeros(n_pairs)
    parts = [(chosen, 1.0, earned.rewards)] if chosen and _PER_TIME.search(chosen) else []
    if columns.summed:
        kinds = [kind_of_reward(header[at]) for at in columns.summed]
        draft.options["sense"] = "max" if "reward" in kinds else "min"
        parts = [
            (
                as_text(header[at]),
                -1.0 if kind == "cost" and "reward" in kinds else 1.0,
                cells.numbers(at, "reward"),
            )
            for at, kind in zip(columns.summed, kinds, strict=True)
        ]
    if parts:
        lumps = np.zeros(n_pairs)
    for name, sign, numbers in parts:
        if _PER_TIME.search(name):
            running += sign * _for_each_pair(name, numbers, transitions, n_pairs)
        else:
            lumps += sign * transitions.expectation(numbers, n_pairs)

    times: Any = 1.0
    if columns.duration is None:
        draft.rewards = lumps + running
        if not parts and chosen and _never_varies(earned.rewards, transitions, n_pairs):
            draft.remarks.append(
                f"The column {quoted(chosen)} is earned at each event, though it is the same for "
                "all events of a state and action. If it is per unit of time, end its header in "
                "'_rate'."
            )
    else:
        each = cells.numbers(columns.duration, "duration")
        if (row := first_true(each < 0)) is not None:
            raise InvalidModelError(f"{cells.where(row)}: A duration is negative: {each[row]:g}.")
        times = transitions.expectation(each, n_pairs)
        if (each != times[transitions.pairs]).any():
            draft.remarks.append(
                "Durations differ among the rows of a state and action, and their mean is used. "
                "That is exact without a discount, but not with one."
            )
        draft.rewards, draft.timing = lumps, Timing(None, times, running if running.any() else None)
    for name, numbers in earned.named.items():
        if _PER_TIME.search(name):
            draft.named_rewards[name] = times * _for_each_pair(name, numbers, transitions, n_pairs)


def _for_each_pair(name: str, numbers: Any, transitions: Transitions, n_pairs: int) -> Floats:
    found = np.zeros(n_pairs)
    found[transitions.pairs[::-1]] = numbers[::-1]
    if (row := first_true(numbers != found[transitions.pairs])) is not None:
        raise InvalidModelError(
            f"{transitions.where(row)}: {quoted(name)} is per unit of time, so it must be the same "
            f"on all rows of a state and action, but it is {found[transitions.pairs[row]]:g} and "
            f"{numbers[row]:g}. Correct it, or rename the column if it is per event."
        )
    return found


def _never_varies(numbers: Any, transitions: Transitions, n_pairs: int) -> bool:
    """Whether the rewards look like a rate that was repeated on each row."""
    pairs, found = transitions.pairs, np.zeros(n_pairs)
    found[pairs] = numbers
    has_several = np.bincount(pairs, minlength=n_pairs) > 1
    return bool((found[pairs] == numbers).all() and found[has_several].any())
