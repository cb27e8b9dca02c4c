"""`gpi-lab solve --distributed`. Every rank runs this, and only rank 0 is heard."""

import os
import sys
from pathlib import Path
from typing import Any

import click

import gpi_lab as gl
from gpi_lab.cli import options
from gpi_lab.cli.answers import Answer, answer_of
from gpi_lab.cli.interrupts import even_if_interrupted
from gpi_lab.cli.model_options import ModelSource
from gpi_lab.cli.recipes import GALLERY

_READ_WITH = ("discount", "sense", "terminal", "goal", "rescale", "rewards")


def join_ranks() -> None:
    """Start MPI, and silence all ranks but the first."""
    from gpi_lab.distributed.ranks import world

    if world().rank:
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115


def solve_on_ranks(
    source: ModelSource,
    initial_policy: str | None,
    output: Path | None,
    rows: int,
    **settings: Any,
) -> Answer:
    """Solve, write the output, and return what is to be printed."""
    from gpi_lab.distributed.ranks import world

    ranks = world()
    with ranks.together():
        if ranks.rank == 0:
            options.check_solution_path(output, source.name)
    model = _load(source)
    first = None if initial_policy is None else _own_policy(model, initial_policy)
    solution = even_if_interrupted(
        lambda: gl.distributed.solve(model, initial_policy=first, **settings)
    )
    if output:
        solution.save(output)
    return _whole(answer_of(solution, model._local, max(rows - model.states.start, 0)), model)


def _load(source: ModelSource) -> Any:
    if source.name.startswith(GALLERY):
        raise click.UsageError(
            f"--distributed reads a file. Write {source.name} to one with gpi-lab generate."
        )
    given = dict(source.options)
    for name in given:
        if name not in _READ_WITH:
            raise click.UsageError(f"--{name} does not apply with --distributed.")
    given["terminal"] = (*given.get("terminal", ()), *given.pop("goal", ()))
    return gl.distributed.load(source.name, **given)


def _own_policy(model: Any, path: str) -> Any:
    from gpi_lab.formats.policies.reader import read_policy_file

    with model._ranks.together():
        return read_policy_file(path, model._local, part=True) if model.states else ()


def _whole(own: Answer, model: Any) -> Answer:
    """The answer for the whole model, from each rank's for its own states."""
    ranks = model._ranks
    previews = ranks.comm.allgather(own.preview)
    return Answer(
        {name: getattr(model, name) for name in own.model},
        own.summary,
        None if own.start_value is None else ranks.total(own.start_value),
        {name: [cell for preview in previews for cell in preview[name]] for name in own.preview},
    )
