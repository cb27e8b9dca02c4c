"""Write Storm's direct encoding, DRN."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpi_lab.formats.absorbing import Absorbing, with_absorbing_ends
from gpi_lab.formats.checkers import name_or_number
from gpi_lab.formats.tables.csv_output import as_text, join, write_lines
from gpi_lab.formats.writing import output
from gpi_lab.model.mdp import MDP
from gpi_lab.model.tables import arrow

_NO_NAME = "__NOLABEL__"
_STATE_LABELS = ["", " init", " terminal", " init terminal"]
_TRANSITIONS_AT_ONCE = 1 << 19


def write(mdp: MDP, path: Path) -> list[str]:
    """Write the model. Return what could not be kept."""
    model = with_absorbing_ends(mdp)
    n_pairs, n_states = model.transitions.shape
    initial = np.array([0]) if mdp.start is None else np.flatnonzero(mdp.start)
    if mdp.start is not None and np.ptp(mdp.start[initial]) > 0:
        model.lost.append("the start probabilities (only which states can start)")
    marks = np.zeros(n_states, np.int64)
    marks[initial] += 1
    marks[model.ended] += 2

    labels = mdp.action_labels.names.tolist()
    tokens = [_token(label) for label in labels]
    if any(a is not None and name_or_number(b) != a for a, b in zip(labels, tokens, strict=True)):
        model.lost.append("the exact action labels (each becomes one word)")
    assert mdp.action_labels.codes is not None
    codes = np.append(mdp.action_labels.codes, len(labels))
    names = arrow.from_strings([*tokens, _NO_NAME])

    reward = "reward" if mdp.sense == "max" else "cost"
    before = model.transitions.indptr[model.state_ptr[:-1]]
    cuts = np.flatnonzero(np.diff(before // _TRANSITIONS_AT_ONCE, prepend=-1))
    with output(path) as file:
        file.write(
            f"// Written by gpi-lab, from a model with discount {mdp.discount}\n@type: MDP\n"
            f"@parameters\n\n@reward_models\n{reward}\n@nr_states\n{n_states}\n"
            f"@nr_choices\n{n_pairs}\n@model\n".encode()
        )
        for first, end in pairwise([*cuts.tolist(), n_states]):
            write_lines(file, _lines(model, np.arange(first, end), marks, names, codes))
    return model.lost


def _token(label: Any) -> str:
    """A label as one word that cannot be taken for rewards or a comment."""
    if label is None:
        return _NO_NAME
    return re.sub(r"[\s\x00-\x1f\[\]]+|/(?=/)", "_", str(label)) or "_"


def _lines(
    model: Absorbing, states: NDArray[Any], marks: NDArray[Any], names: Any, codes: NDArray[Any]
) -> Any:
    """The lines of some consecutive states, with their actions and transitions between them."""
    matrix, state_ptr = model.transitions, model.state_ptr
    pairs = np.arange(state_ptr[states[0]], state_ptr[states[-1] + 1])
    moves = np.arange(matrix.indptr[pairs[0]], matrix.indptr[pairs[-1] + 1])
    labels = arrow.take(arrow.from_strings(_STATE_LABELS), marks[states])
    rewards = as_text(model.rewards[pairs])
    lines = [
        join(["state ", as_text(states), " [0]", labels], ""),
        join(["\taction ", arrow.take(names, codes[pairs]), " [", rewards, "]"], ""),
        join(["\t\t", as_text(matrix.indices[moves]), " : ", as_text(matrix.data[moves])], ""),
    ]
    # Each line goes before its first transition. Among equals, the sort keeps the order above.
    places = np.concatenate([matrix.indptr[state_ptr[states]], matrix.indptr[pairs], moves])
    return arrow.take(pa.concat_arrays(lines), np.argsort(places, kind="stable"))
