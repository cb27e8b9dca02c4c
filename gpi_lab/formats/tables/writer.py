"""Write a model as a transition table."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats.tables.csv_output import write_csv
from gpi_lab.formats.writing import all_names_lost, lost_discount, output
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import owners_of
from gpi_lab.model.tables import arrow
from gpi_lab.model.tables.columns import read_labels
from gpi_lab.model.view import all_terminal

# The five columns, and the pair of each row.
_BYTES_PER_ROW = 44


def write_csv_model(mdp: MDP, path: Path) -> list[str]:
    """Write the model. Return what could not be kept."""
    columns, _, lost = _columns(mdp, typed=False)
    with output(path) as file:
        write_csv(file, columns, "\t" if ".tsv" in path.name.lower() else ",")
    return [lost_discount(mdp), *([] if mdp.start is None else ["the start"]), *lost]


def write_parquet_model(mdp: MDP, path: Path) -> list[str]:
    """Write the model, with its discount and start as metadata. Return what could not be kept."""
    from gpi_lab.formats.tables.parquet import write_table

    columns, states, lost = _columns(mdp, typed=True)
    notes: dict[str, Any] = {"discount": mdp.discount}
    if mdp.start is not None:
        starts = np.flatnonzero(mdp.start)
        notes["start"] = list(zip(states[starts].tolist(), mdp.start[starts].tolist(), strict=True))
    write_table(path, columns, notes)
    return lost


def _columns(mdp: MDP, *, typed: bool) -> tuple[dict[str, Any], NDArray[Any], list[str]]:
    """The table, the states' names in it, and what it loses.

    A pair's ending is one more row, marked `terminated`. A terminal state has only that row,
    without an action, and with the state's value as its reward.
    """
    matrix, ending = mdp.transitions, mdp.ending
    require_memory(_BYTES_PER_ROW * matrix.nnz, f"A table of {matrix.nnz:,} transitions")
    owners = owners_of(mdp.state_ptr)
    ends = np.flatnonzero(ending)
    after = matrix.indptr[ends + 1]
    pairs = np.insert(np.repeat(np.arange(mdp.n_pairs), np.diff(matrix.indptr)), after, ends)

    real = np.ones(mdp.n_pairs, bool)
    real[mdp.state_ptr[all_terminal(mdp)]] = False
    assert mdp.action_labels.codes is not None
    used, codes = np.unique(mdp.action_labels.codes[real], return_inverse=True)
    lost: list[str] = []
    states = _holdable(np.asarray(mdp.state_labels), "state", typed, lost)
    actions = _holdable(name_array(mdp.action_labels.names[used]), "action", typed, lost)
    if states.dtype != object and (np.diff(states) < 0).any():
        lost.append("the order of the states (integers are sorted on loading)")
    if actions.dtype != object and (np.diff(actions[codes])[np.diff(owners[real]) == 0] < 0).any():
        lost.append("the order of the actions (integers are sorted on loading)")
    action_codes = np.full(mdp.n_pairs, len(actions))
    action_codes[real] = codes
    if not real.all():
        actions = name_array([*actions.tolist(), None])

    columns = {
        "state": Labels(states, owners[pairs]),
        "action": Labels(actions, action_codes[pairs]),
        "next_state": Labels(states, np.insert(matrix.indices, after, owners[ends])),
        "probability": np.insert(matrix.data, after, ending[ends]),
        "reward" if mdp.sense == "max" else "cost": mdp.rewards[pairs],
    }
    if ends.size:
        columns["terminated"] = np.insert(np.zeros(matrix.nnz, bool), after, True)
    return columns, states, lost + all_names_lost(mdp)


def _holdable(names: NDArray[Any], role: str, typed: bool, lost: list[str]) -> NDArray[Any]:
    """The names as the reader will see them. Note in `lost` if that is not as they are."""
    if names.dtype != object:
        return names
    labels = names.tolist()
    numeric = typed and all(type(label) is float for label in labels)
    texts = labels if numeric else arrow.from_strings([str(label) for label in labels])
    seen, (codes,) = read_labels([texts], str, typed=typed)
    if len(seen) < len(names):
        lost.append(f"the {role} labels (some are alike or empty as text, so all are numbered)")
        return np.arange(len(names))
    if seen[codes].tolist() != labels:
        form = "text" if seen.dtype == object else "integers"
        lost.append(f"the exact {role} labels (they become plain {form})")
    return seen[codes]
