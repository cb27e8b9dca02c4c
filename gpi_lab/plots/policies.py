"""A policy as curves: the action against one variable, for each level of another."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from gpi_lab.engine.solution import Solution
from gpi_lab.model.labels import label_fields, name_array
from gpi_lab.model.view import all_terminal
from gpi_lab.model.wording import listed
from gpi_lab.plots import style
from gpi_lab.plots.grids import natural_coordinates

_MOST_IN_LEGEND = 12
_MOST_MARKED = 60
_MOST_TICKS = 30
# Curves are drawn up to this share of the least step between actions apart, so none hides another.
_SPREAD = 0.2


def policy_curves(
    solution: Solution,
    x: str | None = None,
    by: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the action against one variable of the states, with a curve for each level of another.

    Args:
        solution: What `solve` returned.
        x: The variable across. By default it is the one with the most levels or, if the states
            have no variables, their labels.
        by: The variable that tells curves apart. By default it is the one with the next most.
        at: The levels at which to hold other variables. Otherwise they are held at their first.
        ax: Where to draw; by default, in a new figure.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> solution = gl.solve(gl.gallery.tandem_queue(capacity=5))
        >>> ax = gl.plots.policy_curves(solution, "first", by="second")
    """
    if not isinstance(solution, Solution):
        raise TypeError(f"policy_curves draws the result of solve, not {type(solution).__name__}.")
    variables, held = _variables(solution.mdp), dict(at or {})
    named = [name for name in (x, by, *held) if name is not None]
    if len(set(named)) < len(named) or set(named) - variables.keys():
        raise ValueError(
            f"x, by and at may each name others of {listed(variables)}, but name {listed(named)}."
        )
    free = [name for name in variables if name not in named]
    free.sort(key=lambda name: -len(variables[name].levels))
    if x is None and not free:
        raise ValueError(f"by and at leave none of {listed(variables)} to draw across.")
    x = x or free.pop(0)
    shown = np.ones(solution.mdp.n_states, dtype=bool)
    shown[all_terminal(solution.mdp)] = False
    for name, level in held.items():
        shown &= variables[name].codes == variables[name].find(name, level)
    # A further variable is needed only while several states share a place.
    for name in free:
        if not _coincide([variables[each] for each in (x, by) if each], shown):
            break
        if by is None:
            by = name
        else:
            first = variables[name].codes[shown].min()
            held[name] = variables[name].levels[first]
            shown &= variables[name].codes == first
    title = ", ".join(style.literal(f"{name} = {_text(level)}") for name, level in held.items())
    if not shown.any():
        raise ValueError(f"No state that has an action has {title or 'a place'}.")
    if _coincide([variables[each] for each in (x, by) if each], shown):
        raise ValueError("Several states share a place. Give the model a variable that parts them.")

    axes, states = style.axes_for(ax), np.flatnonzero(shown)
    actions = _Scale(solution.actions[states])
    across = _Scale(np.asarray(variables[x].levels, object)[variables[x].codes[states]])
    levels = np.zeros(len(states), int) if by is None else variables[by].codes[states]
    _draw_curves(axes, across, actions, levels, by, None if by is None else variables[by])
    across.label(axes.xaxis)
    actions.label(axes.yaxis)
    drawn = "Likeliest action" if solution.policy.dtype.kind == "f" else "Action"
    axes.set(xlabel=style.literal(x), ylabel=drawn, title=title)
    style.add_grid(axes)
    return axes


class _Scale:
    """Things along an axis: numbers at their own places, and others in order of appearance."""

    def __init__(self, things: Any) -> None:
        things = np.asarray(things).tolist()
        self.levels = list(dict.fromkeys(things))
        self.is_numeric = all(isinstance(x, Real) and not isinstance(x, bool) for x in self.levels)
        if self.is_numeric:
            self.levels.sort()
        numbers = {level: code for code, level in enumerate(self.levels)}
        self.codes = np.array([numbers[thing] for thing in things])
        self.places = np.array(self.levels if self.is_numeric else range(len(numbers)), float)

    def find(self, name: str, level: Any) -> int:
        """The code of a level, which may be given as it is printed."""
        for code, each in enumerate(self.levels):
            if level in (each, str(each)) or _text(level) == _text(each):
                return code
        raise ValueError(f"No state has {name} = {level!r}. Its levels are {listed(self.levels)}.")

    def label(self, axis: Any) -> None:
        if self.is_numeric:
            style.whole_ticks(axis, self.places)
            return
        step = -(-len(self.levels) // _MOST_TICKS)
        texts = [style.literal(level) for level in self.levels[::step]]
        is_crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 60
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axis.set_ticks(self.places[::step], texts, **slant)


def _variables(mdp: Any) -> dict[str, _Scale]:
    columns: Mapping[str, Any] = mdp.variables or label_fields(mdp.state_labels)
    if not columns:
        columns = natural_coordinates(mdp)
        labels = mdp.state_labels
        if len(columns) == 1 and all(type(s) is tuple and len(s) == len(labels[0]) for s in labels):
            columns = {
                f"state[{k}]": name_array(each) for k, each in enumerate(zip(*labels, strict=True))
            }
        elif len(columns) == 1 and "Position of the state" in columns:
            columns = {"State": labels}
    return {name: _Scale(column) for name, column in columns.items()}


def _coincide(scales: list[_Scale], shown: Any) -> bool:
    places = np.column_stack([scale.codes[shown] for scale in scales])
    return len(np.unique(places, axis=0)) < len(places)


def _text(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _draw_curves(
    axes: Axes, across: _Scale, actions: _Scale, levels: Any, name: str | None, by: _Scale | None
) -> None:
    codes = np.unique(levels)
    colours = [style.BLUE] if by is None else style.colours_for(len(codes), by.is_numeric)
    step = np.diff(actions.places).min(initial=np.ptp(actions.places) or 1.0)
    offsets = _SPREAD * step * (np.arange(len(codes)) - (len(codes) - 1) / 2) / len(codes)
    has_steps = len(actions.levels) <= _MOST_TICKS or not actions.is_numeric
    for code, colour, offset in zip(codes, colours, offsets, strict=True):
        members = np.flatnonzero(levels == code)
        members = members[np.argsort(across.codes[members])]
        is_marked = has_steps and len(members) <= _MOST_MARKED and len(codes) <= _MOST_IN_LEGEND
        axes.plot(
            across.places[across.codes[members]],
            actions.places[actions.codes[members]] + offset,
            color=colour,
            drawstyle="steps-mid" if has_steps else "default",
            marker="o" if is_marked else None,
            markersize=4,
            label=None if by is None else style.literal(_text(by.levels[code])),
        )
    if by is None:
        return
    if len(codes) <= _MOST_IN_LEGEND or not by.is_numeric:
        handles = list(axes.lines[-len(codes) :])[:_MOST_TICKS]
        style.add_legend(axes, outside=True, handles=handles, title=style.literal(name))
        return
    key = ScalarMappable(Normalize(-0.5, len(codes) - 0.5), ListedColormap(colours))
    ticks = np.linspace(0, len(codes) - 1, 6).round().astype(int)
    bar = axes.figure.colorbar(key, ax=axes, label=style.literal(name))
    bar.set_ticks(ticks.tolist(), labels=[_text(by.levels[code]) for code in codes[ticks]])
