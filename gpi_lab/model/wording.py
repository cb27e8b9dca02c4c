"""Show the user's own text inside a message, briefly and harmlessly."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

_LONGEST = 60
_MOST = 12


def quoted(value: Any) -> str:
    """The value's `repr`, which escapes control characters, cut to fit a message."""
    text = repr(value[: 2 * _LONGEST] if isinstance(value, str) else value)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."


def listed(values: Iterable[Any]) -> str:
    """The first few values, quoted and joined by commas."""
    shown = [quoted(value) for value in islice(values, _MOST + 1)]
    return ", ".join(shown if len(shown) <= _MOST else [*shown[:_MOST], "..."])


def counted(number: int, noun: str, plural: str = "") -> str:
    """Such as `1 state` or `2,500 states`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
