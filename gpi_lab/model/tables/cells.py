"""What every source of tables offers: a header, and the cells of the columns that are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.build.drafts import Where
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Floats
from gpi_lab.model.tables import columns
from gpi_lab.model.tables.columns import Column
from gpi_lab.model.tables.written_numbers import NumberStyle


@dataclass(frozen=True)
class Cells:
    """Some columns of a table, by their positions in its header.

    Attributes:
        numeric: The positions of the columns that should hold numbers.
        typed: False for a file's text, in which labels and numbers have yet to be recognised.
        stated_style: How numbers are written, if the source knows.
    """

    columns: dict[int, Column]
    where: Where
    numeric: Sequence[int] = ()
    typed: bool = True
    stated_style: NumberStyle | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def pick(self, rows: NDArray[Any]) -> "Cells":
        """Some rows, which remember where they came from."""
        picked = {at: columns.pick(column, rows) for at, column in self.columns.items()}
        return replace(self, columns=picked, where=lambda row: self.where(int(rows[row])))

    def labels(self, *positions: int) -> tuple[NDArray[Any], list[NDArray[Any]]]:
        """The distinct labels in some columns, and each cell's code, or -1 if it is empty."""
        chosen = [self.columns[position] for position in positions]
        return columns.read_labels(chosen, self.where, typed=self.typed)

    def numbers(self, position: int, what: str, *, blank_is_zero: bool = False) -> Floats:
        """A column of finite numbers. An error calls each of them `what`."""
        column = self.columns[position]
        column = columns.zero_filled(column) if blank_is_zero else column
        return columns.read_numbers(column, what, self.where, self._style)

    def require(self, filled: NDArray[np.bool_], role: str) -> None:
        """Refuse the first row that is not filled."""
        if not filled.all():
            raise InvalidModelError(
                f"{self.where(int(filled.argmin()))}: The {role} is empty. Fill it in, or remove "
                "the row if it is not a transition (a row of totals or of units, say)."
            )

    @cached_property
    def _style(self) -> NumberStyle:
        texts = (text for at in self.numeric for text in columns.telling_texts(self.columns[at]))
        return self.stated_style or NumberStyle.shown_by(texts, default=".")


class Table(Protocol):
    """A frame, or a table in a file."""

    @property
    def header(self) -> Sequence[Any]:
        """The columns' names."""

    @property
    def place(self) -> str:
        """How a message names the header."""

    def read(self, labels: Sequence[int], numbers: Sequence[int] = ()) -> Cells:
        """The columns at these positions. A table without rows is an error."""
