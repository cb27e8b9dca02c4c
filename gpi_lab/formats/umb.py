"""UMB files, the binary format of PRISM and Storm. `model.checkers.umb` decodes them."""

import io
import json
import re
import tarfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.formats import checkers
from gpi_lab.formats.absorbing import with_absorbing_ends
from gpi_lab.formats.source import Source
from gpi_lab.formats.writing import lost_names, output, tar_entry
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.checkers import umb
from gpi_lab.model.checkers.conventions import name_or_number
from gpi_lab.model.checkers.umb_variables import FOLDER
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view

Files = dict[str, NDArray[Any]]

_DOUBLE = {"type": "double", "size": 64}
_BOOL = {"type": "bool", "size": 1}


def read(source: Source, *, rewards: Any = None) -> Draft:
    """Read a UMB file."""
    return umb.read_umb(source.data, rewards, str(source.path))


def write(mdp: MDP, path: Path) -> list[str]:
    """Write the model. Return what could not be kept."""
    model = with_absorbing_ends(mdp)
    matrix = model.transitions
    n_pairs, n_states = matrix.shape
    sets = checkers.sets_to_write(mdp, model)
    initial = sets.pop("init")
    files: Files = {
        "state-to-choices.bin": model.state_ptr.astype("<u8"),
        "state-is-initial.bin": _flags(initial),
        "choice-to-branches.bin": matrix.indptr.astype("<u8"),
        "branch-to-target.bin": matrix.indices.astype("<u8"),
        "branch-to-probability.bin": matrix.data.astype("<f8", copy=False),
    }
    n_actions = _add_actions(files, mdp, n_pairs, model.lost)
    rewards = {name: x.astype("<f8") for name, x in checkers.rewards_to_write(mdp, model).items()}
    flags = {name: _flags(members) for name, members in sets.items()}
    groups = {
        "aps": _add_annotations(files, "aps", flags, "states", _BOOL),
        "rewards": _add_annotations(files, "rewards", rewards, "choices", _DOUBLE),
    }
    index = {
        "format-version": umb.VERSION,
        "format-revision": 0,
        "file-data": {"tool": umb.OUR_TOOL},
        "transition-system": {
            "time": "discrete",
            "#players": 1,
            "#states": n_states,
            "#initial-states": int(initial.sum()),
            "#choices": n_pairs,
            "#choice-actions": n_actions,
            "#branches": int(matrix.nnz),
            "#branch-actions": 0,
            "#observations": 0,
            "branch-probability-type": _DOUBLE,
        },
        "annotations": {group: entries for group, entries in groups.items() if entries},
    }
    # Storm refuses a variable that is text, and an added state would have no values.
    kept = {name: x for name, x in mdp.variables.items() if x.dtype != object}
    kept = kept if n_states == mdp.n_states else {}
    model.lost.extend(lost_names(variables={x: None for x in mdp.variables if x not in kept}))
    if kept:
        index["valuations"] = {"states": _add_variables(files, kept)}
    files = {"index.json": np.frombuffer(json.dumps(index, indent=1).encode(), np.uint8)} | files
    with output(path) as file, tarfile.open(fileobj=file, mode="w|") as archive:
        for name, array in files.items():
            archive.addfile(tar_entry(name, array.nbytes), io.BytesIO(array.tobytes()))
    return model.lost


def _flags(members: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.packbits(np.pad(members, (0, -len(members) % 64)), bitorder="little")


def _add_strings(files: Files, folder: str, strings: list[str]) -> None:
    encoded = [text.encode(errors="replace") for text in strings]
    files[f"{folder}/string-mapping.bin"] = np.cumsum([0, *map(len, encoded)], dtype="<u8")
    files[f"{folder}/strings.bin"] = np.frombuffer(b"".join(encoded), np.uint8)


def _add_actions(files: Files, mdp: MDP, n_pairs: int, lost: list[str]) -> int:
    """Return the number of distinct actions. One without a label has the empty name."""
    actions = view(mdp).naming.given_actions
    if actions is None:
        return 0
    labels = actions.names.tolist()
    texts = ["" if label is None else str(label) for label in labels]
    if any(name_or_number(text or None) != x for x, text in zip(labels, texts, strict=True)):
        lost.append("the exact action labels (they become text)")
    names, codes = np.unique(np.array([*texts, ""], object), return_inverse=True)
    assert actions.codes is not None
    codes = codes[np.append(actions.codes, len(labels))[:n_pairs]]
    files["actions/choices/values.bin"] = codes.astype("<u4")
    _add_strings(files, "actions/choices", names.tolist())
    return len(names)


def _add_annotations(
    files: Files, group: str, arrays: Files, entity: str, kind: dict[str, Any]
) -> dict[str, Any]:
    """Return the index's entries. The name is the alias, since a folder's name is restricted."""
    entries = {}
    for key, (name, array) in zip(_identifiers(arrays), arrays.items(), strict=True):
        files[f"annotations/{group}/{key}/{entity}/values.bin"] = array
        entries[key] = {"alias": name, "applies-to": [entity], "type": kind}
    return entries


def _identifiers(names: Mapping[str, Any]) -> Iterator[str]:
    for number, name in enumerate(names):
        yield name if re.fullmatch(r"[a-z][a-z0-9_-]{0,50}", name) else str(number)


def _add_variables(files: Files, variables: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the index's description. Every variable takes whole bytes."""
    layout: list[dict[str, Any]] = []
    parts = []
    for name, column in variables.items():
        kind, stored = _stored(column)
        size = 1 if kind == "bool" else 8 * stored.itemsize
        layout.append({"name": name, "type": {"type": kind, "size": size}})
        if kind == "bool":
            layout.append({"padding": 7})
        parts.append(stored.view(np.uint8).reshape(len(column), -1))
    files[f"{FOLDER}/valuations.bin"] = np.hstack(parts)
    return {"unique": False, "classes": [{"variables": layout}]}


def _stored(column: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """A variable's type and its little-endian values."""
    if column.dtype == bool:
        return "bool", column.astype(np.uint8)
    if column.dtype.kind == "f":
        return "double", column.astype("<f8")
    if column.min() >= 0:
        return "uint", column.astype(np.min_scalar_type(column.max()).newbyteorder("<"))
    return "int", column.astype(column.dtype.newbyteorder("<"))
