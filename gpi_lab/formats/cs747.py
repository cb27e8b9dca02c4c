"""The text format of IIT Bombay's course CS747, with keywords or in its older, dense form."""

import numpy as np

from gpi_lab.formats.fields import Lines
from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import Draft, Transitions, number_integers, number_pairs
from gpi_lab.model.checkers.conventions import check_state_count
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import Floats, Ints

_TYPES = ("continuing", "episodic")
_KEYWORDS = ("numStates", "numActions", "start", "end", "mdptype", "discount")


def read(source: Source) -> Draft:
    """Read either form."""
    lines = Lines.of(source, comment=rb"#[^\n]*")
    if lines.line(0).isdigit():
        return _read_dense(lines.fields())
    is_move = lines.starts_with("transition")
    moves, settings = lines[is_move], _settings(lines[~is_move])
    for keyword in ("numStates", "numActions"):
        if keyword not in settings:
            raise lines.error(0, f"There is no {keyword} line. Add it at the top.")
    n_states = int(settings["numStates"].indices("number of states")[0])
    n_actions = int(settings["numActions"].indices("number of actions")[0])
    form = "'transition state action next_state reward probability'"
    moves.require_width(6, 6, form)
    moves.require_field(0, "transition", form)
    ends = _states(settings.get("end"), n_states)
    check_state_count(n_states, 2 * len(moves) + len(ends), settings["numStates"].where(0))
    draft = _draft(
        n_states,
        moves.field(1).indices("state", n_states),
        moves.field(2).indices("action", n_actions),
        moves.field(3).indices("next state", n_states),
        moves.field(4).floats("reward"),
        moves.field(5).floats("probability"),
        moves,
    )
    draft.terminal = ends
    # A state that no transition mentions can only be traced to the count.
    locate, count = draft.locate, settings["numStates"].where(0)
    draft.locate = lambda error: locate(error) or (None if error.state is None else count)
    if len(starts := _states(settings.get("start"), n_states)):
        draft.options["start"] = np.bincount(starts, minlength=n_states) / len(starts)
    if "discount" in settings:
        draft.options["discount"] = settings["discount"].discount()
    else:
        draft.remarks.append("The discount, which comes last, is missing. Is the file cut short?")
    return draft


def _settings(lines: Lines) -> dict[str, Lines]:
    """The fields after each keyword."""
    settings: dict[str, Lines] = {}
    for row in range(len(lines)):
        fields = lines[row : row + 1].fields()
        keyword, values = fields.line(0), fields[1:]
        if keyword in _TYPES:  # Some years leave out the keyword.
            keyword, values = "mdptype", fields
        if keyword not in _KEYWORDS or keyword in settings:
            raise lines.unexpected(row, f"a transition, or one each of {', '.join(_KEYWORDS)}")
        if keyword not in ("start", "end") and len(values) != 1:
            raise lines.unexpected(row, f"one value after {keyword}")
        if keyword == "mdptype" and values.line(0) not in _TYPES:
            raise lines.unexpected(row, "'mdptype continuing' or 'mdptype episodic'")
        settings[keyword] = values
    return settings


def _states(fields: Lines | None, n_states: int) -> Ints:
    if fields is None or list(fields) == ["-1"]:
        return np.empty(0, np.int64)
    return fields.indices("state", n_states)


def _draft(
    n_states: int,
    states: Ints,
    actions: Ints,
    targets: Ints,
    rewards: Floats,
    probabilities: Floats,
    lines: Lines,
) -> Draft:
    names, (actions,) = number_integers([actions])
    pairs, owners, codes = number_pairs(states, actions, max(len(names), 1), sort_actions=True)
    transitions = Transitions(pairs, targets, probabilities, lines.where, rewards)
    return transitions.draft(Labels(np.arange(n_states)), owners, Labels(names, codes))


def _read_dense(fields: Lines) -> Draft:
    """Read S, A, every R(s, a, s'), every T(s, a, s'), the discount, and perhaps the type."""
    n_states, n_actions = fields[:2].indices("number of states or actions").tolist()
    size, kind = n_states * n_actions * n_states, fields.line(-1)
    found = len(fields) - 2 - (kind in _TYPES)
    if size == 0 or found != 2 * size + 1:
        raise fields.error(
            -1,
            f"In CS747's dense form, {n_states:,} states and {n_actions:,} actions need {size:,} "
            f"rewards, as many probabilities and a discount, but {found:,} numbers follow. If this "
            "is a policy or a table instead, open the model, or give the table a header.",
        )
    written = fields[2 + size : 2 + 2 * size]
    rewards, probabilities = fields[2 : 2 + size].floats("reward"), written.floats("probability")
    # The first entry of each row stays, so that a row of zeros is reported with its line.
    kept = np.flatnonzero((probabilities != 0) | (np.arange(size) % n_states == 0))
    states, actions, targets = np.unravel_index(kept, (n_states, n_actions, n_states))
    draft = _draft(
        n_states, states, actions, targets, rewards[kept], probabilities[kept], written[kept]
    )
    draft.options["discount"] = fields[2 + 2 * size : 3 + 2 * size].discount()
    if kind == "episodic":
        draft.terminal = np.array([n_states - 1])
    return draft
