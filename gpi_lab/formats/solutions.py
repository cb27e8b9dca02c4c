"""Write a solution as a table or as JSON."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from gpi_lab.formats.tables.csv_output import write_csv
from gpi_lab.formats.writing import extension, output
from gpi_lab.model.labels import Labels, name_array, plain

SUFFIXES = (".csv", ".tsv", ".parquet", ".json")
_SCALARS = (
    "method",
    "status",
    "converged",
    "error_bound",
    "policy_loss",
    "iterations",
    "switches",
    "seconds",
    "horizon",
)


def write_solution(solution: Any, path: str | os.PathLike[str]) -> None:
    """See `save_solution`."""
    if not all(hasattr(solution, name) for name in ("mdp", "policy", "values")):
        raise TypeError(
            f"save_solution takes a solution and then a path, but got {type(solution).__name__} "
            "first. For a model, use save."
        )
    path = Path(path)
    suffix = extension(path, SUFFIXES, "solution")
    columns, notes = _columns(solution), _notes(solution)
    if suffix == ".parquet":
        from gpi_lab.formats.tables.parquet import write_table

        write_table(path, columns | _fields(columns), notes)
        return
    with output(path) as file:
        if suffix == ".json":
            lists = {f"{name}s": [*map(as_json, cells.tolist())] for name, cells in columns.items()}
            file.write(json.dumps(notes | lists, allow_nan=False).encode() + b"\n")
        else:
            write_csv(file, columns | _fields(columns), "\t" if suffix == ".tsv" else ",")


def as_json(value: Any) -> Any:
    """A label or number in JSON's terms. Infinity is null, and a named tuple an object."""
    value = plain(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple):
        parts = [as_json(part) for part in value]
        return dict(zip(value._fields, parts, strict=True)) if hasattr(value, "_fields") else parts
    return value if value is None or isinstance(value, int | str) else str(value)


def _notes(solution: Any) -> dict[str, Any]:
    notes = {name: as_json(getattr(solution, name)) for name in _SCALARS if hasattr(solution, name)}
    return notes | {"discount": solution.mdp.discount, "sense": solution.mdp.sense}


def _columns(solution: Any) -> dict[str, Any]:
    mdp, policy = solution.mdp, solution.policy
    staged = np.ndim(policy) == 2
    steps = len(policy) if staged else 1
    columns: dict[str, Any] = {"step": np.repeat(np.arange(steps), mdp.n_states)} if staged else {}
    columns["state"] = Labels(np.asarray(mdp.state_labels), np.tile(np.arange(mdp.n_states), steps))
    if policy is not None:
        columns["action"] = mdp.action_labels[(mdp.state_ptr[:-1] + policy).ravel()]
    # Adding 0 turns the -0 that negated costs leave into 0.
    return columns | {"value": np.atleast_2d(solution.values)[:steps].ravel() + 0.0}


def _fields(columns: dict[str, Any]) -> dict[str, Labels]:
    """A further column for each field of the states, if they are named tuples of one kind."""
    names, codes = columns["state"].names, columns["state"].codes
    fields = getattr(names[0], "_fields", ())
    if not fields or any(getattr(name, "_fields", ()) != fields for name in names):
        return {}
    return {
        f"state_{field}": Labels(name_array(name[position] for name in names), codes)
        for position, field in enumerate(fields)
    }
