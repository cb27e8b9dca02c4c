"""Storm's explicit files: `.tra` with `.lab`, `.state.rew` and `.trans.rew` beside it."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gpi_lab.formats import checkers
from gpi_lab.formats.explicit.transitions import Entries, Explicit, refuse_repeats
from gpi_lab.formats.fields import Lines
from gpi_lab.formats.source import Source, unpacked_name
from gpi_lab.model.build.drafts import Draft, first_true
from gpi_lab.model.checkers import conventions
from gpi_lab.model.rows import Floats
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import quoted

_COMMENT = rb"#[^\n]*"


def read(source: Source, *, rewards: Any = None) -> Draft:
    """Read a `.tra` with the labels and rewards beside it."""
    lines = Lines.of(source, comment=_COMMENT)
    kind = checkers.check_model_type(lines.line(0), lines, 0)
    if len(lines) == 1:
        raise lines.error(0, "The model is empty: no transition follows its type.")
    chain, are_rates = kind in ("DTMC", "CTMC"), kind == "CTMC"
    entries = Entries.parse(lines[1:], "rate" if are_rates else "probability", None, chain=chain)
    highest = np.maximum(entries.states, entries.targets)
    n_states = int(highest.max()) + 1
    conventions.check_state_count(
        n_states, 2 * len(highest), entries.lines.where(int(highest.argmax()))
    )
    model = Explicit.of(entries, n_states, None if chain else entries.names(4), are_rates=are_rates)
    keys = model.transitions.pairs[: len(highest)] * n_states + entries.targets
    refuse_repeats(keys, entries.lines, "This transition")
    if kind == "POMDP":
        model.draft.remarks.append(conventions.POMDP_WARNING)

    stem = Path(unpacked_name(source.path)).stem
    if labels := source.neighbour(f"{stem}.lab"):
        conventions.add_sets(model.draft, _groups(labels, n_states))
    structures = [
        conventions.Structure([name, str(number)], partial(_rewards, model, parts, chain))
        for number, (name, parts) in enumerate(_reward_files(source, stem).items(), start=1)
    ]
    files = checkers.named_files(source, rewards)
    conventions.add_rewards(model.draft, structures, False if files else rewards)
    if files:
        model.draft.rewards = _rewards(model, files, chain)
    return model.draft


def _groups(source: Source, n_states: int) -> dict[str, Any]:
    lines = Lines.of(source)
    end = first_true(lines.starts_with("#END"))
    if end is None or not lines.line(0).startswith("#DECLARATION"):
        raise source.error(
            "A label file begins with '#DECLARATION', the labels' names and '#END', each on a line "
            "of its own. Add what is missing.",
            line=1,
        )
    declared, body = list(lines[:end].fields())[1:], lines[end + 1 :]
    states = np.repeat(body.field(0).indices("state", n_states), body.widths - 1)
    labels = body.fields(1)
    names, codes = arrow.distinct(labels.text)
    groups: dict[str, Any] = dict.fromkeys(declared, ())
    for code, name in enumerate(names.to_pylist()):
        if name not in groups:
            row = int(np.argmax(codes == code))
            raise labels.error(row, f"The label {quoted(name)} is not declared. Add it above #END.")
        groups[name] = states[codes == code]
    return groups


def _reward_files(source: Source, stem: str) -> dict[str, list[Source]]:
    """The files of each reward structure, such as `m.time.state.rew` and `m.time.trans.rew`."""
    others = tuple(
        name[: -len("tra")]
        for name in source.neighbours
        if name.lower().endswith(".tra") and len(Path(name).stem) > len(stem)
    )
    pattern = rf"{re.escape(stem)}(?:\.(.+?))??(?i:(?:\.state|\.trans)?\.rew)"
    structures: dict[str, list[Source]] = {}
    for name, actual in source.neighbours.items():
        if (match := re.fullmatch(pattern, name)) and not name.startswith(others):
            structures.setdefault(match[1] or stem, []).append(source.beside(actual))
    return structures


def _rewards(model: Explicit, files: list[Source], chain: bool) -> Floats:
    return sum((_part(model, file, chain) for file in files), np.zeros(len(model.owners)))


def _part(model: Explicit, file: Source, chain: bool) -> Floats:
    lines = Lines.of(file, comment=_COMMENT)
    if len(lines) and lines.line(0).lower() in ("dtmc", "ctmc", "mdp"):
        lines = lines[1:]
    if not len(lines):
        file.warn("This reward file is empty, so it adds nothing.")
        return np.zeros(len(model.owners))
    name = unpacked_name(file.path).lower()
    if name.endswith(".state.rew") or (lines.widths[0] == 2 and not name.endswith(".trans.rew")):
        return model.state_rewards(lines)
    n_states = len(model.draft.states)
    return model.transition_rewards(Entries.parse(lines, "reward", n_states, chain=chain))
