"""Tables in Parquet files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpi_lab.formats.source import Source
from gpi_lab.formats.writing import output
from gpi_lab.model.build.drafts import Draft
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels
from gpi_lab.model.tables.table import Table

_KEY = b"gpi_lab"
_BYTES_PER_CELL = 24


def read_table(source: Source) -> Any:
    """The file as an Arrow table."""
    try:
        file = pq.ParquetFile(pa.BufferReader(source.data), page_checksum_verification=True)
        cells = file.metadata.num_rows * file.metadata.num_columns
        require_memory(cells * _BYTES_PER_CELL, f"{source.path}: This table")
        table = file.read()
        table.validate(full=True)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        reason = " ".join(str(error).split())
        raise source.error(
            f"The Parquet file is cut short or damaged ({reason!r}). Save or copy it again."
        ) from None
    return table


def read(source: Source, *, outcome: Any = None) -> Draft:
    """Read a transition table, with the discount and the start if we wrote it."""
    stored = read_table(source)
    table = Table.of(
        stored.column_names,
        stored.columns,
        str(source.path),
        lambda row: f"{source.path}, row {row}",
    )
    draft = table.choose(outcome).draft()
    try:
        notes = json.loads((stored.schema.metadata or {}).get(_KEY, b"{}"))
        draft.options["discount"] = notes.get("discount")
        draft.options["start"] = dict(notes["start"]) if "start" in notes else None
    except (ValueError, TypeError, AttributeError):
        raise source.error("The file's gpi_lab metadata is damaged. Save it again.") from None
    return draft


def write_table(
    path: Path, columns: Mapping[str, Labels | np.ndarray], notes: Mapping[str, Any]
) -> None:
    """Write columns of labels or numbers, and `notes` as JSON in the metadata."""
    table = pa.table({name: _as_arrow(column) for name, column in columns.items()})
    table = table.replace_schema_metadata({_KEY: json.dumps(notes)})
    with output(path) as file:
        pq.write_table(table, file, write_page_checksum=True)


def has_one_type(labels: list[Any]) -> bool:
    """Whether a Parquet column can hold these labels as they are."""
    kinds = set(map(type, labels)) - {type(None)}
    if kinds == {int}:
        return all(label is None or abs(label) < 2**63 for label in labels)
    return len(kinds) <= 1 and kinds <= {str, float, bool}


def _as_arrow(column: Labels | np.ndarray) -> Any:
    if not isinstance(column, Labels) or column.names.dtype != object:
        return pa.array(np.asarray(column))
    names = column.names.tolist()
    if not has_one_type(names):
        names = [None if name is None else str(name) for name in names]
    return pa.array(names) if column.codes is None else pa.array(names).take(column.codes)
