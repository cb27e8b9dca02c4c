"""Build a model from a transition table: tuples, a frame, or the columns of a file."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Draft, Model, Transitions, Where, first_true, number_pairs
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.labels import Labels, coded_labels, name_array, state_labels_from
from gpi_lab.model.tables import headers
from gpi_lab.model.tables.cells import Cells, Table
from gpi_lab.model.tables.columns import read_flags
from gpi_lab.model.tables.frames import frame_of, reward_frame_of
from gpi_lab.model.tables.rewards import Earned, earned_in, looked_up, named_rewards
from gpi_lab.model.tables.roles import Roles, named_roles, naming_advice
from gpi_lab.model.tables.shapes import choose_outcome, read_long
from gpi_lab.model.tables.timing import add_time, find_time_columns
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn

# Larger tables come from programs, which do not misspell.
_TYPED_BY_HAND = 50_000
# A probability agrees with its frequency among n if it is within both this, and this over √n.
# The second keeps the gap far inside the confidence sets, which are centred on the probabilities.
_ROUNDED, _OF_SAMPLING_ERROR = 0.005, 0.1
_OF_THE_TABLE = ("columns", "layout", "outcome", "rewards", "state_labels", "action_labels")


def from_table(
    make: Callable[..., Model], rows: Any, *, timed: bool = False, **options: Any
) -> Model:
    """See `MDP.from_table` and, with `timed`, `TimedMDP.from_table`."""
    for option, column in ("ending", "terminated"), ("counts", "count"):
        if options.get(option) is not None:
            raise TypeError(f"A table gives the {option} as a `{column}` column, not as an option.")
    choices = {name: options.pop(name, None) for name in _OF_THE_TABLE}
    table = frame_of(rows, with_rewards=choices["rewards"] is None, with_rates=timed)
    if not isinstance(choices["rewards"], str | int | None):
        choices["reward_table"] = reward_frame_of(choices.pop("rewards"))
    draft = draft_of(table, timed=timed, **choices)
    model = draft.build(make, **options)
    for remark in draft.remarks:
        warn(remark, ModelWarning)
    return model


def draft_of(
    table: Table,
    *,
    columns: Any = None,
    layout: str | None = None,
    outcome: Any = None,
    rewards: Any = None,
    reward_table: Table | None = None,
    state_labels: Any = None,
    action_labels: Any = None,
    timed: bool = False,
) -> Draft:
    """Read a table of any shape. The labels, if given, order its own or name its numbers."""
    named = named_roles(columns)
    chosen = named_rewards(named) if rewards is None else rewards
    chosen = chosen if reward_table is None else False
    time = find_time_columns(table, named, layout, timed=timed, chosen=chosen)
    if time.rate is not None:
        named["probability"] = table.header[time.rate]
    if reward_table is None:
        long = read_long(table, named, layout, False if time.summed else rewards, time.duration)
    else:
        own = {role: name for role, name in named.items() if role not in ("reward", "cost")}
        long = read_long(table, own, layout, False, time.duration)
    cells, roles = choose_outcome(long, outcome), long.roles
    names, (sources, targets) = cells.labels(roles["state"], roles["next_state"])
    cells.require(sources >= 0, "state")
    action_names, (actions,) = cells.labels(roles["action"])
    rows = {
        "state": Labels(names, sources),
        "action": Labels(action_names, actions),
        "next_state": Labels(names, targets),
    }
    weights = _weights(cells, roles) if time.rate is None else cells.numbers(time.rate, "rate")
    earned = earned_in(cells, long.offer)
    if reward_table is not None:
        second = looked_up(reward_table, named, rows)
        earned = second._replace(
            named=earned.named | second.named, remarks=earned.remarks + second.remarks
        )
    sort_actions = action_names.dtype != object
    if state_labels is not None:
        given = list(state_labels)
        labels = state_labels_from(given, len(given))
        moved = np.append(_positions(names, labels, "state"), -1)
        names, sources, targets = labels.names, moved[sources], moved[targets]
    if action_labels is not None:
        labels = coded_labels("action_labels", action_labels)
        action_names = np.asarray(labels)[_positions(action_names, labels, "action")]

    ends = None
    if "terminated" in roles:
        ends = read_flags(cells.columns[roles["terminated"]], cells.where)
    cells.require(targets >= 0 if ends is None else ends | (targets >= 0), "next_state")
    # A row without an action, which ends the episode, declares a terminal state and its value.
    acts = actions >= 0
    cells.require(acts if ends is None else acts | ends, "action")
    is_declaration = ~acts if earned.rewards is None else ~acts & (earned.rewards == 0)
    declared = sources[is_declaration]
    if (valued := ~acts & ~is_declaration).any():
        _require_only_row(cells, sources, valued)
        if time.rate is not None:
            raise InvalidModelError(
                f"{cells.where(int(valued.argmax()))}: Beside rates, give a terminal state its "
                "value with terminal={state: value} (--terminal-value)."
            )
        # As in the model, a pair whose action is None earns the value.
        actions = np.where(valued, len(action_names), actions)
        action_names = name_array([*action_names.tolist(), None])
    if ends is not None and declared.size:
        kept = ~is_declaration
        cells, earned = cells.pick(np.flatnonzero(kept)), _of_rows(earned, kept)
        sources, actions, targets = sources[kept], actions[kept], targets[kept]
        weights, ends = weights[kept], ends[kept]

    pairs, owners, codes = number_pairs(
        sources, actions, max(len(action_names), 1), sort_actions=sort_actions
    )
    counts = None
    if "probability" not in roles:
        counts = _totals(weights, pairs, cells.where)
        weights = _frequencies(weights, pairs, counts)
    elif "count" in roles and time.rate is None:
        counts = _counts_behind(cells, roles["count"], pairs, weights)
    transitions = Transitions(
        pairs, targets, weights, cells.where, earned.rewards, ends, are_rates=time.rate is not None
    )
    draft = transitions.draft(Labels(names), owners, Labels(action_names, codes))
    for name, column in earned.named.items():
        draft.named_rewards[name] = transitions.expectation(column, len(owners))
    if counts is not None:
        draft.options["counts"] = counts
        if "probability" not in roles and (row := first_true(counts[pairs] == 0)) is not None:
            draft.remarks.append(
                f"{cells.where(row)}: All counts of this state and action are 0, so its rows are "
                "taken as equally likely, which is a mere guess. With "
                "criteria.Robust(confidence=0.95), or --confidence 0.95, it may lead anywhere."
            )
    elif "count" in roles:
        draft.remarks.append(
            "The counts are not used, as the probabilities are not their frequencies. To estimate "
            f"from the counts instead: {naming_advice('count', table.header[roles['count']])}"
        )
    if earned.is_cost:
        draft.options["sense"] = "min"
    if time.are_found:
        add_time(draft, time, table.header, cells, transitions, earned)
    idle = np.diff(draft.state_ptr) == 0
    if not headers.is_craam(table.header) and idle.any():
        # Only where every arrival ends the episode is it certain that nothing is missing.
        idle[targets if ends is None else targets[~ends]] = False
    draft.terminal = np.union1d(declared, np.flatnonzero(idle))
    if not cells.typed:
        draft = with_slips(draft)
    draft.remarks += [*earned.remarks, *time.remarks]
    if layout is None and not roles.keys() & {"probability", "count"}:
        draft.remarks.append(
            f"There is no column for probability, so the {len(cells):,} rows were taken for "
            "observed steps, and the probabilities are their frequencies. To say so yourself, "
            "give layout='log' (--layout log)."
        )
    return draft


def with_slips(draft: Draft) -> Draft:
    """The draft, with remarks on labels that look like slips of the hand."""
    actions = draft.options["action_labels"].names
    slips = [*_lookalikes("state", draft.states.names), *_lookalikes("action", actions)]
    return replace(draft, remarks=slips + draft.remarks, hint=" ".join(slips))


def _counts_behind(
    cells: Cells, position: int, pairs: NDArray[Any], probabilities: NDArray[Any]
) -> NDArray[Any] | None:
    """Each pair's total of a column of counts, if the probabilities are their frequencies."""
    try:
        counts = cells.numbers(position, "count")
        totals = _totals(counts, pairs, cells.where)
    except InvalidModelError:
        return None
    is_tried = totals[pairs] > 0
    gaps = np.abs(_frequencies(counts, pairs, totals) - probabilities)[is_tried]
    allowed = np.minimum(_ROUNDED, _OF_SAMPLING_ERROR / np.sqrt(totals[pairs][is_tried]))
    return totals if np.isclose(gaps, 0, atol=allowed).all() else None


def _frequencies(counts: NDArray[Any], pairs: NDArray[Any], totals: NDArray[Any]) -> NDArray[Any]:
    """Each row's share of its pair's total. The rows of a pair that was never tried share alike."""
    if not totals.all():
        counts = np.where(totals[pairs] == 0, 1.0, counts)
        totals = np.bincount(pairs, counts)
    return counts / totals[pairs]


def _weights(cells: Cells, roles: Roles) -> NDArray[Any]:
    """The probabilities or the counts. A log's rows count once each."""
    for role in ("probability", "count"):
        if role in roles:
            return cells.numbers(roles[role], role)
    return np.ones(len(cells))


def _require_only_row(cells: Cells, sources: NDArray[Any], valued: NDArray[np.bool_]) -> None:
    """A row that gives a state's value must be that state's only one."""
    cells.require(~valued | (np.bincount(sources)[sources] == 1), "action")


def _of_rows(earned: Earned, kept: NDArray[np.bool_]) -> Earned:
    return earned._replace(
        rewards=None if earned.rewards is None else earned.rewards[kept],
        named={name: column[kept] for name, column in earned.named.items()},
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


def _totals(counts: NDArray[Any], pairs: NDArray[Any], where: Where) -> NDArray[Any]:
    if (row := first_true(counts < 0)) is not None:
        raise InvalidModelError(f"{where(row)}: A count must not be negative: {counts[row]:g}.")
    totals = np.bincount(pairs, counts)
    if totals.size and not totals.any():
        raise InvalidModelError(
            f"{where(0)}: All counts in the table are 0, so nothing can be estimated."
        )
    return totals


def _lookalikes(role: str, names: NDArray[Any]) -> Iterator[str]:
    """Point out the first label that differs from another only by a likely slip of the hand."""
    seen: dict[str, str] = {}
    for name in names.tolist() if len(names) <= _TYPED_BY_HAND else ():
        if isinstance(name, str) and len(name) > 1:
            outline = unicodedata.normalize("NFKC", name).casefold().strip().rstrip(".\x00")
            if seen.setdefault(outline, name) != name:
                yield (
                    f"{quoted(seen[outline])} and {quoted(name)} count as different {role}s. "
                    "If one is a slip, spell them alike."
                )
                return
