"""PETSc's binary matrices as madupite uses them: P of shape (S·A, S), and g of shape (S, A)."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.formats.source import Source, unpacked_name
from gpi_lab.model.build.drafts import Draft, first_true
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.labels import Labels
from gpi_lab.model.rows import MAX_INDEX
from gpi_lab.model.wording import listed

MATRIX, _VECTOR, _DENSE = 1211216, 1211214, -1
_HEADER_BYTES = 32
_ROWS_AT_ONCE = 1 << 22
_LETTER_P = r"(?<![A-Za-z])[Pp](?![A-Za-z])"


def memory_for(rows: int, entries: int) -> int:
    """Roughly what it takes to turn a matrix into a model."""
    return 100 * rows + 40 * entries


@dataclass(frozen=True)
class Stored:
    """Where a matrix or a vector lies in its file. Finding that out reads no arrays."""

    source: Source
    shape: tuple[int, int]
    count: int  # Of the stored values.
    dense: bool
    index: np.dtype[Any]
    scalar: np.dtype[Any]
    lengths_at: int  # The row lengths, and then the columns, unless it is dense.
    values_at: int
    end: int

    @classmethod
    def at(cls, source: Source, offset: int = 0) -> "Stored":
        """Read a header, and check it against the size of the file."""
        with source.open() as file:
            size = file.seek(0, os.SEEK_END)
        found = _header(_bytes(source, offset, _HEADER_BYTES))
        if found is None:
            raise source.error("This is not a PETSc matrix, or it is cut short. Write it again.")
        index, (kind, rows, columns, nonzeros) = found
        dense = nonzeros == _DENSE
        count = rows * columns if dense else nonzeros
        begin = offset + index.itemsize * (2 if kind == _VECTOR else 4)
        if count == np.iinfo(index).max and not dense and 0 < rows * index.itemsize <= size - begin:
            # PETSc writes this in place of a count that is too large.
            count = _total_length(source, begin, index, rows)
        values_at = begin + (0 if dense else index.itemsize * (rows + count))
        if min(rows, columns) > 0 and count >= 0:
            # The header does not say how wide the scalars are. The size does.
            for scalar in np.dtype(">f8"), np.dtype(">f4"), np.dtype(">c16"):
                end = values_at + scalar.itemsize * count
                if end == size or (end < size and _header(_bytes(source, end, _HEADER_BYTES))):
                    shape = rows, columns
                    return cls(source, shape, count, dense, index, scalar, begin, values_at, end)
        raise source.error(
            f"The file is cut short or damaged: {rows:,} rows, {columns:,} columns and {count:,} "
            f"entries, as its header says, do not fit its {size:,} bytes. Write it again."
        )

    def rows(self, first: int, end: int) -> sp.csr_array:
        """Read the rows from `first` up to `end`."""
        n_rows, n_columns = self.shape
        if self.dense:
            values = self._values(first * n_columns, end * n_columns, end - first)
            return sp.csr_array(values.reshape(end - first, n_columns))
        lengths = self._slice(self.lengths_at, self.index, 0, n_rows).astype(np.int64)
        if lengths.min() < 0 or lengths.max() > self.count or lengths.sum() != self.count:
            raise self.source.error(
                f"The row lengths do not add up to the {self.count:,} entries. Write it again."
            )
        indptr = np.concatenate([[0], np.cumsum(lengths)])[first : end + 1]
        low, high = indptr[[0, -1]].tolist()
        values = self._values(low, high, end - first)
        targets = self._slice(self.lengths_at, self.index, n_rows + low, n_rows + high)
        if (entry := first_true((targets < 0) | (targets >= n_columns))) is not None:
            row = first + np.searchsorted(indptr, low + entry, side="right") - 1
            raise InvalidModelError(
                f"{self.source.path}, row {row}: Column {targets[entry]} is out of range, as there "
                f"are {n_columns:,}. The file is damaged; write it again."
            )
        parts = values, targets.astype(np.int64), indptr - low
        return sp.csr_array(parts, shape=(end - first, n_columns))

    def _values(self, first: int, end: int, n_rows: int) -> NDArray[Any]:
        require_memory(memory_for(n_rows, end - first), f"{self.source.path}: This matrix")
        values = self._slice(self.values_at, self.scalar, first, end)
        if self.scalar.kind == "c" and values.imag.any():
            raise self.source.error("The matrix holds complex numbers. Write it with real ones.")
        with np.errstate(invalid="ignore"):  # The model's checks report a NaN.
            return values.real.astype(float)

    def _slice(self, offset: int, kind: np.dtype[Any], first: int, end: int) -> NDArray[Any]:
        data = _bytes(self.source, offset + first * kind.itemsize, (end - first) * kind.itemsize)
        return np.frombuffer(data, kind)


def read(source: Source, *, rewards: Any = None) -> Draft:
    """Read a model."""
    transitions, table = (
        (_transitions(source), None) if rewards is False else find_parts(source, rewards)
    )
    n_pairs, n_states = transitions.shape
    if max(n_pairs, transitions.count * (not transitions.dense)) > MAX_INDEX:
        raise source.error(
            f"One process holds at most {MAX_INDEX:,} pairs and transitions. Use --distributed."
        )
    draft = Draft(
        transitions.rows(0, n_pairs),
        np.zeros(n_pairs) if table is None else table.rows(0, table.shape[0]).toarray().ravel(),
        np.arange(n_states + 1) * (n_pairs // n_states),
        Labels(np.arange(n_states)),
    )
    draft.locate = lambda error: None if error.pair is None else f"{source.path}, row {error.pair}"
    return draft


def _transitions(source: Source) -> Stored:
    transitions = Stored.at(source)
    n_pairs, n_states = transitions.shape
    if n_pairs % n_states or unpacked_name(source.path) in _reward_names(source):
        raise source.error(
            f"This {n_pairs} by {n_states} matrix does not hold transitions, which have a row for "
            "each state and action and a column for each state. Open the file of P, not that of g."
        )
    return transitions


def find_parts(source: Source, rewards: Any = None) -> tuple[Stored, Stored]:
    """P, and the g that follows it or stands beside it, of shape (S, A) or (S·A, 1)."""
    transitions = _transitions(source)
    n_pairs, n_states = transitions.shape
    shapes = (n_states, n_pairs // n_states), (n_pairs, 1)
    if rewards is None and _bytes(source, transitions.end, 1):
        table = Stored.at(source, transitions.end)
    else:
        table = Stored.at(_reward_file(source, shapes, rewards))
    if table.shape not in shapes:
        raise table.source.error(
            f"The rewards have shape {table.shape}, but {source.path.name} needs {shapes[0]}, for "
            "its states and actions. Name the right file with rewards= (--rewards)."
        )
    return transitions, table


def _bytes(source: Source, offset: int, size: int) -> bytes:
    with source.open() as file:
        file.seek(offset)
        return file.read(size)


def _total_length(source: Source, offset: int, index: np.dtype[Any], rows: int) -> int:
    total = 0
    for first in range(0, rows, _ROWS_AT_ONCE):
        size = min(_ROWS_AT_ONCE, rows - first) * index.itemsize
        lengths = np.frombuffer(_bytes(source, offset + first * index.itemsize, size), index)
        total += int(lengths.sum(dtype=np.int64))
    return total


def _header(data: bytes) -> tuple[np.dtype[Any], list[int]] | None:
    """The type of the integers, and the class, rows, columns and nonzeros of a PETSc object."""
    for index in np.dtype(">i4"), np.dtype(">i8"):
        header = np.frombuffer(data, index, min(4, len(data) // index.itemsize)).tolist()
        if len(header) >= 2 and header[0] == _VECTOR:
            return index, [*header[:2], 1, _DENSE]
        if len(header) == 4 and header[0] == MATRIX:
            return index, header
    return None


def reward_name(path: Path) -> str:
    """The name of g's file: `P.bin` has `g.bin`, and `maze.bin` has `maze_g.bin`."""
    name = Path(unpacked_name(path))
    letters = list(re.finditer(_LETTER_P, name.stem))
    if not letters:
        return f"{name.stem}_g{name.suffix}"
    at = next((match for match in letters if match[0] == "P"), letters[0]).start()
    return f"{name.name[:at]}g{name.name[at + 1 :]}"


def _reward_names(source: Source) -> set[str]:
    """The names that the rewards of the files in this folder would have."""
    return {reward_name(Path(name)) for name in source.neighbours}


def _reward_file(source: Source, shapes: tuple[Any, ...], choice: Any) -> Source:
    if isinstance(choice, str | os.PathLike):
        return source.beside(choice)
    if choice is not None:
        raise source.error(f"For a PETSc model, rewards must name one file, not {choice!r}.")
    if found := source.neighbour(reward_name(source.path)):
        return found
    # A file that is named as the rewards of some other model is never a candidate.
    taken = _reward_names(source)
    fitting = [
        actual
        for name, actual in source.neighbours.items()
        if actual != source.path.name
        and name not in taken
        and _shape(source.beside(actual)) in shapes
    ]
    if len(fitting) == 1:
        source.warn(f"The rewards were taken from {fitting[0]}, the only file of the right shape.")
        return source.beside(fitting[0])
    seen = (
        f"Several files have the right shape: {listed(fitting)}." if fitting else "It is missing."
    )
    raise source.error(
        f"The rewards should be beside this file, as {reward_name(source.path)}. {seen} "
        "Name their file with rewards= (--rewards)."
    )


def _shape(file: Source) -> tuple[int, ...] | None:
    if not (file.path.is_file() and os.access(file.path, os.R_OK)):
        return None
    with file.path.open("rb") as stream:
        found = _header(stream.read(_HEADER_BYTES))
    return tuple(found[1][1:3]) if found else None
