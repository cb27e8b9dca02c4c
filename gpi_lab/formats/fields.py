"""Lines of whitespace-separated fields, read a column at a time and keeping their line numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from gpi_lab.formats.source import Source
from gpi_lab.model.build.drafts import first_true
from gpi_lab.model.checkers.conventions import INTERVAL_REWARDS
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.tables import arrow
from gpi_lab.model.wording import quoted

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:/({_DECIMAL}))?", re.ASCII)
INTERVAL = r"\[\s*([^\s,\[\]]+)\s*,\s*([^\s,\[\]]+)\s*\]"


def parse_number(text: str) -> float | None:
    """Return a finite decimal number or fraction, or None if the text is neither."""
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    above, below = match.groups()
    try:
        if below is None:
            value = float(above)
        elif above.lstrip("+-").isdigit() and below.isdigit():
            value = int(above) / int(below)  # Exact exports outgrow floats above and below.
        else:
            value = float(above) / float(below)
    except (ArithmeticError, ValueError):
        return None
    return value if math.isfinite(value) else None


def parse_index(text: str) -> int | None:
    """Return a whole number from 0 that fits 64 bits, or None."""
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 18 else None


@dataclass(frozen=True)
class Lines:
    """Some of a file's non-blank lines, trimmed, with their numbers in the file."""

    source: Source
    text: Any
    numbers: np.ndarray

    @classmethod
    def of(cls, source: Source, *, comment: bytes | None = None) -> Lines:
        """Split a file into lines, less what the pattern `comment` matches."""
        source.check_line_count()
        data = re.sub(comment, b"", source.text) if comment else source.text
        if not data.isascii():
            data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
        text = pc.utf8_trim_whitespace(arrow.split_lines(data))
        lines = cls(source, text, np.arange(1, len(text) + 1))
        return lines[arrow.to_numpy(pc.binary_length(text)) > 0]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: slice | np.ndarray) -> Lines:
        if isinstance(which, slice):
            return Lines(self.source, self.text[which], self.numbers[which])
        positions = np.flatnonzero(which) if which.dtype == bool else which
        return Lines(self.source, arrow.take(self.text, positions), self.numbers[positions])

    def __iter__(self) -> Iterator[str]:
        return iter(self.text.to_pylist())

    def line(self, row: int) -> str:
        """Return the text of one line."""
        return str(self.text[int(row)].as_py())

    def where(self, row: int) -> str:
        """Name the file and the line."""
        return self.source.where(int(self.numbers[row]))

    def error(self, row: int, message: str) -> InvalidModelError:
        """Return an error about one line."""
        return InvalidModelError(f"{self.where(row)}: {message}")

    def unexpected(self, row: int, form: str) -> InvalidModelError:
        """Return an error that shows a line beside the form that it should have."""
        return self.error(row, f"Expected {form}, but found {quoted(self.line(row))}.")

    def starts_with(self, prefix: str) -> np.ndarray:
        """Mark the lines that begin with the prefix."""
        return arrow.to_numpy(pc.starts_with(self.text, prefix))

    def replaced(self, old: str, new: str) -> Lines:
        """Return the lines with each `old` replaced."""
        text = pc.ascii_trim_whitespace(pc.replace_substring(self.text, old, new))
        return Lines(self.source, text, self.numbers)

    def rewritten(self, pattern: str, new: str) -> Lines:
        """Return the lines with each match of a regular expression replaced."""
        return Lines(self.source, pc.replace_substring_regex(self.text, pattern, new), self.numbers)

    @cached_property
    def _split(self) -> Any:
        return pc.ascii_split_whitespace(self.text)

    @cached_property
    def widths(self) -> np.ndarray:
        """The number of fields on each line."""
        return np.diff(arrow.to_numpy(self._split.offsets))

    def require_width(self, least: int, most: int, form: str) -> None:
        """Refuse the first line that has too few or too many fields."""
        row = first_true((self.widths < least) | (self.widths > most))
        if row is not None:
            raise self.unexpected(row, form)

    def field(self, position: int) -> Lines:
        """Return one field of each line that is long enough to have it."""
        rows = np.flatnonzero(self.widths > position)
        tokens = arrow.take(
            self._split.values, arrow.to_numpy(self._split.offsets)[rows] + position
        )
        return Lines(self.source, tokens, self.numbers[rows])

    def fields(self, skip: int = 0) -> Lines:
        """Return the fields of all lines in order, less the first `skip` of each."""
        tokens = Lines(self.source, self._split.values, np.repeat(self.numbers, self.widths))
        if not skip:
            return tokens
        firsts = np.repeat(np.cumsum(self.widths) - self.widths, self.widths)
        return tokens[np.arange(len(tokens)) - firsts >= skip]

    def positions_in(self, words: Sequence[str]) -> np.ndarray:
        """Return each entry's position among the words, or -1."""
        found = pc.index_in(self.text, value_set=arrow.from_strings(words))
        return arrow.to_numpy(pc.coalesce(found, arrow.from_numpy(np.array([-1], np.int32))[0]))

    def require_field(self, position: int, word: str, form: str) -> None:
        """Refuse the first line that does not have this word at this position."""
        self.require_width(position + 1, 1 << 62, form)
        if (row := first_true(self.field(position).positions_in([word]) < 0)) is not None:
            raise self.unexpected(row, form)

    def with_whole_intervals(self) -> Lines:
        """Return the lines with each `[low, high]` closed up, so that it is one field."""
        return self.rewritten(INTERVAL, r"[\1,\2]") if b"[" in self.source.text else self

    def intervals(
        self, what: str, constants: Mapping[str, tuple[float, float]] | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Read each entry as `[low,high]` or as in `floats`. If none is the first, no highs."""
        lows, highs = ({name: ends[k] for name, ends in (constants or {}).items()} for k in (0, 1))
        if lows == highs and not (b"[" in self.source.text and self.starts_with("[").any()):
            return self.floats(what, lows), None
        lower, upper = (self.rewritten(f"^{INTERVAL}$", end) for end in (r"\1", r"\2"))
        return lower.floats(what, lows), upper.floats(what, highs)

    def rewards(self, constants: Mapping[str, tuple[float, float]] | None = None) -> np.ndarray:
        """Read each entry as a number, which may be written as an interval of one point."""
        lower, upper = self.intervals("reward", constants)
        if upper is not None and (row := first_true(lower != upper)) is not None:
            raise self.error(row, INTERVAL_REWARDS)
        return lower

    def discount(self) -> float:
        """Read the only entry as a discount."""
        if len(self) > 1:
            raise self.unexpected(1, "only one number for the discount")
        value = float(self.floats("discount")[0])
        if not 0 <= value <= 1:
            raise self.unexpected(0, "a discount from 0 to 1")
        return value

    def indices(self, what: str, count: int | None = None) -> np.ndarray:
        """Read each entry as a whole number from 0, and below `count` if that is given."""
        values = arrow.plain_integers(self.text)
        if values is None:
            parsed = (parse_index(text) for text in self)
            values = np.array([-1 if index is None else index for index in parsed], np.int64)
        if (row := first_true((values < 0) | (values >= 10**18))) is not None:
            raise self.unexpected(row, f"a whole number from 0 for the {what}")
        if count is not None and (row := first_true(values >= count)) is not None:
            raise self.error(
                row,
                f"The {what} {values[row]} is out of range: there are {count}, numbered from 0. "
                "Correct it, or the count.",
            )
        return values

    def floats(self, what: str, constants: Mapping[str, float] | None = None) -> np.ndarray:
        """Read each entry as a finite number, a fraction, or one of the named constants."""
        values = arrow.plain_floats(self.text)
        if values is None:
            texts, codes = arrow.distinct(self.text)
            known = constants or {}
            parsed = [known.get(text, parse_number(text)) for text in texts.to_pylist()]
            values = np.array(parsed, float)[codes]
        if (row := first_true(~np.isfinite(values))) is not None:
            raise self.unexpected(row, f"a finite number for the {what}")
        return values
