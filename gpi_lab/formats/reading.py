"""Recognise a file's format by its content, and hand it to that format's reader."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from gpi_lab.formats import archives
from gpi_lab.formats.registry import FORMATS, JSON, PROGRAM, PYTHON, STORM, TABLE, Format, loaded
from gpi_lab.formats.source import Source, unpacked_name
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.checkers.conventions import NO_VARIABLES
from gpi_lab.model.columns import named_tuple
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.interval_mdp import IntervalMDP
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.mdp import MDP
from gpi_lab.model.tables.headers import STANDARD, missing_from, roles_in
from gpi_lab.model.tables.roles import naming_advice
from gpi_lab.model.terminals import gives_values
from gpi_lab.model.view import all_terminal, stored
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn
from gpi_lab.timed.model import of_any_kind

_FOREIGN = {
    b"\x93NUMPY": "This is a single NumPy array. Save P and R together with numpy.savez.",
    b"\x80\x04\x95": "This is a pickle, which is never loaded. Write the model with gpi_lab.save.",
    b"\x80\x05\x95": "This is a pickle, which is never loaded. Write the model with gpi_lab.save.",
    b"# Created by Octave": "This is Octave's text format. Save it again with save -v7.",
}
_COMMENTS = re.compile(rb"(?:\s++|(?:#|//|```)[^\n]*+)*+")
_PROGRAMS = (".prism", ".pm", ".nm", ".sm", ".jani")
_COMPANIONS = (".lab", ".sta", ".obs", ".srew", ".trew", ".rew", ".rews", ".rewt")


def read_model(
    path: str | os.PathLike[str],
    encoding: str | None,
    choices: dict[str, Any],
    options: dict[str, Any],
) -> Any:
    """Read a file under the reader's `choices`, and build it under the model's `options`."""
    source = Source(path, encoding)
    counts_steps = choices.pop("steps", False)
    if counts_steps:
        if "rewards" in choices:
            raise ValueError(
                "steps (--steps) takes the place of the rewards, so it goes neither with rewards "
                "(--rewards) nor with a question that needs none (--reach)."
            )
        choices["rewards"] = False
    try:
        kind = _recognise(source, choices)
        if choices.get("rewards") is False and "rewards" not in kind.choices:
            del choices["rewards"]
        for name in choices:
            if name not in kind.choices:
                raise source.error(f"This is {kind.title}, to which {name} does not apply.")
        if "discount_rate" in options and "timed" in kind.choices:
            choices["timed"] = True
        read: Callable[..., Draft] = loaded(kind.reader)
        by_variables = choices.pop("variables", False)
        draft = read(source, **choices)
        if by_variables:
            draft.states = _variables_as_labels(draft)
        mdp = draft.build(of_any_kind, **options)
    except MemoryError:
        raise source.error("There is not enough memory to read this file.") from None
    except InvalidModelError as error:
        if not source.is_named_in(str(error)):
            error.args = (f"{source.path}: {error}",)
        raise
    for remark in draft.remarks:
        warn(remark if source.is_named_in(remark) else f"{source.path}: {remark}", ModelWarning)
    if encoding is not None and not source.has_decoded:
        source.warn(f"This is {kind.title}, so the encoding has no effect.")
    return _counting_steps(mdp, options) if counts_steps else mdp


def _counting_steps(mdp: Any, options: dict[str, Any]) -> MDP:
    """The model in which each step, or unit of time, costs 1. The user's terminal values remain."""
    if isinstance(mdp, IntervalMDP):
        counting = _counting_steps(mdp.nominal, options)
        return cast(MDP, mdp.replace(rewards=counting.rewards, sense=counting.sense))
    mdp = stored(mdp)
    costs = np.ones(mdp.n_pairs)
    ends = mdp.state_ptr[all_terminal(mdp)]
    costs[ends] = mdp.rewards[ends] if gives_values(options["terminal"]) else 0
    return mdp.replace(rewards=costs, sense=options.get("sense", "min"))


def _variables_as_labels(draft: Draft) -> Labels:
    if not draft.variables:
        faults = [remark for remark in draft.remarks if remark.startswith(NO_VARIABLES)]
        raise InvalidModelError(
            faults[0].removeprefix(NO_VARIABLES).strip()
            if faults
            else "The model has no variables. Those of a .tra file need its .sta file beside it."
        )
    kind = named_tuple("State", tuple(draft.variables))
    return Labels(name_array(map(kind, *(column.tolist() for column in draft.variables.values()))))


def _recognise(source: Source, choices: dict[str, Any]) -> Format:
    for kind in FORMATS:
        if source.head.startswith(kind.magic, kind.magic_at) and _has_member(source, kind):
            return kind
    if source.path.suffix == ".py" and b"import" in source.data:
        return PYTHON
    for magic, refusal in _FOREIGN.items():
        if source.head.startswith(magic):
            raise source.error(refusal)
    if Path(unpacked_name(source.path)).suffix.lower() in _COMPANIONS:
        raise source.error("This file only accompanies a model. Open the .tra file beside it.")
    comments = _COMMENTS.match(source.text)
    begin = comments.end() if comments else 0
    opening = source.text[begin : begin + 4096]
    if not opening:
        raise source.error("The file is empty. Check the step that wrote it.")

    from gpi_lab.formats.tables.opening import find_transition_sheet, refuse_unknown_headers

    sheet = find_transition_sheet(source, choices.get("columns"))
    line = source.text.count(b"\n", 0, begin) + 1
    grammar = next(
        (kind for kind in FORMATS if kind.opening and re.match(kind.opening, opening)), None
    )
    # A table's title may look like anything, and a grammar's comment like a header.
    if sheet and sheet.is_uncommented and grammar is not JSON:
        missing = missing_from(roles_in(sheet.header))
        if set(missing) <= {"probability", "reward"} and len(missing) < 2:
            return TABLE
    if grammar in (None, STORM, JSON) and _is_program(source):
        return PROGRAM
    if grammar or sheet:
        return grammar or TABLE
    first = opening.partition(b"\n")[0].decode(errors="replace")
    if Path(unpacked_name(source.path)).suffix.lower() in TABLE.suffixes:
        refuse_unknown_headers(source, first, line, choices)
    raise source.error(
        f"No known format begins with {quoted(first)}. A table needs the header "
        f"{','.join(STANDARD)}, or names of its own. {naming_advice('state')} The other formats "
        "are workbooks, JSON, .npz, MATLAB, Parquet, PRISM, Storm, DRN, UMB, JANI, Cassandra, "
        "CS747, PETSc, and Python in a file whose name ends in .py.",
        line,
    )


def _has_member(source: Source, kind: Format) -> bool:
    if not kind.members:
        return True
    with archives.opened(source) as archive:
        return not set(kind.members).isdisjoint(archive.namelist())


def _is_program(source: Source) -> bool:
    suffix = Path(unpacked_name(source.path)).suffix.lower()
    return suffix in _PROGRAMS or b"endmodule" in source.text or b'"jani-version"' in source.text
