"""Read Storm's direct encoding, DRN."""

import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpi_lab.formats import checkers
from gpi_lab.formats.fields import INTERVAL, Lines, parse_number
from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import Draft, Transitions, first_true
from gpi_lab.model.checkers import conventions
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import quoted

OUR_HEADING = "// Written by gpi-lab"
_COMMENT = rb"//(?<!\S//)[^\n]*"
_SECTION = re.compile(r"@(\w+)\s*:?\s*(.*)")
_SECTIONS = (
    "type",
    "value_type",
    "parameters",
    "placeholders",
    "reward_models",
    "nr_states",
    "nr_choices",
)
# In an interval model, each entry of a vector of rewards has brackets of its own.
_VECTOR = r"\[((?:[^\[\]]|\[[^\[\]]*+\])*+)\]"
_BETWEEN_ENTRIES = re.compile(r",(?![^\[\],]*+\])")
_OBSERVATION = r"(?:\{\s*\d+\s*\}\s*)?"
# Releases of Storm differ on whether the observation comes before the rewards or after them.
_STATE = re.compile(
    rf'{_OBSERVATION}(?:{_VECTOR}\s*)?{_OBSERVATION}((?:(?:"[^"]*"|(?!!\d)[^\s"\[\]{{]++)\s*)*+)'
)
_EXIT_RATE = r"^(state\s+\d+)\s+!([^\s\[]+)"
# Storm writes as few as six digits.
_ROUNDED = 1e-4
_LABEL = re.compile(r'"([^"]*)"|([^\s"]+)')
_ACTION = re.compile(
    rf"action((?:\s++[^\s\[]\S*+)?+(?:\s++[^\s\[\]]++)*+)(?:\s+{_VECTOR}[^\[\]]*)?"
)


@dataclass
class _Header:
    """The sections above `@model`, each with its lines. The first is the section's own."""

    sections: dict[str, Lines]
    constants: dict[str, tuple[float, float]] = field(default_factory=dict)

    def text(self, name: str) -> str:
        """What follows a section's keyword, on its line or below it."""
        if name not in self.sections:
            return ""
        return _SECTION.sub(r"\2", " ".join(self.sections[name]), count=1).strip()

    def check_count(self, name: str, found: int, what: str) -> None:
        if name in self.sections and self.text(name) != str(found):
            raise self.sections[name].error(
                -1,
                f"@{name} is {quoted(self.text(name))}, but the model lists {found:,} {what}. The "
                "file may be cut short. Export it again, or correct the count.",
            )


def read(source: Source, *, rewards: Any = None) -> Draft:
    """Read a DRN file."""
    lines = Lines.of(source, comment=_COMMENT)
    header, kind, body = _read_header(lines)
    is_state, is_action = body.starts_with("state"), body.starts_with("action")
    is_move = ~(is_state | is_action)
    if not len(body) or not is_state[0]:
        raise lines.unexpected(-len(body) or -1, "the first state, as 'state 0', after @model")
    # A chain may leave out the line of its only action.
    is_chain, are_rates = kind in ("DTMC", "CTMC"), kind == "CTMC"
    opens_pair = is_action | (is_move & np.r_[False, is_state[:-1]] & is_chain)
    if (row := first_true(is_move & ~opens_pair & np.r_[False, is_state[:-1]])) is not None:
        raise body.unexpected(row, "'action NAME [rewards]' after a state")
    states, actions, pair_lines = body[is_state], body[is_action], body[opens_pair]
    owners = (np.cumsum(is_state) - 1)[opens_pair]

    if are_rates:
        states, exit_rates = _without_exit_rates(states, header.constants)
    state_vectors, state_codes, groups = _read_states(states)
    names, action_vectors, action_codes = _read_actions(actions)
    moves = body[is_move].with_whole_intervals().replaced(":", " : ")
    moves.require_width(3, 3, "'state ID', 'action NAME' or 'TARGET : PROBABILITY'")
    moves.require_field(1, ":", "'TARGET : PROBABILITY'")
    what = "rate" if are_rates else "probability"
    probabilities, upper = moves.field(2).intervals(what, header.constants)
    header.check_count("nr_states", len(states), "states")
    header.check_count("nr_choices", len(owners), "choices")
    targets = moves.field(0).indices("target state", len(states))

    codes = np.full(len(owners), len(names))
    codes[is_action[opens_pair]] = action_codes
    labels = conventions.choice_labels([*names, None], codes, owners)
    pairs = (np.cumsum(opens_pair) - 1)[is_move]
    transitions = Transitions(
        pairs, targets, probabilities, moves.where, upper=upper, are_rates=are_rates
    )
    draft = transitions.draft(Labels(np.arange(len(states))), owners, labels)
    # An action's reward is earned at each of its events.
    frequencies = np.ones(len(owners))
    if are_rates:
        frequencies = draft.transitions.sum(axis=1)
        _check_exit_rates(states, exit_rates, frequencies, owners)
    draft.locate = lambda error: (
        pair_lines.where(error.pair)
        if error.pair is not None
        else None
        if error.state is None
        else states.where(error.state)
    )
    conventions.add_sets(draft, groups)
    if kind == "POMDP":
        draft.remarks.append(conventions.POMDP_WARNING)

    models = _reward_models(header, source, [*state_vectors, *action_vectors])

    def rewards_at(position: int) -> Floats:
        column = position, len(models), header.constants
        earned = _rewards(states, state_vectors, state_codes, *column)[owners]
        listed = is_action[opens_pair]
        earned[listed] += frequencies[listed] * _rewards(
            actions, action_vectors, action_codes, *column
        )
        return earned

    structures = [
        conventions.Structure([name, str(position + 1)], partial(rewards_at, position))
        for position, name in enumerate(models)
    ]
    if rewards is None and structures and source.text.startswith(OUR_HEADING.encode()):
        rewards = structures[0].title
    conventions.add_rewards(draft, structures, rewards, in_order=False)
    return draft


def _read_header(lines: Lines) -> tuple[_Header, str, Lines]:
    """The header, the model's type, and the lines below `@model`."""
    header = _Header({})
    starts = np.flatnonzero(lines.starts_with("@")).tolist()
    for first, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        if lines.line(first) == "@model":
            break
        match = _SECTION.fullmatch(lines.line(first))
        if not match or match[1] not in _SECTIONS or match[1] in header.sections:
            raise lines.unexpected(first, f"one each of @{', @'.join(_SECTIONS)} and @model")
        if end - first > 2 and match[1] != "placeholders":
            raise lines.unexpected(first + 2, "a section such as @model")
        header.sections[match[1]] = lines[first:end]
    else:
        raise lines.error(-1, "The file ends before its @model section. Get the rest of it.")
    for required in ("type", "nr_states"):
        if required not in header.sections:
            raise lines.error(first, f"There is no @{required} section. Add it above @model.")
    kind = checkers.check_model_type(header.text("type"), header.sections["type"], 0)
    if header.text("parameters"):
        raise header.sections["parameters"].error(-1, conventions.PARAMETRIC_REFUSAL)
    if "placeholders" in header.sections:
        definitions = (
            header.sections["placeholders"][1:].with_whole_intervals().replaced(":", " : ")
        )
        definitions.require_width(3, 3, "'$name : number'")
        for row, (name, _, text) in enumerate(line.split() for line in definitions):
            ends = match.groups() if (match := re.fullmatch(INTERVAL, text)) else (text, text)
            low, high = header.constants.get(text) or map(parse_number, ends)
            if low is None or high is None or not name.startswith("$") or name in header.constants:
                raise definitions.unexpected(row, "'$name : number' with a new name")
            header.constants[name] = low, high
    return header, kind, lines[first + 1 :]


def _without_exit_rates(lines: Lines, constants: Any) -> tuple[Lines, Floats]:
    """The states' lines, and the rate that each gives as `!5`, or NaN."""
    given = arrow.to_numpy(pc.match_substring_regex(lines.text, _EXIT_RATE))
    texts = pc.replace_substring_regex(lines[given].text, f"{_EXIT_RATE}.*", r"\2")
    rates = np.full(len(lines), np.nan)
    rates[given] = Lines(lines.source, texts, lines.numbers[given]).intervals(
        "exit rate", constants
    )[0]
    rest = pc.replace_substring_regex(lines.text, _EXIT_RATE, r"\1")
    return Lines(lines.source, rest, lines.numbers), rates


def _check_exit_rates(states: Lines, given: Floats, totals: Floats, owners: Ints) -> None:
    if (pair := first_true(np.diff(owners) == 0)) is not None:
        raise states.error(
            int(owners[pair]), "A state of a CTMC has one action, but this has more."
        )
    if (pair := first_true(np.abs(given[owners] - totals) > _ROUNDED * totals)) is not None:
        raise states.error(
            int(owners[pair]),
            f"The exit rate is {given[owners[pair]]:g}, but the state's rates sum to "
            f"{totals[pair]:g}. Export the file again, or correct one of them.",
        )


def _read_states(lines: Lines) -> tuple[list[str | None], Ints, dict[str, Any]]:
    """The distinct reward vectors, each state's code among them, and the labelled sets."""
    lines.require_field(0, "state", "'state ID'")
    lines.require_width(2, 1 << 30, "'state ID'")
    if (row := first_true(lines.field(1).indices("state") != np.arange(len(lines)))) is not None:
        raise lines.unexpected(row, f"state {row}, as states are listed in order and without gaps")
    tails, codes = arrow.distinct(pc.replace_substring_regex(lines.text, r"^state\s+\d+\s*", ""))
    vectors: list[str | None] = []
    labelled: dict[str, list[int]] = {}
    for code, tail in enumerate(tails.to_pylist()):
        match = _STATE.fullmatch(tail)
        if match is None:
            raise lines.unexpected(int(np.argmax(codes == code)), "'state ID [rewards] labels'")
        vectors.append(match[1])
        for in_quotes, bare in _LABEL.findall(match[2]):
            labelled.setdefault(in_quotes or bare, []).append(code)
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    starts = [0, *ends]
    groups = {
        label: np.concatenate([order[starts[code] : ends[code]] for code in found])
        for label, found in labelled.items()
    }
    return vectors, codes, groups


def _read_actions(lines: Lines) -> tuple[list[str | None], list[str | None], Ints]:
    """The names and reward vectors of the distinct lines, and each line's code among them."""
    texts, codes = arrow.distinct(lines.text)
    names: list[str | None] = []
    vectors: list[str | None] = []
    for code, text in enumerate(texts.to_pylist()):
        match = _ACTION.fullmatch(text)
        if match is None:
            raise lines.unexpected(int(np.argmax(codes == code)), "'action NAME [rewards]'")
        name = match[1].strip()
        names.append(None if name in ("", "__NOLABEL__") else name)
        vectors.append(match[2])
    return names, vectors, codes


def _reward_models(header: _Header, source: Source, vectors: list[str | None]) -> list[str]:
    """The names of the reward models. One without a name shows only as a further space."""
    names = header.text("reward_models").split()
    first = next((vector for vector in vectors if vector and vector.strip()), None)
    width = len(_BETWEEN_ENTRIES.split(first)) if first else 0
    if width > len(names):
        written = re.search(rb"@reward_models[ \t]*\n([^\n@]*)", source.text)
        spaced = written[1].decode().split(" ") if written else []
        if not names:
            return [""] * width
        if len(spaced) >= width and [name for name in spaced[:width] if name] == names:
            return spaced[:width]
    return names


def _rewards(
    lines: Lines,
    vectors: list[str | None],
    codes: Ints,
    chosen: int,
    width: int,
    constants: dict[str, tuple[float, float]],
) -> Floats:
    """The chosen entry of each line's reward vector, or 0 where it has none."""
    texts = []
    for code, vector in enumerate(vectors):
        entries = ["0"] * width if vector is None else _BETWEEN_ENTRIES.split(vector)
        if len(entries) != width:
            row = int(np.argmax(codes == code))
            raise lines.unexpected(row, f"one reward for each of the {width} reward models")
        texts.append(entries[chosen].strip())
    _, firsts = np.unique(codes, return_index=True)
    distinct = Lines(lines.source, arrow.from_strings(texts), lines.numbers[firsts])
    return distinct.rewards(constants)[codes]
