"""Write a solution as a table or as JSON."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from gpi_lab.engine.result import Evaluation, Result, Table, summary_of, table_of, variables_of
from gpi_lab.formats.tables.csv_output import write_csv
from gpi_lab.formats.writing import extension, output
from gpi_lab.model.labels import Labels, label_fields, plain
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import discounting

SUFFIXES = (".csv", ".tsv", ".parquet", ".json")


def write_solution(solution: Any, path: str | os.PathLike[str]) -> None:
    """See `save_solution`."""
    if not all(hasattr(solution, name) for name in ("mdp", "policy", "values")):
        raise TypeError(
            f"save_solution takes a solution and then a path, but got {type(solution).__name__} "
            "first. For a model, use save."
        )
    path = Path(path)
    suffix = extension(path, SUFFIXES, "solution")
    mdp = solution.mdp
    if not isinstance(solution, Result):  # A `LivePolicy`, say.
        policy = None if solution.policy is None else np.asarray(solution.policy)
        solution = Evaluation(mdp, policy, np.asarray(solution.values), {})
    columns, notes = contents(solution, mdp, suffix)
    if suffix == ".parquet":
        from gpi_lab.formats.tables.parquet import write_table

        write_table(path, columns, notes)
        return
    with output(path) as file:
        if suffix == ".json":
            lists = {
                plural(name): [*map(as_json, cells.tolist())] for name, cells in columns.items()
            }
            file.write(json.dumps(notes | lists, allow_nan=False).encode() + b"\n")
        else:
            write_csv(file, columns, "\t" if suffix == ".tsv" else ",")


def contents(result: Result, mdp: MDP, suffix: str) -> tuple[Table, dict[str, Any]]:
    """The columns that a file with this extension holds, and the notes beside them."""
    columns = table_of(result)
    variables = variables_of(columns["state"])
    if suffix != ".json":  # JSON keeps a named tuple's fields inside it.
        fields = {name: Labels(x) if x.dtype.kind in "Ob" else x for name, x in variables.items()}
        fields |= label_fields(columns["state"])
        columns |= {f"state_{field}": cells for field, cells in fields.items()}
    notes = {name: as_json(fact) for name, fact in summary_of(result).items()}
    if suffix == ".json" and variables:
        notes["variables"] = {name: [*map(as_json, x.tolist())] for name, x in variables.items()}
    return columns, notes | discounting(mdp) | {"sense": mdp.sense}


def plural(column: str) -> str:
    """The name of a column's list in JSON."""
    return f"{column[:-1]}ies" if column.endswith("y") else f"{column}s"


def as_json(value: Any) -> Any:
    """A label or number in JSON's terms. Infinity is null, and a named tuple an object."""
    value = plain(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple):
        parts = [as_json(part) for part in value]
        return dict(zip(value._fields, parts, strict=True)) if hasattr(value, "_fields") else parts
    return value if value is None or isinstance(value, int | str) else str(value)
