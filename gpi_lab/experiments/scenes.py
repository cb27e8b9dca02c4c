"""What Figures 1 to 4 show: two-state models, and the policies and paths marked on them.

The paper does not print its models. These have round numbers, and were chosen to show what its
captions describe.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpi_lab import geometry
from gpi_lab.geometry import Segment, ValuePath
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats
from gpi_lab.solvers.gpi import GPI
from gpi_lab.solving import solve

SEED, SAMPLES, DISCOUNT = 0, 50_000, 0.8
_FIRST_POLICY = [0, 0]


@dataclass
class Panel:
    """One model, with what is marked on it.

    Attributes:
        layers: Further arguments for `plots.polytope`.
        points: The values of single policies, under their names in print.
    """

    title: str
    mdp: MDP
    layers: dict[str, Any] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)
    points: dict[str, Floats] = field(default_factory=dict)
    paths: dict[str, ValuePath] = field(default_factory=dict)


def _model(to_first_state: list[list[float]], rewards: list[list[float]]) -> MDP:
    """Both arguments have a row for each state, and a column for each action."""
    chances = np.array(to_first_state)
    return MDP.from_tensor(
        np.stack([chances, 1 - chances], axis=-1).round(12),
        rewards,
        discount=DISCOUNT,
        state_labels=[1, 2],
        action_labels=range(1, chances.shape[1] + 1),
    )


def _convex() -> MDP:
    return _model([[0.9, 0.7], [0.1, 0.3]], [[-0.5, 0.8], [-0.6, 0.5]])


def _pinched() -> MDP:
    return _model([[0.9, 0.1], [0.9, 0.2]], [[-0.4, -1.0], [-0.6, 1.0]])


def three_actions() -> MDP:
    """From the first actions, PI takes two iterations and four switches; GPI one and two."""
    return _model([[0.1, 0.1, 0.8], [0.1, 1.0, 0.2]], [[-0.5, 0.7, 0.3], [-0.8, -0.8, -0.5]])


def line_theorem() -> list[Panel]:
    """Figure 1: policies that differ at one state have their values on a segment."""
    return [
        _with_segments("A convex polytope", _convex(), ([0, 1, 1, 0], 2), ([0.7, 0.3, 1, 0], 2)),
        _with_segments("A non-convex one", _pinched(), ([1, 0, 1, 0], 2), ([1, 0, 0.12, 0.88], 1)),
    ]


def arrangement() -> list[Panel]:
    """Figure 2: the polytope and the LP's region share one arrangement of hyperplanes."""
    dented = _model([[0.9, 0.9, 0.1], [0.7, 0.2, 0.1]], [[0.2, -0.6, 0.6], [-0.9, 0.8, 1.0]])
    return [
        Panel("Two actions, with the LP", _pinched(), {"hyperplanes": True, "lp_region": True}),
        Panel("Three actions, six hyperplanes", dented, {"hyperplanes": True}),
    ]


def endpoints() -> list[Panel]:
    """Figure 3: a switch of GPI reaches the end of its segment, where PI's may stop short."""
    mdp, panels = three_actions(), []
    for title, method in ("PI stops short", "pi"), ("GPI reaches the ends", GPI(order="index")):
        first: dict[str, Any] = {"initial_policy": _FIRST_POLICY, "max_iterations": 1}
        path = geometry.method_path(mdp, method, **first)
        halfway = [solve(mdp, method, **first).policy[0], _FIRST_POLICY[1]]
        lines = [geometry.segment(mdp, _FIRST_POLICY, 1), geometry.segment(mdp, halfway, 2)]
        paths = {f"One iteration of {path.name.upper()}": path}
        panels.append(Panel(title, mdp, segments=lines, paths=paths))
    return panels


def monotonicity() -> list[Panel]:
    """Figure 4: one of PI's switches can lower the values, and none of GPI's can."""
    mdp = _model([[0.8, 1.0], [0.0, 0.1]], [[0.7, 0.2], [-0.9, -0.1]])
    first: dict[str, Any] = {"initial_policy": _FIRST_POLICY, "max_iterations": 1}
    improved = solve(mdp, "pi", **first).policy
    by_pi, by_gpi = {}, {}
    for position, state in enumerate(mdp.state_labels):
        label, order = f"State {state} first", [position, 1 - position]
        by_pi[label] = geometry.polygonal_path(mdp, _FIRST_POLICY, improved, order=[state])
        by_gpi[label] = geometry.method_path(mdp, GPI(order=order), **first)
    return [
        Panel("One iteration of PI", mdp, paths=by_pi),
        Panel("One iteration of GPI", mdp, paths=by_gpi),
    ]


SCENES = {1: line_theorem, 2: arrangement, 3: endpoints, 4: monotonicity}


def table(panels: list[Panel]) -> pd.DataFrame:
    """Every point that the panels show, in the order of drawing within each series."""
    parts = []
    for letter, panel in zip("ab", panels, strict=True):
        series = {
            "polygon": geometry.polygon(panel.mdp),
            "deterministic": geometry.deterministic_policies(panel.mdp).values,
        }
        for number, line in enumerate(panel.segments, start=1):
            series[f"segment {number}"] = line.at(np.sort(line.places))
        series |= {name: point[None] for name, point in panel.points.items()}
        series |= {name: path.values for name, path in panel.paths.items()}
        if count := panel.layers.get("samples"):
            series["sample"] = geometry.sample_policies(panel.mdp, count, seed=SEED).values
        parts += [
            pd.DataFrame({"panel": letter, "series": name, "value_1": x, "value_2": y})
            for name, points in series.items()
            for x, y in [points.T]
        ]
    return pd.concat(parts, ignore_index=True)


def settings(panels: list[Panel]) -> dict[str, Any]:
    """The panels' models, as arguments for `MDP`, and the samples' seed."""
    models = {
        letter: {
            "transitions": panel.mdp.transitions.toarray().tolist(),
            "rewards": panel.mdp.rewards.tolist(),
            "state_ptr": panel.mdp.state_ptr.tolist(),
            "discount": panel.mdp.discount,
        }
        for letter, panel in zip("ab", panels, strict=True)
    }
    return {"seeds": [SEED], "models": models}


def _with_segments(title: str, mdp: MDP, *families: tuple[list[float], int]) -> Panel:
    """Each family is a policy and the state where it varies. Its ends and middle get names."""
    panel = Panel(title, mdp, {"samples": SAMPLES})
    for letter, (policy, state) in zip("πδ", families, strict=True):
        line = geometry.segment(mdp, np.array(policy, dtype=float), state)
        panel.segments.append(line)
        for index, place in zip("₁₂₃", (0, 0.5, 1), strict=True):
            panel.points[letter + index] = line.at(place)
    return panel
