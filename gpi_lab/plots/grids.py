"""A solution's values and policy, laid out on its model's grid."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from gpi_lab import gallery
from gpi_lab.chains.chain import chain
from gpi_lab.engine.solution import Solution
from gpi_lab.model.alignment import Axis, aligned
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.plots import style

_MOST_ARROWS_A_SIDE = 32
_MOST_CELLS = 25_000_000
_MOST_MARKED = 60
# Axes with these names are laid out as a matrix is written.
_MATRIX_AXES = "column", "row"
_NO_STATE = "0.85"
# The lighter colours come first, since arrows are drawn in black.
_ACTION_COLOURS = [style.PALETTE[i] for i in (5, 4, 2, 3, 6, 0, 1)]


class _Layout(NamedTuple):
    """The states to show, and the one or two axes along which they lie."""

    states: Ints
    axes: dict[str, Floats]
    title: str


def value_grid(
    solution: Solution,
    *,
    coordinates: Mapping[str, Any] | None = None,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the values as a heat map, or as a curve if the states lie along one axis.

    Args:
        solution: What `solve` returned.
        coordinates: For each axis, its name and a number for each state. By default they are a
            gallery model's grid, or else the state labels if those are numbers or tuples of them,
            or else the states' positions.
        at: The coordinates to hold fixed. Axes beyond two are otherwise held at their least.
        ax: Where to draw; by default, in a new figure.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> ax = gl.plots.value_grid(gl.solve(gl.gallery.tandem_queue(capacity=5)))
    """
    layout = _layout(solution, coordinates, at)
    axes, name = style.axes_for(ax), style.quantity(solution.mdp.sense)
    values = solution.values[layout.states]
    if len(layout.axes) == 1:
        _draw_curve(axes, layout, values, name)
    else:
        low, high, beyond = _colour_range(values)
        mesh = _draw_cells(axes, layout, values, cmap="viridis", vmin=low, vmax=high)
        axes.figure.colorbar(mesh, ax=axes, label=name, extend=beyond)
    return axes


def policy_grid(
    solution: Solution,
    *,
    coordinates: Mapping[str, Any] | None = None,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each state's action. The arguments are those of `value_grid`.

    With up to 7 actions on a grid of up to 32 by 32, arrows point along the expected move.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> ax = gl.plots.policy_grid(gl.solve(gl.gallery.maze(side=5)))
    """
    layout = _layout(solution, coordinates, at)
    axes, chosen = style.axes_for(ax), solution.actions[layout.states].tolist()
    names = list(dict.fromkeys(chosen))
    numeric = all(isinstance(name, Real) for name in names if name is not None)
    if numeric:
        names.sort(key=lambda name: np.inf if name is None else name)
    if len(names) > len(_ACTION_COLOURS) or (numeric and len(layout.axes) == 1):
        levels = np.array(chosen if numeric else solution.policy[layout.states], dtype=float)
        _draw_levels(axes, layout, levels, "Action" if numeric else "Position of the action")
    else:
        codes = np.array([names.index(name) for name in chosen], dtype=float)
        titles = ["(terminal)" if name is None else style.literal(name) for name in names]
        ordered = [*style.colours_for(len(names) - (None in names), True), "white"]
        _draw_kinds(axes, layout, codes, titles, ordered if numeric else _ACTION_COLOURS)
        if len(layout.axes) == 2:
            _draw_arrows(axes, layout, solution)
    return axes


def natural_coordinates(mdp: MDP) -> dict[str, Any]:
    """The axes that a model's states lie along, as far as the model tells."""
    if grid := gallery.coordinates(mdp):
        return grid
    labels, first = np.asarray(mdp.state_labels), mdp.state_labels[0]
    if labels.dtype != object or all(isinstance(label, Real) for label in labels):
        return {"State": labels}
    width = len(first) if isinstance(first, tuple) else 0
    if width and all(_is_point(label, width) for label in labels):
        names = getattr(first, "_fields", [f"state[{axis}]" for axis in range(width)])
        return dict(zip(names, np.array(labels.tolist(), dtype=float).T, strict=True))
    return {"Position of the state": np.arange(mdp.n_states)}


def _is_point(label: Any, width: int) -> bool:
    is_tuple = isinstance(label, tuple) and len(label) == width
    return is_tuple and all(isinstance(part, Real) for part in label)


def _layout(solution: Solution, coordinates: Any, at: Mapping[str, float] | None) -> _Layout:
    if not isinstance(solution, Solution):
        raise TypeError(f"A grid shows the result of solve, not {type(solution).__name__}.")
    n = solution.mdp.n_states
    given = natural_coordinates(solution.mdp) if coordinates is None else coordinates
    if not isinstance(given, Mapping) or not given:
        raise TypeError("coordinates must map each axis's name to a number for each state.")
    states = Axis(solution.mdp.state_labels)
    given = {
        name: aligned(places, f"coordinate {name!r}", states) for name, places in given.items()
    }
    axes = {name: as_floats(f"Coordinate {name!r}", places) for name, places in given.items()}
    for name, places in axes.items():
        if places.shape != (n,) or not np.isfinite(places).all():
            raise ValueError(f"Coordinate {name!r} needs a finite number for each of {n} states.")
    held = dict(at or {})
    shown = [name for name in axes if name not in held]
    if not shown or held.keys() - axes.keys():
        raise ValueError(f"at may hold some of the axes {list(axes)}, but names {list(held)}.")
    held |= {name: axes[name].min() for name in shown[2:]}
    keep = np.ones(n, dtype=bool)
    for name, place in held.items():
        keep &= axes[name] == place
    shown = list(_MATRIX_AXES) if set(shown[:2]) == set(_MATRIX_AXES) else shown
    title = ", ".join(f"{style.literal(name)} = {place:g}" for name, place in held.items())
    if not keep.any():
        raise ValueError(f"No state has {title}.")
    return _Layout(np.flatnonzero(keep), {name: axes[name] for name in shown[:2]}, title)


def _draw_curve(axes: Axes, layout: _Layout, heights: Floats, label: str, **pen: Any) -> None:
    ((name, places),) = layout.axes.items()
    order = np.argsort(places[layout.states], kind="stable")
    marker = "o" if len(order) <= _MOST_MARKED else None
    axes.plot(
        places[layout.states][order], heights[order], c=style.BLUE, marker=marker, ms=4, **pen
    )
    axes.set(xlabel=style.literal(name), ylabel=label, title=layout.title)
    style.whole_ticks(axes.xaxis, places)
    style.whole_ticks(axes.yaxis, heights)
    style.add_grid(axes)


def _draw_cells(axes: Axes, layout: _Layout, levels: Floats, **colours: Any) -> Any:
    (xs, columns), (ys, rows) = (
        np.unique(places[layout.states], return_inverse=True) for places in layout.axes.values()
    )
    if len(xs) * len(ys) > _MOST_CELLS:
        raise ValueError(
            f"A grid of {len(xs):,} by {len(ys):,} is too fine. Round the coordinates."
        )
    if len(np.unique(rows * len(xs) + columns)) < len(rows):
        raise ValueError("Several states share a place on the grid. Add an axis that parts them.")
    image = np.full((len(ys), len(xs)), np.nan)
    image[rows, columns] = levels
    across, up = map(style.literal, layout.axes)
    axes.set(xlabel=across, ylabel=up, title=layout.title, facecolor=_NO_STATE)
    style.whole_ticks(axes.xaxis, xs)
    style.whole_ticks(axes.yaxis, ys)
    axes.yaxis.set_inverted(tuple(layout.axes) == _MATRIX_AXES)
    return axes.pcolormesh(_edges(xs), _edges(ys), image, rasterized=True, **colours)


def _colour_range(values: Floats) -> tuple[float, float, str]:
    """The values that the colours span, and which ends of the bar they overflow.

    A few far values, such as a maze's walled-in cells, would make all the others look alike.
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0, "neither"
    lower, upper = np.percentile(finite, [10, 90])
    reach = 3 * (upper - lower) or np.inf
    usual = finite[(finite >= lower - reach) & (finite <= upper + reach)]
    below, above = usual.min() > finite.min(), usual.max() < finite.max()
    return usual.min(), usual.max(), ("neither", "min", "max", "both")[below + 2 * above]


def _edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _draw_levels(axes: Axes, layout: _Layout, levels: Floats, label: str) -> None:
    if len(layout.axes) == 1:
        _draw_curve(axes, layout, levels, label, drawstyle="steps-mid")
    else:
        axes.figure.colorbar(
            _draw_cells(axes, layout, levels, cmap="cividis"), ax=axes, label=label
        )


def _draw_kinds(
    axes: Axes, layout: _Layout, codes: Floats, titles: list[str], colours: list[Any]
) -> None:
    if len(layout.axes) == 1:
        _draw_levels(axes, layout, codes, "Action")
        axes.set_yticks(range(len(titles)), titles)
        return
    colours = colours[: len(titles)]
    _draw_cells(
        axes, layout, codes, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(titles) - 0.5
    )
    keys = [Patch(color=colour, label=title) for colour, title in zip(colours, titles, strict=True)]
    style.add_legend(axes, outside=True, handles=keys, title="Action")


def _draw_arrows(axes: Any, layout: _Layout, solution: Solution) -> None:
    mdp, states = solution.mdp, layout.states
    places = np.column_stack(list(layout.axes.values()))
    sizes = [len(np.unique(column)) for column in places[states].T]
    if max(sizes) > _MOST_ARROWS_A_SIDE:
        return
    rows = chain(mdp, solution.policy).transitions[states]
    cell = np.maximum(np.ptp(places[states], axis=0), 1e-300) / np.maximum(np.subtract(sizes, 1), 1)
    moves = (rows @ places - rows.sum(axis=1)[:, None] * places[states]) / cell
    lengths = np.hypot(*moves.T)
    moving = lengths > 1e-6
    arrows = 0.7 * cell * moves[moving] / lengths[moving, None]
    options = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "width": 0.003}
    axes.quiver(*places[states][moving].T, *arrows.T, headwidth=4, **options)
