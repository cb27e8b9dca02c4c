"""How runs converge, from their traces."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpi_lab.engine.solution import Solution
from gpi_lab.plots import style

_ACROSS = {"seconds": "Time (s)", "iteration": "Iterations", "switches": "Switches"}
_UP = {"error_bound": "Proven error bound", "mean_value": "Mean value", "switches": "Switches"}
_MOST_MARKERS = 30
# Runs whose lengths differ by more than this factor need a logarithmic axis.
_WIDE_RATIO = 20


def convergence(
    solutions: Solution | Iterable[Solution] | Mapping[Any, Solution],
    *,
    x: str = "seconds",
    y: str = "error_bound",
    ax: Axes | None = None,
) -> Axes:
    """Draw a curve for each run that was solved with `trace=True`.

    Args:
        solutions: One solution, several, or a mapping from the legend's labels to them.
        x: `"seconds"`, `"iteration"` or `"switches"`.
        y: `"error_bound"`, `"mean_value"` or `"switches"`.
        ax: Where to draw; by default, in a new figure.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> solution = gl.solve(gl.gallery.forest(), "vi", trace=True)
        >>> ax = gl.plots.convergence(solution, x="iteration")
    """
    for name, given, offered in ("x", x, _ACROSS), ("y", y, _UP):
        if given not in offered:
            raise ValueError(f"{name} must be one of {', '.join(offered)}, not {given!r}.")
    runs = _labelled(solutions)
    axes, lengths = style.axes_for(ax), []
    for (label, run), pen in zip(runs, style.pens(run.method for _, run in runs), strict=True):
        across, up = run.trace.iterations[[x, y]].to_numpy(dtype=float).T
        known = np.isfinite(up) & ((up > 0) | (y != "error_bound"))
        axes.plot(
            across[known],
            up[known],
            label=style.literal(label),
            markersize=4,
            markevery=None if known.sum() <= _MOST_MARKERS else 0.08,
            **pen._asdict(),
        )
        lengths.append(across.max(initial=0))
    if y == "error_bound" and any(len(line.get_ydata()) for line in axes.lines):
        axes.set_yscale("log")
    _scale_across(axes, x, [length for length in lengths if length > 0])
    axes.set(xlabel=_ACROSS[x], ylabel=_UP[y])
    style.add_grid(axes)
    style.add_legend(axes)
    return axes


def _labelled(solutions: Any) -> list[tuple[Any, Any]]:
    if isinstance(solutions, Mapping):
        labels, runs = list(solutions), list(solutions.values())
    else:
        labels, runs = [], list(solutions) if isinstance(solutions, Iterable) else [solutions]
    if not runs:
        raise ValueError("There are no solutions to draw.")
    for run in runs:
        if not isinstance(run, Solution):
            raise TypeError(f"convergence draws solutions, not {type(run).__name__}.")
        if run.trace is None:
            raise ValueError(f"The run of {run.method} has no trace. Solve with trace=True.")
    return list(zip(labels or [style.method_title(run.method) for run in runs], runs, strict=True))


def _scale_across(axes: Axes, x: str, lengths: list[float]) -> None:
    if lengths and max(lengths) > _WIDE_RATIO * min(lengths):
        if x == "seconds":
            axes.set_xscale("log")
        else:  # Counts start at 0.
            axes.set_xscale("symlog", linthresh=1, linscale=0.4)
            axes.set_xlim(-0.2, 1.3 * max(lengths))
    elif x != "seconds":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
