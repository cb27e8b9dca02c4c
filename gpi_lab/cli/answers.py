"""Print any result from its summary and its table: as text, or as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gpi_lab.cli import printing
from gpi_lab.cli.printing import as_text, counted

if TYPE_CHECKING:
    from gpi_lab.engine.result import Result

_NUMBER_COLUMNS = ("probability", "value")
_VARIABLES_WIDTH = 60


class Answer(NamedTuple):
    """All that is printed of a result.

    Attributes:
        model: The model's size, discount and sense.
        summary: The result's facts.
        start_value: The expected value where episodes start, if the model says where that is.
        preview: The first rows of the result's table, a list for each column.
    """

    model: dict[str, Any]
    summary: dict[str, Any]
    start_value: float | None
    preview: dict[str, list[Any]]


def answer_of(result: Result, mdp: Any, n_states: int) -> Answer:
    """The answer, with a preview of so many states."""
    import numpy as np

    from gpi_lab.engine.result import summary_of, table_of, variables_of
    from gpi_lab.model.labels import label_fields

    preview, last = {}, {}
    for name, column in table_of(result, n_states).items():
        preview[name] = column.tolist()
        variables = variables_of(column)
        if variables and variables.keys() != label_fields(column).keys():  # Labels may show them.
            states = zip(*(cells.tolist() for cells in variables.values()), strict=True)
            texts = (" ".join(map("{}={}".format, variables, s)) for s in states)
            last["variables"] = [
                shorten(text, _VARIABLES_WIDTH, placeholder=" ...") for text in texts
            ]
    first_values = np.atleast_2d(result.values)[0]  # A plan has a row for each step.
    start = printing.start_value(mdp, first_values)
    return Answer(printing.model_fields(mdp), summary_of(result), start, preview | last)


def print_answer_as_json(answer: Answer, **more: Any) -> None:
    start: dict[str, Any] = {"start_value": answer.start_value}
    if answer.start_value in (math.inf, -math.inf):  # JSON has no such numbers.
        start["start_value_is"] = str(answer.start_value)
    printing.print_json(answer.summary | answer.model | start | more)


def print_answer(answer: Answer, output: Path | None) -> None:
    """Print the facts, and then the first states."""
    printing.print_facts(dict(_facts(answer, output)))
    preview = {name: cells for name, cells in answer.preview.items() if name != "step"}
    if not preview["state"]:
        return
    columns = [
        [name, *(printing.numbers(cells) if name in _NUMBER_COLUMNS else map(as_text, cells))]
        for name, cells in preview.items()
    ]
    numeric = [at for at, name in enumerate(preview) if name in _NUMBER_COLUMNS]
    click.echo()
    printing.print_columns(list(zip(*columns, strict=True)), numeric=numeric)
    if left := answer.model["n_states"] - len(set(preview["state"])):
        click.echo(f"... and {counted(left, 'more state')}")


def _facts(answer: Answer, output: Path | None) -> Iterator[tuple[str, str]]:
    facts = answer.summary
    if answer.start_value is not None:
        yield "start value", printing.numbers([answer.start_value])[0]
    if "criterion" in facts:
        yield "criterion", facts["criterion"]
    yield "model", printing.size_line(answer.model)
    if "horizon" in facts:
        yield "method", f"backward induction over {counted(facts['horizon'], 'step')}"
    if "method" in facts:
        yield "method", facts["method"]
    if "status" in facts:
        yield "status", "converged" if facts["converged"] else f"not converged ({facts['status']})"
    if "seconds" in facts:
        yield "time", ", ".join([printing.duration(facts["seconds"]), *_work(facts)])
    for name in ("error_bound", "relative_error", "policy_loss"):
        if name in facts:
            yield name.replace("_", " "), printing.bound(facts[name])
    if "caveat" in facts:
        yield "caveat", facts["caveat"]
    if output is not None:
        yield "written to", str(output)
    if answer.preview.get("step"):
        yield "shown below", "step 0; --output writes every step"


def _work(facts: dict[str, Any]) -> Iterator[str]:
    if "iterations" in facts:
        yield counted(facts["iterations"], "iteration")
    if facts.get("switches"):
        yield counted(facts["switches"], "switch", "switches")
