"""How the optimum moves with a price: a path, and a trade-off curve."""

import math

import numpy as np
from matplotlib.axes import Axes

from gpi_lab.plots import style
from gpi_lab.sensitivity.paths import Path
from gpi_lab.sensitivity.tradeoffs import Tradeoff

_MOST_MARKED = 300
# An infinite end is drawn this share of the breakpoints' span beyond them.
_MARGIN = 0.15


def path(found: Path, *, ax: Axes | None = None) -> Axes:
    """Draw the optimal value from the path's start against t, and mark each breakpoint.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> ax = gl.plots.path(gl.sensitivity.path(gl.gallery.forest(), {(2, "cut"): 1}))
    """
    if not isinstance(found, Path):
        raise TypeError(f"This draws the result of sensitivity.path, not {type(found).__name__}.")
    low, high = found.between
    known = [t for t in (low, *found.breakpoints, high) if math.isfinite(t)] or [0.0]
    margin = _MARGIN * (known[-1] - known[0]) or abs(known[0]) or 1.0
    ts = np.array([max(low, known[0] - margin), *found.breakpoints, min(high, known[-1] + margin)])
    lines = np.vstack([found.lines, found.lines[-1]])
    values = lines[:, 0] + ts * lines[:, 1]
    axes = style.axes_for(ax)
    axes.plot(ts, values, color=style.BLUE)
    if len(found.breakpoints):
        size = 4 if len(ts) <= _MOST_MARKED else 1
        marks = {"marker": "o", "markersize": size, "linestyle": "", "color": style.VERMILION}
        axes.plot(ts[1:-1], values[1:-1], label="The policy changes", **marks)  # type: ignore[arg-type]
        style.add_legend(axes)
    states = np.flatnonzero(found.start)
    where = "from the start"
    if len(states) == 1:
        where = f"of state {style.literal(found.mdp.state_labels[int(states[0])])}"
    elif np.ptp(found.start) == 0:
        where = "on average over the states"
    axes.set(xlabel="t", ylabel=f"{style.quantity(found.mdp.sense)} {where}")
    style.add_grid(axes)
    return axes


def tradeoff(curve: Tradeoff, *, ax: Axes | None = None) -> Axes:
    """Draw the best total of the rewards against the total of the costs, and mark each corner.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> forest = gl.gallery.forest()
        >>> curve = gl.sensitivity.tradeoff(forest, forest.rewards, np.tile([1, 0], 3), start=0)
        >>> ax = gl.plots.tradeoff(curve)
    """
    if not isinstance(curve, Tradeoff):
        kind = type(curve).__name__
        raise TypeError(f"This draws the result of sensitivity.tradeoff, not {kind}.")
    axes = style.axes_for(ax)
    marker = "o" if len(curve.costs) <= _MOST_MARKED else None
    axes.plot(curve.costs, curve.rewards, color=style.BLUE, marker=marker, markersize=4)
    up, across = (f"{style.literal(name)} (discounted total)" for name in curve.names)
    axes.set(xlabel=across, ylabel=up)
    style.add_grid(axes)
    return axes
