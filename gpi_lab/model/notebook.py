"""Short tables for a notebook, in which the user's text stays text."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

SHOWN_ROWS = 10
_SHOWN_COLUMNS = 12
_LONGEST_CELL = 80
# MathJax would typeset whatever lies between two dollar signs.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def as_html(title: str, *tables: Mapping[str, Sequence[Any]]) -> str:
    """A line, and the first rows of each table. A last row of dots says that there are more."""
    parts = "".join(_table(table) for table in tables if len(next(iter(table.values()))))
    return f'<div class="{_NO_MATHEMATICS}"><p>{escape(title.strip("<>"))}</p>{parts}</div>'


def _table(table: Mapping[str, Sequence[Any]]) -> str:
    columns = list(table.items())
    if len(columns) > _SHOWN_COLUMNS:  # The answer is in the last columns.
        half = _SHOWN_COLUMNS // 2
        columns[half:-half] = [("…", ["…"] * len(columns[0][1]))]
    rows = list(islice(zip(*(cells for _, cells in columns), strict=True), SHOWN_ROWS + 1))
    if len(rows) > SHOWN_ROWS:
        rows[-1] = ("…",) * len(columns)
    head = "".join(f"<th>{_cell(name)}</th>" for name, _ in columns)
    body = "".join(f"<tr>{''.join(f'<td>{_cell(x)}</td>' for x in row)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    text = f"{value:z.7g}" if isinstance(value, float) else str(value)
    return escape(text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…")
