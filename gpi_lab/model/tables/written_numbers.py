"""Numbers as people and spreadsheets write them: `0,25`, `1/3`, `25%`, `1 234.5`, `(12)`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?", re.ASCII)
_INFINITY = re.compile(r"([+-]?)(?:inf|infinity|∞)", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberStyle:
    """What a table's points and commas mean where one number alone does not show it.

    `1,234` is a little over 1 in Berlin and over a thousand in Boston.
    """

    decimal: str | None = None
    thousands: str | None = None

    @classmethod
    def stated(cls, decimal: str) -> NumberStyle:
        """Return the style that the user has named by its decimal mark."""
        if decimal not in _OTHER_MARK:
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
        return cls(decimal, _OTHER_MARK[decimal])

    @classmethod
    def shown_by(cls, texts: Iterable[str], *, default: str | None) -> NumberStyle:
        """Infer the style from the numbers that can be read in only one way."""
        decimals, thousands = set(), set()
        for text in map(_tidy, texts):
            text = text.rstrip("% ")
            if _AMBIGUOUS.fullmatch(text):
                continue
            if grouped := _GROUPED.fullmatch(text):
                thousands.add(grouped[1])
                decimals.add(grouped[2] or _OTHER_MARK.get(grouped[1]))
            elif _PLAIN.fullmatch(text.replace(",", ".")):
                decimals.update(mark for mark in ".," if mark in text)
        decimals.discard(None)
        if len(decimals) > 1:
            return cls()
        decimal = decimals.pop() if decimals else default
        other = _OTHER_MARK.get(decimal or "")
        return cls(decimal, other if other in thousands else None)

    def read(self, text: str) -> float:
        """Return the number, or raise a ValueError whose text continues "the cell ..."."""
        text = _tidy(text)
        if not text:
            raise ValueError("is empty. Write a number there, even if it is 0")
        if infinity := _INFINITY.fullmatch(text):
            return float(f"{infinity[1]}inf")
        if text.endswith("%"):
            # Scaling the digits keeps 7% equal to 0.07, which 7.0 / 100 need not be.
            return float(Decimal(self._plain(text[:-1].rstrip())).scaleb(-2))
        above, slash, below = text.partition("/")
        if not slash:
            return float(self._plain(text))
        divisor = float(self._plain(below.strip()))
        if divisor == 0:
            raise ValueError("divides by zero. Correct it")
        return float(self._plain(above.strip())) / divisor

    def _plain(self, text: str) -> str:
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            mark = ambiguous[1]
            if mark not in (self.decimal, self.thousands):
                raise ValueError(
                    f"is ambiguous: '{mark}' could mark decimals or thousands. Name the decimal "
                    "mark with decimal='.' or decimal=',' (--decimal)"
                )
            return text.replace(mark, "." if mark == self.decimal else "")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise ValueError(
                "is not a finite number. Write it like 0.25, 1/4 or 25%, or remove the row"
            )
        return text


def _tidy(text: str) -> str:
    """Bring wide digits, odd spaces and the ways of writing a minus sign to plain ASCII."""
    if not text.isascii():
        # Only wide forms and spaces are folded: NFKC would also turn 10² into 102.
        text = "".join(
            unicodedata.normalize("NFKC", char) if char.isspace() or char >= "\uff00" else char
            for char in text
        ).replace("\u2212", "-")
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return "-" + text[:-1] if text.endswith("-") else text
