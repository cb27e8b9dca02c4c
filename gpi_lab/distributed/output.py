"""Write one file from all ranks' slices. Each formats its own, and rank 0 takes them in turn."""

import io
import json
import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.distributed.ranks import Ranks
from gpi_lab.engine.result import Result
from gpi_lab.formats import solutions
from gpi_lab.formats.tables import parquet
from gpi_lab.formats.tables.csv_output import write_csv
from gpi_lab.formats.writing import extension, output

_BYTES_AT_ONCE = 1 << 26
_ROWS_AT_ONCE = 1 << 20


def write_solution(solution: Result, model: DistributedMDP, path: str | os.PathLike[str]) -> None:
    """See `DistributedSolution.save`."""
    ranks, local = model._ranks, model._local
    with ranks.together():
        path = Path(path)
        suffix = extension(path, solutions.SUFFIXES, "solution")
        columns, notes = solutions.contents(solution, local, suffix)
    ranks.agree_on(extension=suffix)
    names = _common_names(ranks, columns, bool(local.n_states))
    columns = {name: columns[name] for name in names} if local.n_states else {}
    if suffix == ".parquet":
        _write_parquet(ranks, path, columns, notes)
        return

    is_first = bool(columns) and model.states.start == 0
    with ranks.together():
        if suffix == ".json":
            texts = _json_texts(columns, names, notes, is_first, ranks.rank == ranks.size - 1)
        else:
            texts = [_csv_text(columns, "\t" if suffix == ".tsv" else ",", is_first)]
        rounds = [
            [text[at : at + _BYTES_AT_ONCE] for at in range(0, len(text), _BYTES_AT_ONCE)]
            for text in texts
        ]

    def write(pieces: Iterator[bytes]) -> None:
        with output(path) as file:
            file.writelines(pieces)

    _funnel(ranks, rounds, write)


def _common_names(ranks: Ranks, columns: dict[str, Any], has_states: bool) -> list[str]:
    """The columns that every rank with states has."""
    lists = [names for names in ranks.comm.allgather([*columns] if has_states else []) if names]
    return [name for name in lists[0] if all(name in names for names in lists)]


def _csv_text(columns: dict[str, Any], delimiter: str, with_header: bool) -> bytes:
    if not columns:
        return b""
    text = io.BytesIO()
    write_csv(text, columns, delimiter)
    return text.getvalue() if with_header else text.getvalue().partition(b"\n")[2]


def _json_texts(
    columns: dict[str, Any], names: list[str], notes: dict[str, Any], is_first: bool, is_last: bool
) -> list[bytes]:
    """This rank's stretch of each of the object's lists."""
    texts, opening = [], json.dumps(notes, allow_nan=False)[:-1]
    for name in names:
        cells = [*map(solutions.as_json, columns[name].tolist())] if columns else []
        lead = f'{opening}, "{solutions.plural(name)}": [' if is_first else ", " if cells else ""
        texts.append(lead + json.dumps(cells, allow_nan=False)[1:-1])
        opening = "]"
    texts[-1] += "]}\n" if is_last else ""
    return [text.encode() for text in texts]


def _write_parquet(
    ranks: Ranks, path: Path, columns: dict[str, Any], notes: dict[str, Any]
) -> None:
    with ranks.together():
        table = pa.table({name: parquet._as_arrow(column) for name, column in columns.items()})
    schemas = [schema for schema in ranks.comm.allgather(table.schema) if len(schema)]
    fields = []
    for name in schemas[0].names:
        kinds = {schema.field(name).type for schema in schemas} - {pa.null()} or {pa.null()}
        fields.append((name, kinds.pop() if len(kinds) == 1 else pa.string()))
    schema = pa.schema(fields, {parquet._KEY: json.dumps(notes)})
    with ranks.together():
        # Taking copies the rows, where a slice would be sent with all of the table's buffers.
        rows = np.arange(table.num_rows)
        groups = [
            table.take(rows[at : at + _ROWS_AT_ONCE]).cast(schema) for at in rows[::_ROWS_AT_ONCE]
        ]

    def write(pieces: Iterator[Any]) -> None:
        with output(path) as file, pq.ParquetWriter(file, schema, write_page_checksum=True) as out:
            for piece in pieces:
                out.write_table(piece)

    _funnel(ranks, [groups], write)


def _funnel(ranks: Ranks, rounds: list[list[Any]], write: Any) -> None:
    """On rank 0, give `write` every rank's pieces of the first round, then of the next."""

    def received() -> Iterator[Any]:
        for own in rounds:
            yield from own
            for rank in range(1, ranks.size):
                while (piece := ranks.comm.recv(source=rank)) is not None:
                    yield piece

    with ranks.together():
        if ranks.rank:
            for own in rounds:
                for piece in (*own, None):
                    ranks.comm.ssend(piece, 0)
        else:
            pieces = received()
            try:
                write(pieces)
            finally:
                deque(pieces, maxlen=0)  # Nobody is left waiting to send.
