"""`gpi-lab solve`."""

import sys
from pathlib import Path
from typing import Any

import click

import gpi_lab as gl
from gpi_lab.cli import options
from gpi_lab.cli.answers import answer_of, print_answer, print_answer_as_json
from gpi_lab.cli.criterion_options import Question, criterion_options
from gpi_lab.cli.distributed import join_ranks, solve_on_ranks
from gpi_lab.cli.guard import NOT_CONVERGED
from gpi_lab.cli.interrupts import even_if_interrupted
from gpi_lab.cli.model_options import ModelSource, model_options
from gpi_lab.cli.recipes import method_settings


@click.command()
@criterion_options
@click.option(
    "-m", "--method", metavar="M", default="auto", show_default=True, help=options.METHOD_HELP
)
@options.tolerance_option
@click.option(
    "--relative", is_flag=True, help="Take the tolerance as a share of each state's own value."
)
@click.option(
    "--max-iterations", type=click.IntRange(min=0), metavar="N", help="Stop after N iterations."
)
@click.option(
    "--time-limit", type=click.FloatRange(min=0), metavar="S", help="Stop after about S seconds."
)
@click.option(
    "--initial-policy", metavar="FILE", help="Start from this policy, such as an earlier --output."
)
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Save the run to FILE now and then. If FILE exists, resume from it.",
)
@click.option(
    "--horizon",
    type=click.IntRange(min=1),
    metavar="N",
    help="Plan for N steps only, with an action for each step and state. For their plain total, "
    "add --discount 1.",
)
@click.option(
    "--distributed",
    is_flag=True,
    help="Share the model among the ranks that mpiexec starts. Needs petsc4py.",
)
@options.output_option
@options.rows_option
@options.json_option
@click.option(
    "--progress/--no-progress",
    default=None,
    help="Show a bar on standard error during a long run. By default, only in a terminal.",
)
@model_options
def solve(
    model: ModelSource,
    question: Question,
    method: str,
    initial_policy: str | None,
    horizon: int | None,
    distributed: bool,
    output: Path | None,
    rows: int,
    as_json: bool,
    progress: bool | None,
    **limits: Any,
) -> None:
    """Find the optimal policy and values.

    MODEL is a file or gallery:NAME. A file named *.py is run, and must define a model.
    Ctrl-C stops the run, and the best answer so far is still
    printed and written. The exit status is 1 unless the run converged.
    """
    progress = sys.stderr.isatty() if progress is None else progress
    if distributed and question.flag:
        raise click.UsageError(f"{question.flag} does not apply with --distributed.")
    if distributed:
        join_ranks()
    if output and limits["checkpoint"] and output.resolve() == limits["checkpoint"].resolve():
        raise click.UsageError("--output and --checkpoint need different files.")
    if distributed:
        _refuse_beside(
            "--distributed", "horizon", "relative", *(() if method == "auto" else ("method",))
        )
        del limits["relative"]
        answer = solve_on_ranks(model, initial_policy, output, rows, progress=progress, **limits)
    else:
        settings = method_settings(method)
        if horizon is not None:
            _refuse_beside("--horizon", "method", "initial_policy", *limits)
        options.check_solution_path(output, model.name)
        mdp = model.load_any(**question.implied)
        asked: dict[str, Any] = {"criterion": question.criterion, "progress": progress}
        if horizon is None:
            result = _solved(mdp, settings, initial_policy, **asked, **limits)
        else:
            result = gl.solve_finite_horizon(mdp, horizon, **asked)
        # The file comes first, so that it is written even if nobody reads the rest.
        if output:
            gl.save_solution(result, output)
        answer = answer_of(result, mdp, rows)

    if as_json:
        print_answer_as_json(answer)
    else:
        print_answer(answer, output)
    if not answer.summary.get("converged", True):
        sys.exit(NOT_CONVERGED)


def _solved(mdp: Any, method: Any, initial_policy: str | None, **settings: Any) -> Any:
    first = None if initial_policy is None else gl.load_policy(initial_policy, mdp)
    return even_if_interrupted(lambda: gl.solve(mdp, method, initial_policy=first, **settings))


def _refuse_beside(flag: str, *names: str) -> None:
    context = click.get_current_context()
    for name in names:
        if context.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply with {flag}.")
