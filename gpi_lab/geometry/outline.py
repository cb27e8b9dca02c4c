"""The exact outline of a two-state value polytope, for any number of actions.

Each action's hyperplane gives its state's value as a line in the other state's value, with a slope
from 0 to the discount. The polytope lies between the lower and upper envelopes of each state's
lines, so its outline is four stretches of envelope.
"""

from typing import NamedTuple

import numpy as np

from gpi_lab.geometry.arguments import discounted
from gpi_lab.geometry.arrangement import hyperplanes
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats


class _Envelope(NamedTuple):
    """The greatest (side 1) or least (side -1) of the lines `intercepts + slopes * t`."""

    intercepts: Floats
    slopes: Floats
    side: int

    def line_at(self, t: float) -> int:
        return int(np.argmax(self.side * (self.intercepts + self.slopes * t)))

    def at(self, t: float) -> float:
        line = self.line_at(t)
        return float(self.intercepts[line] + self.slopes[line] * t)

    def bends(self, start: float, stop: float) -> list[tuple[float, float]]:
        """The points (t, height) where the envelope changes line, for t from start to stop."""
        found, line = [], self.line_at(start)
        while (ahead := np.flatnonzero(self.side * (self.slopes - self.slopes[line]) > 0)).size:
            gaps = self.intercepts[line] - self.intercepts[ahead]
            with np.errstate(over="ignore"):
                crossings = gaps / (self.slopes[ahead] - self.slopes[line])
            line, t = int(ahead[crossings.argmin()]), float(crossings.min())
            if t >= stop:
                break
            if t > start:
                found.append((t, self.at(t)))
        return found


def polygon(mdp: MDP) -> Floats:
    """The vertices of a two-state model's value polytope, anticlockwise from the lowest.

    The outline passes twice through a point where the polytope pinches. A polytope that is a
    segment has two vertices, and a point has one.

    Returns:
        An array of vertices × 2.

    Example:
        >>> gl.geometry.polygon(gl.gallery.forest(states=2)).round(1).tolist()
        [[0.0, 2.0], [9.0, 10.1], [32.4, 36.4], [0.0, 21.1]]
    """
    if discounted(mdp).n_states != 2:
        raise ValueError(
            f"A polygon needs a model with 2 states, but this one has {mdp.n_states:,}. "
            "Pass affine_slice(mdp, policy, [state, other_state]).mdp."
        )
    (left, right), (bottom, top) = _envelopes(mdp, 0), _envelopes(mdp, 1)
    low, high = _meeting(left, bottom), _meeting(right, top)
    low_right, high_left = _meeting(right, bottom), _meeting(left, top)
    points = np.array(
        [
            low,
            *bottom.bends(low[0], low_right[0]),
            low_right,
            *(bend[::-1] for bend in right.bends(low_right[1], high[1])),
            high,
            *reversed(top.bends(high_left[0], high[0])),
            high_left,
            *(bend[::-1] for bend in reversed(left.bends(low[1], high_left[1]))),
        ]
    )
    noise = 16 * EPSILON * np.abs(points).max(axis=0) / (1 - mdp.discount)
    is_new = (np.abs(np.diff(points, axis=0, append=points[:1])) > noise).any(axis=1)
    return (points[is_new] if is_new.any() else points[:1]) + 0.0


def _envelopes(mdp: MDP, state: int) -> tuple[_Envelope, _Envelope]:
    normals, offsets = hyperplanes(mdp)
    pairs = slice(*mdp.state_ptr[state : state + 2])
    own, other = normals[pairs].toarray().T[[state, 1 - state]]
    lines = offsets[pairs] / own, -other / own
    return _Envelope(*lines, -1), _Envelope(*lines, 1)


def _meeting(first: _Envelope, second: _Envelope) -> tuple[float, float]:
    """The one point with x = first(y) and y = second(x), since both maps contract."""
    from scipy.optimize import brentq

    reach = max(np.abs(first.intercepts).max(), np.abs(second.intercepts).max()) or 1.0
    reach *= 2 / (1 - max(first.slopes.max(), second.slopes.max()))
    x = brentq(lambda x: x - first.at(second.at(x)), -reach, reach, xtol=1e-300, maxiter=5000)
    # Intersect the two lines that hold there, which is exact where the model's numbers allow.
    a, b = first.line_at(second.at(x)), second.line_at(x)
    x = first.intercepts[a] + first.slopes[a] * second.intercepts[b]
    x /= 1 - first.slopes[a] * second.slopes[b]
    return float(x), second.at(x)
