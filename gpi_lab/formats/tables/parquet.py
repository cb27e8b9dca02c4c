"""Tables in Parquet files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpi_lab.formats.source import OVERHEAD, Source
from gpi_lab.formats.writing import output
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels, name_array
from gpi_lab.model.tables.frames import Frame

_KEY = b"gpi_lab"
_BYTES_PER_CELL = 24


def read_table(source: Source) -> Any:
    """The file as an Arrow table."""
    try:
        file = pq.ParquetFile(pa.BufferReader(source.data), page_checksum_verification=True)
        cells = file.metadata.num_rows * file.metadata.num_columns
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        require_memory(
            max(cells * _BYTES_PER_CELL, OVERHEAD * unpacked), f"{source.path}: This table"
        )
        table = file.read()
        table.validate(full=True)
    except (MemoryError, InvalidModelError):
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        reason = " ".join(str(error).split())
        raise source.error(
            f"The Parquet file is cut short or damaged ({reason!r}). Save or copy it again."
        ) from None
    return table


def frame_in(source: Source, stored: Any) -> Frame:
    """The columns, with an index that pandas kept only as a range in the metadata."""
    header, columns = stored.column_names, stored.columns
    try:
        about = json.loads((stored.schema.metadata or {}).get(b"pandas", b"{}"))
        for index in about.get("index_columns", ()):
            if isinstance(index, dict) and index["name"] not in (None, *header):
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == stored.num_rows:
                    header, columns = [*header, index["name"]], [*columns, name_array(numbers)]
    except (ValueError, TypeError, AttributeError, LookupError, OverflowError):
        raise source.error("The file's pandas metadata is damaged. Save it again.") from None
    return Frame(header, columns, str(source.path), lambda row: f"{source.path}, row {row}")


def stored_options(source: Source, stored: Any) -> dict[str, Any]:
    """The discount and the start, if we wrote the file."""
    try:
        notes = json.loads((stored.schema.metadata or {}).get(_KEY, b"{}"))
        start = dict(notes["start"]) if "start" in notes else None
        return {"discount": notes.get("discount"), "start": start}
    except (ValueError, TypeError, AttributeError):
        raise source.error("The file's gpi_lab metadata is damaged. Save it again.") from None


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
