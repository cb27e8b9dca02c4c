"""`gpi-lab compare`."""

from __future__ import annotations

import sys
import warnings
from itertools import combinations
from pathlib import Path
from typing import Any

import click

import gpi_lab as gl
from gpi_lab.cli import options, printing
from gpi_lab.cli.guard import NOT_CONVERGED
from gpi_lab.cli.model_options import ModelSource, model_options
from gpi_lab.cli.recipes import method_settings

_METHODS = ("auto", "gpi", "pi", "mpi", "vi", "gauss-seidel")
# In a shorter run, loading compiled code from disk can be most of the time.
_REPEAT_BELOW_SECONDS = 2.0


@click.command()
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    default=_METHODS,
    show_default=True,
    help=f"{options.METHOD_HELP} Repeat it for several.",
)
@options.tolerance_option
@click.option(
    "--time-limit",
    type=click.FloatRange(min=0),
    metavar="S",
    default=10.0,
    show_default=True,
    help="Stop each method after about S seconds.",
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the error bounds against time in a .png, .svg or .pdf file.",
)
@options.json_option
@model_options
def compare(
    model: ModelSource, methods: tuple[str, ...], plot: Path | None, as_json: bool, **limits: Any
) -> None:
    """Run several methods side by side.

    Times leave out compiling. Passes are the matrix entries that a method read, in units of the
    whole model. Ctrl-C skips the remaining methods. The exit status is 1 if no method converged,
    or if two answers are further apart than their bounds allow.
    """
    from gpi_lab.engine.result import summary_of

    settings = {recipe: method_settings(recipe) for recipe in methods}
    if plot:
        options.check_plot_path(plot)
    mdp = model.load()
    solutions, refusals, interrupted = _run_all(mdp, settings, limits)
    if as_json:
        runs = {
            name: summary_of(solution) | {"passes": _passes(solution)}
            for name, solution in solutions.items()
        }
        printing.print_json(printing.model_fields(mdp) | {"runs": runs, "refused": refusals})
    else:
        _print_table(mdp, solutions, refusals)
    if plot and not interrupted:
        _draw(mdp, {name: settings[name] for name in solutions}, limits, plot)
    converged = any(solution.converged for solution in solutions.values())
    if not _all_agree(solutions) or not converged or interrupted:
        sys.exit(NOT_CONVERGED)


def _run_all(
    mdp: gl.MDP, settings: dict[str, Any], limits: dict[str, Any]
) -> tuple[dict[str, gl.Solution], dict[str, str], bool]:
    """Each method's solution or its reason to refuse the model, and whether Ctrl-C was pressed."""
    solutions, refusals = {}, {}
    for name, method in settings.items():
        try:
            solutions[name] = _warm_run(mdp, method, limits)
        except (MemoryError, ValueError) as error:
            refusals[name] = str(error)
            if len(refusals) == len(settings):
                raise
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "solution"):
                solutions[name] = interrupt.solution
            printing.note(f"Interrupted during {name}.")
            return solutions, refusals, True
    return solutions, refusals, False


def _warm_run(mdp: gl.MDP, method: Any, limits: dict[str, Any]) -> gl.Solution:
    solution = _run(mdp, method, limits)
    is_warm = not solution.compile_seconds and solution.seconds >= _REPEAT_BELOW_SECONDS
    return solution if is_warm else _run(mdp, method, limits)


def _run(mdp: gl.MDP, method: Any, limits: dict[str, Any], trace: bool = False) -> gl.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.ConvergenceWarning)  # The table has the status.
        return gl.solve(mdp, method, progress=sys.stderr.isatty(), trace=trace, **limits)


def _passes(solution: gl.Solution) -> float:
    from gpi_lab.model.view import outline

    return solution.details["nonzeros_read"] / max(outline(solution.mdp).transitions.nnz, 1)


def _print_table(mdp: gl.MDP, solutions: dict[str, gl.Solution], refusals: dict[str, str]) -> None:
    rows = [["method", "status", "seconds", "iterations", "switches", "passes", "error bound"]]
    for name, run in solutions.items():
        counts = run.iterations, run.switches, round(_passes(run))
        rows.append(
            [name, run.status, f"{run.seconds:.4f}"]
            + [f"{count:,}" if count else "-" for count in counts]
            + [printing.bound(run.error_bound)]
        )
    rows += [[name, "refused", *"-----"] for name in refusals]
    click.echo(f"{printing.model_line(mdp)}\n")
    printing.print_columns(rows, numeric=range(2, 7))
    for name, reason in refusals.items():
        printing.note(f"{name}: {reason}")


def _all_agree(solutions: dict[str, gl.Solution]) -> bool:
    """Whether all values are as close as their bounds promise. Says so if they are not."""
    import numpy as np

    for (name, one), (other_name, other) in combinations(solutions.items(), 2):
        allowed = min(one.error_bound + other.error_bound, sys.float_info.max)
        bounded = np.isfinite([one.error_bound, other.error_bound]).all()
        if bounded and not np.allclose(one.values, other.values, rtol=0, atol=allowed):
            printing.note(f"Error: {name} and {other_name} differ by more than their bounds allow.")
            return False
    return True


def _draw(mdp: gl.MDP, settings: dict[str, Any], limits: dict[str, Any], path: Path) -> None:
    """Keeping a trace slows a method down, so the plot has runs of its own."""
    traced = {name: _run(mdp, method, limits, trace=True) for name, method in settings.items()}
    gl.plots.save(gl.plots.convergence(traced, x="seconds"), path)
