"""Write Storm's direct encoding, DRN."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpi_lab.formats import checkers
from gpi_lab.formats.absorbing import Absorbing, with_absorbing_ends
from gpi_lab.formats.drn.reader import OUR_HEADING
from gpi_lab.formats.tables.csv_output import as_text, join, write_lines
from gpi_lab.formats.writing import archived, lost_names, output
from gpi_lab.model.arguments import finite_model
from gpi_lab.model.build.drafts import number_integers
from gpi_lab.model.checkers.conventions import name_or_number
from gpi_lab.model.mdp import MDP
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import listed, quoted

_NO_NAME = "__NOLABEL__"
_TRANSITIONS_AT_ONCE = 1 << 19


class _Texts(NamedTuple):
    """A text for each of many things, as the distinct texts and a code for each thing."""

    texts: Any
    codes: NDArray[Any]

    def of(self, things: NDArray[Any]) -> Any:
        return arrow.take(self.texts, self.codes[things])


def write(mdp: MDP, path: Path) -> list[str]:
    """Write the model. Return what could not be kept."""
    model = with_absorbing_ends(finite_model(mdp, "DRN"))
    n_pairs, n_states = model.transitions.shape
    marks = _marks(_nameable(checkers.sets_to_write(mdp, model), "set", model.lost), model.lost)
    rewards = _nameable(checkers.rewards_to_write(mdp, model), "reward", model.lost)
    model.lost.extend(lost_names(variables=mdp.variables))

    labels = mdp.action_labels.names.tolist()
    tokens = [_token(label) for label in labels]
    if any(a is not None and name_or_number(b) != a for a, b in zip(labels, tokens, strict=True)):
        model.lost.append("the exact action labels (each becomes one word)")
    assert mdp.action_labels.codes is not None
    actions = _Texts(
        arrow.from_strings([*tokens, _NO_NAME]), np.append(mdp.action_labels.codes, len(labels))
    )

    before = model.transitions.indptr[model.state_ptr[:-1]]
    cuts = np.flatnonzero(np.diff(before // _TRANSITIONS_AT_ONCE, prepend=-1))
    # Storm takes a compressed file for an archive.
    with (archived if path.suffix.lower() in (".gz", ".xz") else output)(path) as file:
        file.write(
            f"{OUR_HEADING}, from a model with discount {mdp.discount}\n@type: MDP\n"
            f"@parameters\n\n@reward_models\n{' '.join(rewards)}\n@nr_states\n{n_states}\n"
            f"@nr_choices\n{n_pairs}\n@model\n".encode()
        )
        for first, end in pairwise([*cuts.tolist(), n_states]):
            write_lines(file, _lines(model, np.arange(first, end), marks, actions, rewards))
    return model.lost


def _nameable(arrays: dict[str, Any], what: str, lost: list[str]) -> dict[str, Any]:
    """The arrays under names that the format can hold: one word, or for a set several."""
    unfit = r"[^\w .+=<>-]" if what == "set" else r"[^\w.+=<>-]"
    renamed = {}
    for name, array in arrays.items():
        fit = re.sub(unfit, "_", name)
        while fit != name and (fit in arrays or fit in renamed):
            fit += "_"
        if fit != name:
            lost.append(f"the {what} name {quoted(name)} (it becomes {quoted(fit)})")
        renamed[fit] = array
    return renamed


def _marks(sets: dict[str, NDArray[np.bool_]], lost: list[str]) -> _Texts:
    """The names of the sets that each state is in, as they end its line."""
    if empty := [name for name, members in sets.items() if not members.any()]:
        lost.append(f"sets without states ({listed(empty)})")
    texts, codes = [""], np.zeros(len(sets["init"]), np.int64)
    for name, members in sets.items():
        word = f" {name}" if name.isidentifier() else f' "{name}"'
        kinds, (codes,) = number_integers([2 * codes + members])
        texts = [texts[kind // 2] + word * (kind % 2) for kind in kinds.tolist()]
    return _Texts(arrow.from_strings(texts), codes)


def _token(label: Any) -> str:
    """A label as one word that cannot be taken for rewards or a comment."""
    if label is None:
        return _NO_NAME
    return re.sub(r"[\s\x00-\x1f\[\]]+|/(?=/)", "_", str(label)) or "_"


def _lines(
    model: Absorbing, states: NDArray[Any], marks: _Texts, actions: _Texts, rewards: dict[str, Any]
) -> Any:
    """The lines of some consecutive states, with their actions and transitions between them."""
    matrix, state_ptr = model.transitions, model.state_ptr
    pairs = np.arange(state_ptr[states[0]], state_ptr[states[-1] + 1])
    moves = np.arange(matrix.indptr[pairs[0]], matrix.indptr[pairs[-1] + 1])
    vectors = join([as_text(earned[pairs]) for earned in rewards.values()], ", ")
    zeros = ", ".join("0" * len(rewards))
    lines = [
        join(["state ", as_text(states), f" [{zeros}]", marks.of(states)], ""),
        join(["\taction ", actions.of(pairs), " [", vectors, "]"], ""),
        join(["\t\t", as_text(matrix.indices[moves]), " : ", as_text(matrix.data[moves])], ""),
    ]
    # Each line goes before its first transition. Among equals, the sort keeps the order above.
    places = np.concatenate([matrix.indptr[state_ptr[states]], matrix.indptr[pairs], moves])
    return arrow.take(pa.concat_arrays(lines), np.argsort(places, kind="stable"))
