"""Nested lists `P[s][a][s']` in which states differ in their number of actions, as in mdpsolver."""

from typing import Any

import numpy as np

from gpi_lab.model.annotations import entries
from gpi_lab.model.build.labelled import Options
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import as_floats, checked_sense
from gpi_lab.model.naming import Naming
from gpi_lab.model.terminals import Terminals, check_every_state_acts


def padded(P: Any, R: Any, options: Options) -> tuple[Any, Any]:
    """`P` and `R` with the missing actions marked as such. The options are changed to match."""
    if not _is_list(P) or not all(map(_is_sized, P)):
        return P, R
    widths = {len(row) for rows in P for row in rows if _is_sized(row)}
    if len(widths) > 1:
        raise InvalidModelError(
            f"Each P[s][a] needs a probability for each of the {len(P)} states, but their lengths "
            f"run from {min(widths)} to {max(widths)}. If only those above 0 are listed, beside "
            "their columns, give MDP.from_table a row (s, a, column, probability, reward) for each."
        )
    counts = [len(rows) for rows in P]
    if len(set(counts)) < 2:
        return P, R
    if 0 in counts:  # Padding alone would make such a state a ruined one.
        _check_terminal(counts, options)
    forbidden = -np.inf if checked_sense(options.get("sense", "max")) == "max" else np.inf
    for name in ("ending", "counts"):
        if options.get(name) is not None:
            options[name] = _filled(name, options[name], counts, 0.0)
    options["named_rewards"] = {
        name: _filled(f"named_rewards[{name!r}]", each, counts, 0.0)
        for name, each in entries("named_rewards", options.get("named_rewards"))
    }
    return _filled("P", P, counts, 0.0), _filled("R", R, counts, forbidden)


def _check_terminal(counts: list[int], options: Options) -> None:
    naming = Naming.checked(np.cumsum([0, *counts]), options.get("state_labels"), None)
    options["terminal"] = Terminals.read(naming.states, options.get("terminal"))
    check_every_state_acts(naming, options["terminal"].states)


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)


def _is_sized(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _filled(what: str, given: Any, counts: list[int], fill: float) -> Any:
    """An array with `fill` after each state's own actions. One number may stand for them all."""
    if not _is_sized(given) or len(given) != len(counts):
        raise InvalidModelError(f"{what} needs an entry for each of the {len(counts)} states of P.")
    parts = [as_floats(f"{what}[{state}]", part) for state, part in enumerate(given)]
    inner = next((part.shape[1:] for part in parts if part.size), ())
    table = np.full((len(counts), max(counts), *inner), fill)
    for state, (part, count) in enumerate(zip(parts, counts, strict=True)):
        if part.ndim and (len(part) != count or (count and part.shape[1:] != inner)):
            raise InvalidModelError(
                f"State {state} has {count} actions in P, so {what}[{state}] must have shape "
                f"{(count, *inner)}, but has shape {part.shape}."
            )
        if count:
            table[state, :count] = part
    return table
