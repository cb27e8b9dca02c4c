"""`gpi-lab info`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

import gpi_lab as gl
from gpi_lab.cli import options, printing
from gpi_lab.cli.model_options import ModelSource, model_options

if TYPE_CHECKING:
    from gpi_lab.model.labels import Labels

_LABELS_SHOWN, _CHARACTERS_SHOWN = 6, 80


@click.command()
@options.json_option
@model_options
def info(model: ModelSource, as_json: bool) -> None:
    """Check a model and describe it.

    MODEL is a file or gallery:NAME. It needs no discount here, and no choice among its rewards.
    """
    import numpy as np

    from gpi_lab.model.interval_mdp import IntervalMDP
    from gpi_lab.model.view import all_terminal, discounting, outline
    from gpi_lab.runtime.memory import format_bytes

    given, has_discount, has_rewards = _load(model)
    mdp, ((weighing, weight),) = outline(given), discounting(given).items()
    has_intervals = isinstance(given, IntervalMDP)
    matrix = mdp.transitions
    actions, successors = np.diff(mdp.state_ptr), np.diff(matrix.indptr)
    real = np.ones(mdp.n_pairs, dtype=bool)
    if len(mdp.terminal) < mdp.n_states:
        real[mdp.state_ptr[all_terminal(mdp)]] = False
    arrays = matrix.data, matrix.indices, matrix.indptr, mdp.rewards, mdp.state_ptr
    fields: dict[str, Any] = printing.model_fields(given) | {
        "n_nonzeros": matrix.nnz,
        weighing: weight if has_discount else None,
        "actions_per_state": _extremes(actions[real[mdp.state_ptr[:-1]]]),
        "successors_per_pair": _extremes(successors[real]),
        "rewards": _extremes(mdp.rewards[real]),
        "n_terminal": len(mdp.terminal),
        "n_ending_pairs": int(np.count_nonzero(mdp.ending[real])),
        "n_observed": None if mdp.counts is None else float(mdp.counts.sum()),
        "intervals": has_intervals,
        "sets": {name: int(members.sum()) for name, members in mdp.sets.items()},
        "named_rewards": list(mdp.named_rewards),
        "variables": list(mdp.variables),
        "bytes": sum(array.nbytes for array in arrays),
    }
    if as_json:
        printing.print_json(fields)
        return
    starts = None if mdp.start is None else mdp.state_labels[np.flatnonzero(mdp.start)]
    kind = "rewards" if mdp.sense == "max" else "costs"
    printing.print_facts(
        {
            "states": _listed(mdp.state_labels),
            "pairs": f"{mdp.n_pairs:,}",
            "nonzeros": f"{matrix.nnz:,}",
            "probabilities": "intervals" if has_intervals else None,
            "actions per state": _span(fields["actions_per_state"]),
            "successors per pair": _span(fields["successors_per_pair"]),
            kind: _span(fields["rewards"]) if has_rewards else "none chosen",
            weighing.replace("_", " "): str(weight) if has_discount else "none in the file",
            "terminal states": _listed(mdp.terminal) if len(mdp.terminal) else None,
            "pairs that may end": f"{n:,}" if (n := fields["n_ending_pairs"]) else None,
            "observed steps": f"{n:,.12g}" if (n := fields["n_observed"]) else None,
            "start states": None if starts is None else _listed(starts),
            "sets": _names(f"{name} ({size:,})" for name, size in fields["sets"].items()),
            "named rewards": _names(mdp.named_rewards),
            "variables": _names(mdp.variables),
            "memory": format_bytes(fields["bytes"]),
        }
    )


def _load(model: ModelSource) -> tuple[Any, bool, bool]:
    """The model, and whether it has a discount and rewards of its own."""
    from gpi_lab.model.tables.rewards import NO_REWARDS, SEVERAL_REWARDS

    defaults: dict[str, Any] = {}
    while True:
        try:
            with warnings.catch_warnings(record=True) as caught:
                mdp = model.load_any(**defaults)
            break
        except gl.InvalidModelError as error:
            given = defaults | model.options
            if "rewards" not in given and any(
                x in str(error) for x in (NO_REWARDS, SEVERAL_REWARDS)
            ):
                defaults["rewards"] = False
            elif "discount" not in given and "--discount" in str(error):
                defaults["discount"] = 0
            else:
                raise
    for warning in caught:  # Those of the attempts that failed would only repeat these.
        warnings.warn(warning.message, stacklevel=1)
    return mdp, "discount" not in defaults, "rewards" not in defaults


def _names(names: Iterable[str]) -> str | None:
    return ", ".join(map(printing.as_text, names)) or None


def _extremes(numbers: Any) -> list[float]:
    return [numbers.min().item(), numbers.max().item()]


def _span(extremes: list[float]) -> str:
    return " to ".join(f"{end:z,.6g}" for end in map(float, dict.fromkeys(extremes)))


def _listed(labels: Labels) -> str:
    shown = list(map(printing.as_text, labels[:_LABELS_SHOWN]))
    while len(shown) > 1 and sum(map(len, shown)) > _CHARACTERS_SHOWN:
        shown.pop()
    return f"{len(labels):,} ({', '.join(shown)}{', ...' * (len(labels) > len(shown))})"
