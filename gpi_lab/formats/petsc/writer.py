"""Write a model as the two PETSc matrices that madupite reads."""

from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse as sp

from gpi_lab.formats.absorbing import with_absorbing_ends
from gpi_lab.formats.petsc.reader import MATRIX, memory_for, reward_name
from gpi_lab.formats.writing import all_names_lost, output
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import MAX_INDEX


def write(mdp: MDP, path: Path) -> list[str]:
    """Write P to `path` and g beside it. Return what could not be kept."""
    model = with_absorbing_ends(mdp)
    counts = np.diff(model.state_ptr)
    n_actions = int(counts.max())
    entries = np.diff(model.transitions.indptr)[model.state_ptr[:-1]] @ (n_actions - counts)
    size = memory_for(n_actions * len(counts), model.transitions.nnz + int(entries))
    require_memory(size, f"{path}: Giving every state {n_actions:,} actions")
    if model.transitions.nnz + entries > MAX_INDEX:
        raise ValueError(f"{path} can hold at most {MAX_INDEX:,} transitions. Save as .npz.")
    positions = np.arange(n_actions) * (np.arange(n_actions) < counts[:, None])
    pairs = model.state_ptr[:-1, None] + positions
    acting = np.ones(len(counts), bool)
    acting[model.ended] = False
    if (counts[acting] < n_actions).any():
        model.lost.append("action sets of different sizes (a state's first action is repeated)")
    labels = np.asarray(mdp.action_labels)[pairs[acting]]
    if not np.array_equal(labels, positions[acting]):
        model.lost.append("the action labels (actions are numbered in order)")
    if mdp.start is not None:
        model.lost.append("the start")
    with output(path) as first, output(path.with_name(reward_name(path))) as second:
        _write_matrix(first, model.transitions[pairs.ravel()])
        _write_matrix(second, sp.csr_array(model.rewards[pairs]))
    return model.lost + all_names_lost(mdp)


def _write_matrix(file: IO[bytes], matrix: sp.csr_array) -> None:
    for integers in [MATRIX, *matrix.shape, matrix.nnz], np.diff(matrix.indptr), matrix.indices:
        file.write(np.asarray(integers, ">i4").tobytes())
    file.write(matrix.data.astype(">f8").tobytes())
