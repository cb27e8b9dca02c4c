"""The values of the policies that agree with a given one outside a few free states.

Between two visits to the free states the policy is fixed, so that stretch folds into one step.
What remains is a small model of the free states, whose values determine all the others.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpi_lab.geometry.arguments import check_room, discounted, distinct_states, probabilities
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.alignment import Axis, along_last
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import selection
from gpi_lab.model.rows import EPSILON, Floats, Ints


@dataclass(frozen=True, eq=False)
class AffineSlice:
    """The affine space `offset + directions @ x`, where x holds the values of the free states.

    Attributes:
        mdp: A model of the free states alone. Its value polytope is the slice, in terms of x.
        states: The positions of the free states in the whole model.
        offset: The values that all states would have if the free ones were worth 0.
        directions: For each free state, a column that says how all values move with its value.
    """

    mdp: MDP
    states: Ints
    offset: Floats
    directions: Floats

    def lift(self, values: Any) -> Floats:
        """The values of all states, from those of the free states: one vector, or one a row."""
        values = as_floats("values", along_last(values, "values", Axis(self.mdp.state_labels)))
        if values.shape[-1:] != self.states.shape:
            raise ValueError(
                f"The slice has {len(self.states)} free states, but the values have shape "
                f"{values.shape}."
            )
        return self.offset + values @ self.directions.T


@dataclass(frozen=True, eq=False)
class Segment:
    """The values of all policies that agree with one policy, except at one state.

    Attributes:
        low: The end that is lowest in every state: the worst for rewards, the best for costs.
        high: The other end.
        low_policy: A policy with the values `low`, as probabilities per pair.
        high_policy: A policy with the values `high`.
        places: Where each action of the state lands, from 0 at `low` to 1 at `high`.
            All are 0 if the segment is a point, up to rounding.
    """

    low: Floats
    high: Floats
    low_policy: Floats
    high_policy: Floats
    places: Floats

    def at(self, place: Any) -> Floats:
        """The values at a place on the segment, or a row of them for each of several places."""
        return self.low + np.multiply.outer(place, self.high - self.low)


def affine_slice(mdp: MDP, policy: Any, states: Iterable[Any]) -> AffineSlice:
    """The slice of the polytope where `policy` holds outside the states with these labels.

    It costs one policy evaluation for each free state, and one more.

    Returns:
        An `AffineSlice`: a model of the free states, and the map back to all values.

    Example:
        >>> part = gl.geometry.affine_slice(gl.gallery.forest(), [0, 0, 0], [2])
        >>> part.lift(gl.solve(part.mdp).values).round(2)
        array([26.24, 29.48, 33.48])
    """
    free = distinct_states(discounted(mdp), states, "states")
    if not free.size:
        raise ValueError("A slice needs at least one free state, but states is empty.")
    return slice_at(mdp, probabilities(mdp, policy), free)


def segment(mdp: MDP, policy: Any, state: Any) -> Segment:
    """The segment of the line theorem: `policy` with any mixture of actions at `state`.

    Returns:
        A `Segment`: its two ends, and where each action lands between them.

    Example:
        >>> mdp = gl.MDP([[1.0], [1.0]], [1, 3], [0, 2], discount=0.5)
        >>> line = gl.geometry.segment(mdp, [0], 0)
        >>> line.low, line.high
        (array([2.]), array([6.]))

    References:
        Dadashi, Taiga, Le Roux, Schuurmans and Bellemare, "The Value Function Polytope in
        Reinforcement Learning", ICML, 2019.
    """
    weights, index = probabilities(discounted(mdp), policy), mdp.index(state)
    line = slice_at(mdp, weights, np.array([index]))
    returns = line.mdp.transitions.toarray()[:, 0]
    reached = line.mdp.rewards / (1 - mdp.discount * returns)
    least, greatest = reached.min(), reached.max()
    low_policy, high_policy = weights, weights.copy()
    for end, position in (low_policy, reached.argmin()), (high_policy, reached.argmax()):
        end[mdp.state_ptr[index] : mdp.state_ptr[index + 1]] = np.arange(len(reached)) == position
    is_point = greatest - least <= 16 * EPSILON * np.abs(reached).max() / (1 - mdp.discount)
    places = np.zeros(len(reached)) if is_point else (reached - least) / (greatest - least)
    return Segment(line.lift([least]), line.lift([greatest]), low_policy, high_policy, places)


def slice_at(mdp: MDP, weights: Floats, free: Ints) -> AffineSlice:
    """The slice through a policy given as probabilities, for free states given as positions."""
    counts = np.diff(mdp.state_ptr)[free]
    pairs = np.concatenate([np.arange(mdp.state_ptr[s], mdp.state_ptr[s + 1]) for s in free])
    size = len(free) * (mdp.n_states + 3 * len(pairs))
    check_room(size, f"A slice with {len(free):,} free states", "Free fewer states.")
    elsewhere = weights.copy()
    elsewhere[pairs] = 0
    fixed = selection(mdp, elsewhere)
    moves = fixed @ mdp.transitions
    offset = solve_linear(moves, mdp.discount, fixed @ mdp.rewards)
    directions = np.zeros((mdp.n_states, len(free)))
    for column, state in enumerate(free):
        directions[state, column] = 1
        reach = solve_linear(moves, mdp.discount, directions[:, column].copy())
        directions[:, column] = np.maximum(reach, 0)
    offset[free], directions[free] = 0, np.eye(len(free))

    rows = mdp.transitions[pairs]
    folded = rows @ directions
    # The discount of the folded steps becomes a chance that the episode ends.
    totals = folded.sum(axis=1)
    small = MDP(
        folded / np.maximum(totals, 1)[:, None],
        mdp.rewards[pairs] + mdp.discount * (rows @ offset),
        np.concatenate([[0], np.cumsum(counts)]),
        discount=mdp.discount,
        sense=mdp.sense,
        state_labels=mdp.state_labels[free].tolist(),
        action_labels=mdp.action_labels[pairs].tolist(),
        ending=np.maximum(1 - totals, 0),
    )
    return AffineSlice(small, free, offset, directions)
