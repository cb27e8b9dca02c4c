"""Results for people or programs on standard output, and remarks on standard error."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, Any

import click

from gpi_lab.model.wording import counted as counted

if TYPE_CHECKING:
    from gpi_lab.model.mdp import MDP
    from gpi_lab.model.rows import Floats


def note(message: str) -> None:
    """Say something that is not a result."""
    click.echo("\n".join(map(as_text, message.split("\n"))), err=True)


def as_text(label: Any) -> str:
    """A label on one line, with nothing in it that a terminal would obey. None is a dash."""
    text = "-" if label is None else str(label)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def duration(seconds: float) -> str:
    """Seconds, to about three digits."""
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def bound(number: float) -> str:
    """A bound to two digits, rounded up so that it still holds."""
    if number == 0 or not math.isfinite(number):
        return f"{number:g}"
    return f"{float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(number)):.1e}"


def print_json(fields: Mapping[str, Any]) -> None:
    """Print one object, with null for a number that is not finite."""
    click.echo(json.dumps(_finite(fields), allow_nan=False))


def print_facts(facts: Mapping[str, str | None]) -> None:
    """Print a line for each fact that is not None."""
    print_columns([(name, as_text(text)) for name, text in facts.items() if text is not None])


def print_columns(rows: Sequence[Sequence[str]], numeric: Collection[int] = ()) -> None:
    """Print aligned columns: the `numeric` ones to the right, and the others to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(width) if column in numeric else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        click.echo("  ".join(cells).rstrip())


def numbers(values: Sequence[float]) -> list[str]:
    """Values with six decimals, or with exponents where those would show too little or too much."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    style = "z.6f" if largest == 0 or 1e-3 <= largest < 1e10 else "z.6e"
    return [format(value, style) for value in values]


def model_line(mdp: MDP) -> str:
    """A model's size, discount and sense."""
    return size_line(model_fields(mdp))


def size_line(model: Mapping[str, Any]) -> str:
    """The same, from `model_fields`."""
    counts = {noun: model[f"n_{noun}s"] for noun in ("state", "pair", "nonzero")}
    sizes = (counted(count, noun) for noun, count in counts.items() if count is not None)
    goal = "maximising" if model["sense"] == "max" else "minimising"
    weights = (f"{name.replace('_', ' ')} {x}" for name, x in model.items() if "discount" in name)
    return f"{', '.join(sizes)}; {', '.join(weights)}, {goal}"


def model_fields(mdp: MDP) -> dict[str, Any]:
    """A model's size, discount and sense, for JSON."""
    from gpi_lab.model.view import discounting, view

    return {
        "n_states": mdp.n_states,
        "n_pairs": mdp.n_pairs,
        "n_nonzeros": view(mdp).rows and len(view(mdp).rows.probs),  # None if none are stored.
        **discounting(mdp),
        "sense": mdp.sense,
    }


def start_value(mdp: MDP, values: Floats) -> float | None:
    """The expected value where episodes start, if the model says where that is."""
    if mdp.start is None:
        return None
    possible = mdp.start > 0  # A state that is never the first may be worth infinity.
    return float(mdp.start[possible] @ values[possible])


def _finite(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _finite(part) for name, part in given.items()}
    if isinstance(given, list | tuple):
        return [_finite(part) for part in given]
    return None if isinstance(given, float) and not math.isfinite(given) else given
