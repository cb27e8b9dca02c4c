"""PRISM's explicit files: `.tra` with its companions, or all of them in one `.pexp`."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpi_lab.formats import checkers
from gpi_lab.formats.explicit.transitions import Entries, Explicit, refuse_repeats
from gpi_lab.formats.fields import Lines, parse_index, parse_number
from gpi_lab.formats.source import Source, unpacked_name
from gpi_lab.model.build.drafts import Draft, first_true, number_integers
from gpi_lab.model.checkers import conventions
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.tables import arrow
from gpi_lab.model.validation import RESCALED_AT_MOST

_HEADING = re.compile(
    r"#\s*(Transitions|States|Observations|Labels|State rewards|Transition rewards)"
    r"(?:\s*\(([A-Za-z]+)\))?"
)
_STRUCTURE = re.compile(r'#\s*Reward structure:?(?:\s*"(.*)")?')
_REWARD_KINDS = {
    ".srew": "State rewards",
    ".rews": "State rewards",
    ".trew": "Transition rewards",
    ".rewt": "Transition rewards",
}


class _Section(NamedTuple):
    """A part of the model, which is usually a file of its own."""

    kind: str
    name: str  # Of the model's type, or of the reward structure.
    lines: Lines


class _Structure(NamedTuple):
    names: list[str]
    sections: list[_Section]


def read(source: Source, *, rewards: Any = None, timed: bool = False) -> Draft:
    """Read a `.tra` with the labels and rewards beside it."""
    sections = _sections(source, "Transitions")
    if sections[0].kind != "Transitions":
        raise source.error("This file only accompanies a model. Open the .tra file beside it.")
    stem = Path(unpacked_name(source.path)).stem
    model, chain = _transitions(sections[0], timed)
    n_states = len(model.draft.states)
    if labels := _companion(source, sections, "Labels", f"{stem}.lab"):
        groups = _groups(labels.lines, n_states)
        if "init" in model.draft.sets and len(groups.get("init", ())) == 0:
            groups.pop("init", None)
        conventions.add_sets(model.draft, groups)
    try:
        if states := _companion(source, sections, "States", f"{stem}.sta"):
            model.draft.variables = _valuations(states.lines, n_states)
    except InvalidModelError as error:
        model.draft.remarks.append(f"{conventions.NO_VARIABLES} {error}")
    _add_rewards(source, sections, stem, model, chain, rewards)
    return model.draft


def _sections(source: Source, kind: str) -> list[_Section]:
    """Split a file at the comments that head its parts. Without any, it is all of one `kind`."""
    lines = Lines.of(source)
    is_comment = lines.starts_with("#")
    starts, structure = [(kind, "", 0)], ""
    for row in np.flatnonzero(is_comment).tolist():
        if match := _STRUCTURE.fullmatch(lines.line(row)):
            structure = match[1] or ""
            if is_comment[:row].all():
                starts[0] = kind, structure, 0
        elif match := _HEADING.fullmatch(lines.line(row)):
            starts.append((match[1], structure if "rewards" in match[1] else match[2] or "", row))
    ends = [row for _, _, row in starts[1:]] + [len(lines)]
    sections = [
        _Section(title, name, lines[first:end][~is_comment[first:end]])
        for (title, name, first), end in zip(starts, ends, strict=True)
    ]
    if not any(len(section.lines) for section in sections):
        raise source.error("The file is empty. Export it again, or remove it.")
    return [section for section in sections if len(section.lines)]


def _companion(source: Source, sections: list[_Section], kind: str, name: str) -> _Section | None:
    own = [section for section in sections if section.kind == kind]
    if not own and (found := source.neighbour(name)):
        own = _sections(found, kind)
    return own[0] if own else None


def _header(lines: Lines, least: int, most: int, form: str) -> list[int]:
    lines[:1].require_width(least, most, form)
    return [int(count) for count in lines[:1].fields().indices("count")]


def _check_count(lines: Lines, claimed: int, found: int, what: str) -> None:
    if claimed != found:
        raise lines.error(
            0,
            f"The header counts {claimed:,} {what}, but there are {found:,}. The file may be cut "
            "short, or belong to another model. Export it again, or correct the count.",
        )


def _transitions(section: _Section, timed: bool) -> tuple[Explicit, bool]:
    """The model without rewards, and whether it is a chain."""
    lines, body = section.lines, section.lines[1:]
    has_players = re.match(r"\d+:\d", lines.line(0))
    kind = checkers.check_model_type("SMG" if has_players else section.name or "MDP", lines, 0)
    counts = _header(lines, 2, 4, "the header 'states choices transitions'")
    n_states, chain, observed = counts[0], len(counts) == 2, len(counts) == 4
    if n_states == 0:
        raise lines.error(
            0,
            "As a PRISM header, this line gives the model no states. If it is a transition of a "
            "Storm file, put the line 'mdp' or 'dtmc' above it.",
        )
    is_start = body.starts_with("- ")  # Such as `- - 7 -`, a transition from nowhere.
    starts, body = body[is_start], body[~is_start]
    starts.require_width(3 - chain, 5, f"a start, as '- {'' if chain else '- '}state -'")
    entries, names = _entries(body, "probability", n_states, chain, observed)
    _check_count(lines, counts[1 if chain else 2], len(entries.states), "transitions")
    conventions.check_state_count(n_states, 2 * len(entries.states), lines.where(0))
    if kind == "CTMC" and not chain:
        raise lines.unexpected(0, "the header of a chain, 'states transitions'")
    # Older releases of PRISM do not write the model's type.
    seem_rates = timed and chain and not section.name and _misses_one(entries)
    are_rates = kind == "CTMC" or seem_rates
    model = Explicit.of(entries, n_states, None if chain else names, are_rates=are_rates)
    if seem_rates:
        model.draft.remarks.append("The rows do not sum to 1, so they were read as rates (CTMC).")
    if len(starts):
        initial = starts.field(2 - chain).indices("start state", n_states)
        conventions.add_sets(model.draft, {"init": initial})
    if chain and len(names[0]) > 1:
        model.branch_names = names
    if not chain:
        _check_count(lines, counts[1], model.n_choices, "choices")
    if observed:
        model.draft.remarks.append(conventions.POMDP_WARNING)
    if chain and not (section.name or are_rates) and entries.upper is None:
        model.draft.hint = (
            "If this is a continuous-time chain (CTMC), say so with discount_rate=0 "
            "(--discount-rate 0)."
        )
    return model, chain


def _misses_one(entries: Entries) -> bool:
    if entries.upper is not None:
        return False
    sums = np.bincount(entries.states, entries.values)[entries.states]
    return bool((np.abs(sums - 1) > RESCALED_AT_MOST).any())


def _is_row_form(lines: Lines, what: str) -> bool:
    """In the row form, a choice without rewards has only its state, and perhaps its name."""
    if not len(lines):
        return False
    full = lines[lines.widths > 2] if what == "reward" else lines
    return ":" in lines.line(0) or not len(full) or ":" in full.line(0)


def _entries(
    lines: Lines, what: str, n_states: int, chain: bool, observed: bool = False
) -> tuple[Entries, tuple[list[str | None], Ints]]:
    """Read either form: a transition to a line, or the row form with a choice to a line."""
    lines = lines.with_whole_intervals()
    if not _is_row_form(lines, what):
        entries = Entries.parse(lines, what, n_states, chain=chain, extra=int(observed))
        return entries, entries.names(3 if chain else 4 + observed)
    tokens, rows = lines.fields(), np.repeat(np.arange(len(lines)), lines.widths)
    last = np.cumsum(lines.widths) - 1
    is_entry = arrow.to_numpy(pc.match_substring(tokens.text, ":"))
    named = ~is_entry[last] & (lines.widths > 1)
    listed = np.bincount(rows[is_entry], minlength=len(lines))
    empty = (listed == 0) & (what != "reward")
    if (row := first_true(empty | (listed != lines.widths - 1 - named))) is not None:
        raise lines.unexpected(row, f"'state {what}:target ... [name]'")
    states = lines.field(0).indices("state", n_states)
    if (row := first_true(np.diff(states, prepend=0) < 0)) is not None:
        raise lines.error(row, "In the row form the states must ascend. Sort the lines.")
    choices = (np.arange(len(lines)) - np.searchsorted(states, states)) * (not chain)
    parts, rows = tokens[is_entry].replaced(":", " "), rows[is_entry]
    parts.require_width(2, 2, f"'{what}:target'")
    targets = parts.field(1).indices("target state", n_states)
    names, found = arrow.distinct(tokens[last[named]].text)
    codes = np.full(len(lines), len(names))
    codes[named] = found
    entries = Entries.read(states[rows], choices[rows], targets, parts.field(0), what, parts)
    return entries, ([*names.to_pylist(), None], codes[rows])


def _groups(lines: Lines, n_states: int) -> dict[str, Any]:
    declaration = r'(\d{1,9})="([^"]*)"'
    if re.sub(declaration, "", lines.line(0)).strip():
        raise lines.unexpected(0, """labels such as '0="init" 1="deadlock"'""")
    names = {int(number): name for number, name in re.findall(declaration, lines.line(0))}
    body = lines[1:].replaced(":", " : ")
    body.require_field(1, ":", "'state: label label ...'")
    states = np.repeat(body.field(0).indices("state", n_states), body.widths - 2)
    labels = body.fields(2)
    numbers = labels.indices("label")
    if (row := first_true(~np.isin(numbers, list(names)))) is not None:
        raise labels.error(row, f"Label {numbers[row]} is not declared. Add it to the first line.")
    return {name: states[numbers == number] for number, name in names.items()}


def _valuations(lines: Lines, n_states: int) -> dict[str, NDArray[Any]]:
    names = [name.strip() for name in lines.line(0)[1:-1].split(",")]
    if not re.fullmatch(r"\(.+\)", lines.line(0)) or len(set(names) - {""}) < len(names):
        raise lines.unexpected(0, "the variables, such as '(x,y)'")
    body = lines[1:]
    form = r"^\d{1,18}\s*:\s*\([^,]*(,[^,]*)*\)$"
    fits = arrow.to_numpy(pc.match_substring_regex(body.text, form))
    fits = fits & (arrow.to_numpy(pc.count_substring(body.text, ",")) == len(names) - 1)
    if (row := first_true(~fits)) is not None:
        raise body.unexpected(row, f"a state below {n_states}, a colon and {lines.line(0)}")
    numbers = body.replaced(":", " : ").field(0).indices("state", n_states)
    refuse_repeats(numbers, body, "This state")
    if len(numbers) != n_states:
        raise lines.error(-1, f"The file ends after {len(numbers):,} of {n_states:,} states.")
    cells = pc.split_pattern(pc.replace_substring_regex(body.text, r"^[^(]*\(|\)$", ""), ",")
    texts, codes = arrow.distinct(pc.list_flatten(cells))
    values = [_value(text.strip()) for text in texts.to_pylist()]
    table = codes.reshape(n_states, len(names))[np.argsort(numbers)]
    return {name: _column(values, table[:, at]) for at, name in enumerate(names)}


def _column(values: list[Any], codes: NDArray[Any]) -> NDArray[Any]:
    used, (codes,) = number_integers([codes])
    return np.array([values[code] for code in used.tolist()])[codes]


def _value(text: str) -> Any:
    if parse_index(text.removeprefix("-")) is not None:
        return int(text)
    number = parse_number(text)
    return {"true": True, "false": False}.get(text, text) if number is None else number


def _add_rewards(
    source: Source, sections: list[_Section], stem: str, model: Explicit, chain: bool, choice: Any
) -> None:
    files = checkers.named_files(source, choice)
    try:
        found = list(_inner_structures(sections)) or list(_structures_beside(source, stem))
    except InvalidModelError as error:
        if not files and choice is not False:
            raise
        found = []
        model.draft.remarks.append(f"The reward structures are left out. {error}")
    structures = [
        conventions.Structure(names, partial(_rewards, model, parts, chain))
        for names, parts in found
    ]
    conventions.add_rewards(model.draft, structures, False if files else choice)
    if files:
        parts = [section for file in files for section in _reward_sections(file)]
        model.draft.rewards = _rewards(model, parts, chain)


def _reward_sections(file: Source) -> list[_Section]:
    sections = _sections(file, _REWARD_KINDS.get(Path(unpacked_name(file.path)).suffix.lower(), ""))
    if any("rewards" not in section.kind for section in sections):
        raise file.error("This is not a reward file: its name should end in .srew or .trew.")
    return sections


def _inner_structures(sections: list[_Section]) -> Iterator[_Structure]:
    groups: list[list[_Section]] = []
    for section in sections:
        if "rewards" in section.kind:
            last = groups[-1] if groups else []
            if not last or last[0].name != section.name or section.kind in [s.kind for s in last]:
                groups.append([])
            groups[-1].append(section)
    for number, group in enumerate(groups, start=1):
        yield _Structure([group[0].name, str(number)], group)


def _structures_beside(source: Source, stem: str) -> Iterator[_Structure]:
    """PRISM numbers the files where there are several structures: `m1.srew`, `m2.trew`."""
    models = {Path(name).stem for name in source.neighbours if name.lower().endswith(".tra")}
    groups: dict[str, list[_Section]] = {}
    for name, actual in source.neighbours.items():
        base, suffix = Path(name).stem, Path(name).suffix.lower()
        if suffix not in _REWARD_KINDS or not re.fullmatch(rf"{re.escape(stem)}\d{{0,6}}", base):
            continue
        # `m2.srew` and `m21.srew` belong to `m2.tra`, if there is one.
        if not any(base.startswith(other) and len(other) > len(stem) for other in models):
            groups.setdefault(base, []).extend(_reward_sections(source.beside(actual)))
    for base in sorted(groups, key=lambda base: (len(base), base)):
        number = base.removeprefix(stem) or ("1" if len(groups) == 1 else "")
        yield _Structure([groups[base][0].name, number, base], groups[base])


def _rewards(model: Explicit, parts: Iterable[_Section], chain: bool) -> Floats:
    return sum((_part(model, section, chain) for section in parts), np.zeros(len(model.owners)))


def _part(model: Explicit, section: _Section, chain: bool) -> Floats:
    lines, n_states = section.lines, len(model.draft.states)
    on_states = section.kind == "State rewards"
    form = "states rewards" if on_states or chain else "states choices rewards"
    counts = _header(lines, len(form.split()), len(form.split()), f"the header '{form}'")
    _check_count(lines, counts[0], n_states, "states")
    if on_states:
        _check_count(lines, counts[-1], len(lines) - 1, "rewards")
        return model.state_rewards(lines[1:])
    if not chain and counts[1] != len(model.owners):
        _check_count(lines, counts[1], model.n_choices, "choices")
    entries, _ = _entries(lines[1:], "reward", n_states, chain)
    _check_count(lines, counts[-1], len(entries.states), "rewards")
    if _is_row_form(lines[1:], "reward"):
        given = np.bincount(lines[1:].field(0).indices("state"), minlength=n_states)
        if (
            row := first_true((given != np.diff(model.draft.state_ptr))[entries.states])
        ) is not None:
            raise entries.lines.error(
                row,
                "This state has more choices than lines, so the row form leaves open which choice "
                "is meant. Export the rewards with a transition to a line.",
            )
    return model.transition_rewards(entries)
