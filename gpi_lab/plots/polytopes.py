"""The value polytope of two or three states, with optional layers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpi_lab import geometry
from gpi_lab.geometry.arguments import checked_count, discounted, owners, probabilities
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats
from gpi_lab.model.view import view
from gpi_lab.plots import layers, plane, space, style
from gpi_lab.solving import solve

POLICY_GRADIENT = "policy-gradient"
_MOST_DOTS_UNASKED = 200
_MARGIN, _MARGIN_FOR_LP = 0.08, 0.3


def polytope(
    mdp: MDP,
    *,
    states: Iterable[Any] | None = None,
    policy: Any = None,
    hyperplanes: bool = False,
    lp_region: bool = False,
    cells: bool = False,
    deterministic: bool | None = None,
    samples: int = 0,
    segments: bool | Iterable[geometry.Segment] = False,
    paths: Any = (),
    initial_policy: Any = None,
    seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the exact value polytope of a model with two or three states, or a slice of any model.

    Args:
        mdp: The model.
        states: The labels of two or three states to leave free. A larger model is by default
            sliced at the first state with a choice, and a neighbour with one.
        policy: What the other states do in a slice; by default, what is optimal.
        hyperplanes: Show where each pair's advantage is 0.
        lp_region: Show the feasible region of the LP.
        cells: Show the edges of the cells.
        deterministic: Mark the deterministic policies; by default, if there are at most 200.
        samples: How many random policies to mark.
        segments: Segments from `geometry.segment`, or True for those through `initial_policy`.
        paths: Methods to run, `"policy-gradient"` or `geometry.ValuePath`s: one, a list, or a
            mapping from the legend's labels. In a slice, methods run on the slice's own model.
        initial_policy: Where the methods start; by default, at the worst policy.
        seed: For the samples.
        ax: Where to draw; by default, in a new figure. Three states need `projection="3d"`.

    Returns:
        The Axes that were drawn on.

    Example:
        >>> ax = gl.plots.polytope(gl.gallery.forest(states=2), paths=["pi", "gpi"])
    """
    samples = checked_count("samples", samples)
    shown = _shown_model(discounted(mdp), states, policy)
    columns = [mdp.index(state) for state in shown.state_labels]
    start = _first_policy(mdp, shown, initial_policy)
    lines = _segments(mdp, shown, start, segments, columns)
    routes = _paths(mdp, shown, start, paths, columns)
    scene: Any = plane.Scene(shown) if shown.n_states == 2 else space.Scene(shown)
    points = np.vstack([scene.vertices, *lines, *(route.values for _, route in routes)])
    box = _box(points, _MARGIN_FOR_LP if lp_region else _MARGIN)

    axes = style.axes_for(ax, dimensions=shown.n_states)
    for axis, state, *limits in zip("xyz", shown.state_labels, *box, strict=False):
        title = f"{style.quantity(mdp.sense)} of state {style.literal(state)}"
        axes.set(**{f"{axis}label": title, f"{axis}lim": limits})
    scene.draw_polytope(axes, cells=cells)
    if lp_region:
        scene.draw_lp_region(axes, box)
    if hyperplanes:
        scene.draw_hyperplanes(axes, box)
    if samples:
        layers.draw_samples(axes, geometry.sample_policies(shown, samples, seed=seed).values)
    layers.draw_segments(axes, lines)
    few = np.diff(shown.state_ptr).prod(dtype=float) <= _MOST_DOTS_UNASKED
    if few if deterministic is None else deterministic:
        layers.draw_deterministic(axes, geometry.deterministic_policies(shown).values)
    layers.draw_paths(axes, routes, box)
    best = "Optimal values" if policy is None or shown is mdp else "Best values of the slice"
    layers.draw_optimum(axes, view(mdp).sign * (view(mdp).sign * scene.vertices).max(axis=0), best)
    scene.finish(axes)
    return axes


def _shown_model(mdp: MDP, states: Iterable[Any] | None, policy: Any) -> MDP:
    if mdp.n_states < 2:
        raise ValueError("A picture needs 2 states or more. For one state, see geometry.segment.")
    if states is None and mdp.n_states <= 3:
        return mdp
    if states is None:
        states = _two_neighbours(mdp)
    elif not isinstance(states, Iterable) or len(states := list(states)) not in (2, 3):
        raise ValueError(f"states must list the labels of 2 or 3 states, not {states!r}.")
    for state in states:  # A wrong label should not wait for the solver.
        mdp.index(state)
    return geometry.affine_slice(mdp, solve(mdp) if policy is None else policy, states).mdp


def _two_neighbours(mdp: MDP) -> list[Any]:
    scores = 2 * (np.diff(mdp.state_ptr) > 1)
    first = int(scores.argmax())
    scores[mdp.transitions[slice(*mdp.state_ptr[first : first + 2])].indices] += 1
    scores[first] = -1
    return [mdp.state_labels[first], mdp.state_labels[int(scores.argmax())]]


def _first_policy(mdp: MDP, shown: MDP, given: Any) -> Floats:
    if given is None:
        opposite = shown.replace(sense="min" if shown.sense == "max" else "max")
        return probabilities(shown, solve(opposite, "pi", tolerance=None).policy)
    weights, owner = probabilities(mdp, given), owners(mdp)
    return np.concatenate([weights[owner == mdp.index(state)] for state in shown.state_labels])


def _segments(mdp: MDP, shown: MDP, start: Floats, given: Any, columns: list[int]) -> list[Floats]:
    """For each segment, the point of each of its actions, in order."""
    if given is True:
        lines = [geometry.segment(shown, start, state) for state in shown.state_labels]
        return [line.at(np.sort(line.places)) for line in lines]
    lines = [given] if isinstance(given, geometry.Segment) else list(given or ())
    if not all(isinstance(line, geometry.Segment) for line in lines):
        raise TypeError("segments must be True, or a list of results of geometry.segment.")
    return [_projected(mdp, line.at(np.sort(line.places)), columns) for line in lines]


def _paths(
    mdp: MDP, shown: MDP, start: Floats, given: Any, columns: list[int]
) -> list[tuple[str, geometry.ValuePath]]:
    def traced(item: Any) -> geometry.ValuePath:
        if isinstance(item, geometry.ValuePath):
            return replace(item, values=_projected(mdp, item.values, columns))
        if item == POLICY_GRADIENT:
            return geometry.gradient_path(shown, initial_policy=start)
        return geometry.method_path(shown, item, initial_policy=start)

    if isinstance(given, Mapping):
        return [(style.literal(label), traced(item)) for label, item in given.items()]
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [(style.literal(style.method_title(path.name)), path) for path in map(traced, items)]


def _projected(mdp: MDP, points: Floats, columns: list[int]) -> Floats:
    if points.shape[1] != mdp.n_states:
        raise ValueError(
            f"A path or segment over {points.shape[1]} states does not fit this model, which has "
            f"{mdp.n_states}."
        )
    return points[:, columns]


def _box(points: Floats, margin: float) -> Floats:
    """The least and the greatest corner of the view, which has a size even around one point."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.abs(points).max()
    flat = high - low <= 1e-12 * size
    spans = np.where(flat, (size or 1.0) if flat.all() else (high - low).max(), high - low)
    return np.array([low - margin * spans, high + margin * spans])
