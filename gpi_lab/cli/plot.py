"""`gpi-lab plot`."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import gpi_lab as gl
from gpi_lab.cli import options, printing
from gpi_lab.cli.criterion_options import Question, criterion_options
from gpi_lab.cli.guard import NOT_CONVERGED
from gpi_lab.cli.model_options import ModelSource, model_options, state_label
from gpi_lab.cli.recipes import method_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY_GRADIENT = "policy-gradient"
_LAYERS = "hyperplanes", "lp-region", "cells", "deterministic", "samples", "segments"
# The options that belong to one kind of picture, and so imply it.
_OWN_OPTIONS = {
    "polytope": ("states", "layers", "samples", "policy"),
    "policy": ("x", "by"),
    "grid": ("at",),
    "convergence": ("across", "time_limit"),
}
_SAMPLES = 5000


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    default="plot.png",
    show_default=True,
    help="A .png, .svg or .pdf file.",
)
@click.option(
    "--kind",
    type=click.Choice(list(_OWN_OPTIONS)),
    help="What to draw. For the best action in each state, choose policy. By default it is the "
    "polytope or a slice of it; for a model that has a grid and more than 3 states, that grid.",
)
@click.option(
    "-m",
    "--method",
    "methods",
    multiple=True,
    metavar="M",
    help=f"A method whose path or curve to draw, or that solves the model. {options.METHOD_HELP} "
    f"A path may also be {_POLICY_GRADIENT}. Repeat it for several.",
)
@click.option("--initial-policy", metavar="FILE", help="Start the methods from this policy.")
@click.option(
    "--state",
    "states",
    multiple=True,
    metavar="STATE",
    help="Polytope: a free state of the slice. Give two or three.",
)
@click.option(
    "--policy", metavar="FILE", help="Polytope: what the other states do. By default, the best."
)
@click.option(
    "--layer",
    "layers",
    type=click.Choice(_LAYERS),
    multiple=True,
    metavar="LAYER",
    help=f"Polytope: add one of {', '.join(_LAYERS)}. Repeat it for several.",
)
@click.option(
    "--samples",
    type=click.IntRange(min=0),
    metavar="N",
    help=f"Polytope: mark N random policies. The layer alone marks {_SAMPLES:,}.",
)
@click.option("--x", metavar="VARIABLE", help="Policy: the variable across.")
@click.option("--by", metavar="VARIABLE", help="Policy: draw a curve for each level of this one.")
@click.option("--at", multiple=True, metavar="AXIS=N", help="Policy or grid: hold an axis fixed.")
@click.option(
    "--across",
    type=click.Choice(["seconds", "iteration", "switches"]),
    default="iteration",
    show_default=True,
    help="Convergence: the horizontal axis.",
)
@click.option(
    "--time-limit",
    type=click.FloatRange(min=0),
    metavar="S",
    default=10.0,
    show_default=True,
    help="Convergence: stop each method after about S seconds.",
)
@criterion_options
@model_options
def plot(
    model: ModelSource, output: Path, kind: str | None, methods: tuple[str, ...], **given: Any
) -> None:
    """Draw a model's policy, its value polytope, or convergence.

    \b
      gpi-lab plot model.csv --discount 0.9 --kind policy
      gpi-lab plot model.csv --discount 0.9 -m pi -m gpi --layer hyperplanes -o polytope.pdf
      gpi-lab plot gallery:maze,side=30 -o maze.png
      gpi-lab plot gallery:tandem_queue,capacity=10 --average
    """
    kind = _implied_kind(kind, methods, given["question"])
    settings = {
        name: name if name == _POLICY_GRADIENT else method_settings(name) for name in methods
    }
    options.check_plot_path(output)
    mdp = _load(model, kind, methods, given["question"])
    for name in "policy", "initial_policy":
        if given[name] is not None:
            from gpi_lab.formats import load_policy

            given[name] = load_policy(given[name], mdp)
    from matplotlib.figure import Figure

    is_bare = kind is None and not methods
    kind = kind or ("grid" if len(methods) < 2 and _has_grid(mdp) else "polytope")
    figure = Figure((7.2, 4.8), layout="constrained")
    draw = {"polytope": _polytope, "policy": _policy, "grid": _grid, "convergence": _convergence}
    converged = draw[kind](figure, mdp, settings, given)
    gl.plots.save(figure, output)
    click.echo(f"Wrote {printing.as_text(output)}")
    if is_bare and kind == "polytope":
        printing.note("It shows the values of all policies. For the best one, add --kind policy.")
    if not converged:
        sys.exit(NOT_CONVERGED)


def _implied_kind(kind: str | None, methods: tuple[str, ...], question: Question) -> str | None:
    context = click.get_current_context()
    flags = {parameter.name: parameter.opts[-1] for parameter in context.command.params}
    claims = [("polytope", f"--method {_POLICY_GRADIENT}")] * (_POLICY_GRADIENT in methods) + [
        (owner, flags[name])
        for owner, names in _OWN_OPTIONS.items()
        for name in names
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE
    ]
    if question.flag:
        claims.insert(0, ("policy", question.flag))
    for owner, flag in claims:
        kind = kind or owner
        if owner != kind and (flag, kind) != ("--at", "policy"):
            raise click.UsageError(f"{flag} applies to --kind {owner}, not to --kind {kind}.")
    if kind in ("policy", "grid") and len(methods) > 1:
        raise click.UsageError(f"A {kind} shows one solution. Give at most one --method.")
    return kind


def _load(
    model: ModelSource, kind: str | None, methods: tuple[str, ...], question: Question
) -> gl.MDP:
    """The model, stored only if the picture needs its rows: a grid's may not fit in memory."""
    from gpi_lab.model.view import stored

    mdp = model.load_any(**question.implied)
    is_solved_by_rules = isinstance(mdp, gl.GridMDP) and mdp.discount < 1 and not methods
    is_map = is_solved_by_rules and (kind == "grid" or (kind is None and _has_grid(mdp)))
    return mdp if kind == "policy" or is_map else stored(mdp)


def _has_grid(mdp: gl.MDP) -> bool:
    from gpi_lab.plots.grids import natural_coordinates

    return mdp.n_states > 3 and len(natural_coordinates(mdp)) > 1


def _polytope(figure: Figure, mdp: gl.MDP, methods: dict[str, Any], given: dict[str, Any]) -> bool:
    states = [state_label(mdp, text) for text in given["states"]] or None
    layers: dict[str, Any] = {layer.replace("-", "_"): True for layer in given["layers"]}
    layers["samples"] = given["samples"] or _SAMPLES * ("samples" in layers)
    solid = len(states or mdp.state_labels) == 3
    figure.set_figheight(5.8 if solid else 4.8)
    axes = gl.plots.polytope(
        mdp,
        states=states,
        policy=given["policy"],
        paths=_titled(methods),
        initial_policy=given["initial_policy"],
        ax=figure.add_subplot(projection="3d" if solid else None),
        **layers,
    )
    if mdp.n_states > (3 if solid else 2):
        others = "act optimally" if given["policy"] is None else "follow the given policy"
        axes.set_title(f"A slice: the other states {others}", fontsize="medium")
    return True


def _policy(figure: Figure, mdp: gl.MDP, methods: dict[str, Any], given: dict[str, Any]) -> bool:
    at = {axis: level for axis, _, level in (text.partition("=") for text in given["at"])}
    solution = _solved(mdp, next(iter(methods.values()), "auto"), given)
    gl.plots.policy_curves(solution, given["x"], given["by"], at=at, ax=figure.add_subplot())
    return solution.converged


def _grid(figure: Figure, mdp: gl.MDP, methods: dict[str, Any], given: dict[str, Any]) -> bool:
    at = dict(map(_coordinate, given["at"]))
    solution = _solved(mdp, next(iter(methods.values()), "auto"), given)
    figure.set_size_inches(11, 4.6)
    gl.plots.value_grid(solution, at=at, ax=figure.add_subplot(1, 2, 1))
    gl.plots.policy_grid(solution, at=at, ax=figure.add_subplot(1, 2, 2))
    return solution.converged


def _convergence(
    figure: Figure, mdp: gl.MDP, methods: dict[str, Any], given: dict[str, Any]
) -> bool:
    runs = {}
    for title, method in _titled(methods or {name: name for name in ("pi", "mpi", "vi")}).items():
        # An untimed start takes the loading of compiled code off the clock.
        _solved(mdp, method, given, max_iterations=2, time_limit=given["time_limit"])
        runs[title] = _solved(mdp, method, given, time_limit=given["time_limit"], trace=True)
    gl.plots.convergence(runs, x=given["across"], ax=figure.add_subplot())
    return any(run.converged for run in runs.values())


def _solved(mdp: gl.MDP, method: Any, given: dict[str, Any], **limits: Any) -> gl.Solution:
    asked = {"criterion": given["question"].criterion, "initial_policy": given["initial_policy"]}
    return gl.solve(mdp, method, progress=sys.stderr.isatty(), **asked, **limits)


def _titled(methods: dict[str, Any]) -> dict[str, Any]:
    from gpi_lab.plots.style import method_title

    return {method_title(name): method for name, method in methods.items()}


def _coordinate(text: str) -> tuple[str, float]:
    axis, _, place = text.rpartition("=")
    with suppress(ValueError):
        if axis:
            return axis, float(place)
    raise ValueError(f"Write --at as AXIS=NUMBER, such as third=2, not {text!r}.")
