"""Find a table in a text file, as a spreadsheet or a person left it, and parse its cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gpi_lab.formats.source import Source
from gpi_lab.formats.tables.comments import uncommented
from gpi_lab.formats.tables.csv_output import unguarded
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import quoted

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_HEADER_WITHIN_BYTES = 50_000
_BLOCK = 1 << 22
_MARKS = set(b"\"'#/%! ")
_FITS_CACHE = 1 << 18
_SAMPLE_BYTES = 1 << 16
_SAMPLE_ROWS = 300
# A header such as P(s'|s,a) has separators inside it, and seldom quotes around it.
_FORMULA = re.compile(r"(?<![^,;\t|])( *\w{1,20} ?\([\w'′’ ]{1,9}(?:[,|][\w'′’ ]{1,9}){1,3}\))")


@dataclass(frozen=True)
class Sheet:
    """A table's place and layout within a text file."""

    source: Source
    header: list[str]
    delimiter: str
    line: int  # The header's.
    offset: int  # Of the first byte after the header.
    evened: bool = False  # Whether separators at the rows' ends are made to fit the header.

    @property
    def is_uncommented(self) -> bool:
        """Whether the header is more than a comment in some other format."""
        begin = self.source.text.rfind(b"\n", 0, self.offset - 1) + 1
        return not re.search(rb"#|//|^\s*\w+\s*:", self.source.text[begin : self.offset])

    @cached_property
    def body(self) -> memoryview:
        """The text below the header."""
        body = self._uncommented
        if self.evened:
            body = memoryview(self._with_even_ends(bytes(body)))
        if self.delimiter == " ":
            return memoryview(re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", bytes(body))))
        if self._has_quotes:
            # A quote opens a field only if nothing stands before it, not even a space.
            mark = self.delimiter.encode()
            if self.source.text.find(b' "', self.offset) >= 0:
                opening = rb'(^|%s) *("(?:[^"]|"")*+")' % re.escape(mark)
                return memoryview(re.sub(opening, rb"\1\2", bytes(body), flags=re.MULTILINE))
        return body

    @cached_property
    def _uncommented(self) -> memoryview:
        text = self.source.text
        has_dashes = ord(" ") in self._marks and text.find(b"\n-- ") >= 0
        if self._marks.isdisjoint(b"#/%!") and not has_dashes:
            return memoryview(text)[self.offset :]
        body, doubtful = uncommented(text[self.offset :], self.delimiter.encode(), len(self.header))
        if doubtful is not None:
            self.source.warn(
                "This row was taken for a comment. If its first cell is a label, put quotes around "
                "that. If not, put a space after the mark.",
                self.line + 1 + doubtful,
            )
        return memoryview(body)

    def _with_even_ends(self, body: bytes) -> bytes:
        """Drop empty cells past the header's end, and add those below its last, unnamed columns."""
        mark = re.escape(self.delimiter.encode())
        named = max(at for at, name in enumerate(self.header) if name.strip())
        cell = rb'(?:"[^"]*+"|[^\n"%s])*+' % mark
        row = rb"(?m)^((?:%s%s){%d}%s)[ %s]*+$" % (cell, mark, named, cell, mark)
        return re.sub(row, rb"\1" + self.delimiter.encode() * (len(self.header) - 1 - named), body)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows that are not blank."""
        rows = [cells for _, cells in islice(self.records(_SAMPLE_BYTES), _SAMPLE_ROWS + 1)]
        if len(rows) > _SAMPLE_ROWS or len(self.body) > _SAMPLE_BYTES:
            rows.pop()  # It may be cut.
        return [cells for cells in rows if not _is_filler("".join(cells))]

    def fitted(self) -> "Sheet":
        """With an unnamed column more, if every row ends in a separator or begins with a name."""
        if {len(cells) for cells in self.sample} != {len(self.header) + 1}:
            return self
        if not any(cells[-1].strip() for cells in self.sample):
            return self._changed(header=[*self.header, ""])
        # R writes no header above the rows' names, which are distinct.
        if len({cells[0] for cells in self.sample}) == len(self.sample):
            first = bytes(self.body[:_SAMPLE_BYTES]).lstrip()
            if first.startswith((b'"', b"1" + self.delimiter.encode())) or self.delimiter in " \t":
                return self._changed(header=["", *self.header])
        return self

    def _changed(self, **changes: Any) -> "Sheet":
        changed = replace(self, **changes)
        vars(changed)["_uncommented"] = self._uncommented  # It has warned already.
        return changed

    @cached_property
    def _marks(self) -> set[int]:
        """Which of the marks that need care occur. Searching by parts reads the memory once."""
        text, found = self.source.text, set[int]()
        for at in range(self.offset, len(text), _FITS_CACHE):
            found |= {x for x in _MARKS - found if text.find(x, at, at + _FITS_CACHE) >= 0}
        return found

    @property
    def _has_quotes(self) -> bool:
        return ord('"') in self._marks

    def check_quotes(self) -> None:
        """Refuse a quote that is never closed, which would swallow the rows after it."""
        codes = np.frombuffer(self.body if self._has_quotes else b"", np.uint8)
        pieces = (codes[at : at + _FITS_CACHE] for at in range(0, len(codes), _FITS_CACHE))
        if sum(np.count_nonzero(piece == ord('"')) for piece in pieces) % 2:
            for _ in self.records(strict=True):
                pass

    def records(
        self, size: int | None = None, strict: bool = False
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row with the line where it begins. This is slow, and serves samples and errors."""
        text = io.TextIOWrapper(io.BytesIO(self.body[:size]), "utf-8", "replace", newline="")
        reader = csv.reader(text, delimiter=self.delimiter, strict=strict)
        line = self.line + 1
        try:
            for cells in reader:
                yield line, cells
                line = self.line + reader.line_num + 1
        except csv.Error:
            raise self.source.error("A quote is not closed, or a cell is huge.", line) from None

    def where(self, row: int) -> str:
        """Name the line of a row that `read` returned."""
        if self._has_quotes:
            whole = (line for line, cells in self.records() if len(cells) == len(self.header))
            return self.source.where(next(islice(whole, row, None), self.line))
        return self.source.where(self.line + 1 + np.flatnonzero(self._lines()[1])[row])

    def _lines(self) -> tuple[Any, np.ndarray]:
        """The lines of a table without quotes, and which have as many cells as the header."""
        self.source.check_line_count()
        lines = arrow.split_lines(self.body)
        marks = arrow.to_numpy(pc.count_substring(lines, self.delimiter))
        return lines, marks == len(self.header) - 1

    def _ragged(self) -> Iterator[tuple[int, list[str]]]:
        """The records that have too few or too many cells."""
        if self._has_quotes:
            yield from (record for record in self.records() if len(record[1]) != len(self.header))
            return
        lines, whole = self._lines()
        for at in np.flatnonzero(~whole).tolist():
            yield self.line + 1 + at, lines[at].as_py().rstrip("\n").split(self.delimiter)

    def read(self, types: dict[int, Any], decimal: str = ".") -> list[Any]:
        """Parse columns quickly. Arrow raises `ArrowInvalid` at any irregularity."""
        return self._parse(types, decimal, None)

    def read_text(self, positions: Sequence[int]) -> tuple["Sheet", list[Any]]:
        """Parse columns as text, passing over blank lines. The sheet names the rows' lines."""
        types = dict.fromkeys(positions, pa.string())
        try:
            return self, self._parse(types, ".", _skip_filler)
        except pa.ArrowInvalid as error:
            reason = str(error)
        if not self.evened and self.delimiter != " ":
            return self._changed(evened=True).read_text(positions)
        for line, cells in self._ragged():
            text = self.delimiter.join(cells)
            if not _is_filler(text):
                raise self.source.error(
                    f"This row has {len(cells)} cells, but the header has {len(self.header)}: "
                    f"{quoted(text)}. Complete it, and put quotes around any cell that contains "
                    f"{self.delimiter!r}.",
                    line,
                )
        raise self.source.error(f"The rows below are not a table: {quoted(reason)}.", self.line)

    def _parse(self, types: dict[int, Any], decimal: str, on_bad_row: Any) -> list[Any]:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(self.body if len(self.body) else b"\n")),
            arrow_csv.ReadOptions(
                column_names=[str(position) for position in range(len(self.header))],
                block_size=_BLOCK,
                use_threads=on_bad_row is None and len(self.body) > _BLOCK,
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter,
                newlines_in_values=self._has_quotes,
                invalid_row_handler=on_bad_row,
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={str(position): kind for position, kind in types.items()},
                include_columns=[str(position) for position in types],
                null_values=[],
                decimal_point=decimal,
            ),
        )
        return list(table.columns)

    def labels(self, column: Any) -> Any:
        """A column of labels, without the apostrophes that keep them text in a spreadsheet."""
        return unguarded(column) if ord("'") in self._marks else column


def _is_filler(line: str) -> bool:
    return not line.strip(_DELIMITERS + '"\xa0\x1a') or line.lstrip().startswith("```")


def _skip_filler(row: Any) -> str:
    return "skip" if _is_filler(row.text) else "error"


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a header, or of another line that stands alone."""
    if delimiter == " ":
        line = " ".join(line.lstrip("# ").split())
    elif '"' not in line:
        line = _FORMULA.sub(r'"\1"', line)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A cell is huge.
        return []


def find_sheet(source: Source, score: Callable[[list[str]], int]) -> Sheet | None:
    """The sheet under the first line whose column names score highest, if any scores above 0."""
    best, highest, offset = None, 0.0, 0
    for number, raw in enumerate(islice(io.BytesIO(source.text), _HEADER_WITHIN_LINES), start=1):
        offset += len(raw)
        line = raw[:_HEADER_WITHIN_BYTES].decode(errors="replace").rstrip("\n")
        for delimiter in _DELIMITERS:
            header = split_line(line, delimiter)
            # A title may name the columns in passing, so spaces count for less.
            if len(header) > 1 and (points := score(header) - (delimiter == " ") / 2) > highest:
                if len(raw) > _HEADER_WITHIN_BYTES:
                    header = split_line(raw.decode().rstrip("\n"), delimiter) or header
                best, highest = Sheet(source, header, delimiter, number, offset), points
        if offset > _HEADER_WITHIN_BYTES:
            break
    return best


def filled_rows(cells: list[Any]) -> np.ndarray:
    """The positions of the rows in which some cell is not blank."""
    lengths = [pc.binary_length(pc.utf8_trim_whitespace(column)) for column in cells]
    return np.flatnonzero(sum(map(arrow.to_numpy, lengths)))
