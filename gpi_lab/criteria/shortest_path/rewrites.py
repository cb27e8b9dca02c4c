"""Simpler models with the same states, and the way back from their policies.

States keep their numbers and rows keep their entries, so values need no translation.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import best_positions
from gpi_lab.criteria.shortest_path.policies import first_policy
from gpi_lab.graphs.end_components import EndComponents
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.rows import Floats, Ints, Mask, Rows, as_indices, frozen

# Among more states than this, a route of the fewest moves can take very long on average.
_FEW_STATES = 16


class Rewrite:
    """A model made of some pairs of another, and of new pairs that each have one sure outcome.

    Args:
        before: The model to take pairs from.
        kept: The pairs to take.
        added: The states that get a new pair, which comes first among their pairs.
        targets: Where each new pair leads; -1 for the end.
        added_rewards: What each new pair earns.
        representatives: For each state, the one that takes over its pairs.
        rewards: Other rewards for the pairs of `before`.
    """

    def __init__(
        self,
        before: Graph,
        kept: Mask,
        added: Ints,
        targets: Any = -1,
        added_rewards: Any = 0.0,
        representatives: Ints | None = None,
        rewards: Floats | None = None,
    ) -> None:
        rows, n, old = before.rows, before.n_states, np.flatnonzero(kept)
        targets = np.broadcast_to(targets, added.shape)
        moves = targets >= 0
        entries = np.ones(moves.sum()), targets[moves].astype(np.int32), _pointers(moves)
        matrix = sp.vstack([sp.csr_array(entries, shape=(len(added), n)), rows.matrix()], "csr")
        takers = (
            before.owners[old] if representatives is None else representatives[before.owners[old]]
        )
        owners = np.concatenate([added, takers])
        picks = np.concatenate([np.arange(len(added)), len(added) + old])
        picks = picks[np.argsort(owners, kind="stable")]
        matrix = matrix[picks]
        rewards = rows.rewards if rewards is None else rewards
        rewards = np.concatenate([np.broadcast_to(added_rewards, added.shape), rewards])
        after = Rows(
            as_indices(_pointers(np.bincount(owners, minlength=n))),
            as_indices(matrix.indptr),
            as_indices(matrix.indices),
            frozen(matrix.data),
            frozen(rewards[picks]),
            1.0,
            0.0,
            max(rows.greatest_sum, 1.0),
            max(rows.widest, 1),
        )
        self.before = before
        self.after = Graph(after, np.concatenate([~moves, before.ending])[picks])
        # For each pair, the one it was; negative for a new one.
        self.source: Ints = picks - len(added)

    def carried(self, per_pair: Any, fill: Any) -> Any:
        """An array over the old pairs, as one over the new."""
        return np.where(self.source >= 0, per_pair[np.maximum(self.source, 0)], fill)

    def forward(self, policy: Ints) -> Ints:
        """The old model's policy in the new one, as far as its pairs are left."""
        used = self.carried(self.before.used_by(policy), False)
        return best_positions(self.after.rows, used.astype(float))

    def origins(self, pairs: Ints) -> Ints:
        """What these pairs were before; -1 for a new pair, and for -1."""
        return np.where(pairs >= 0, self.source[np.maximum(pairs, 0)], -1).clip(min=-1)

    def back(self, policy: Ints) -> Ints:
        """The new model's policy in the old one, with position 0 in place of a new pair."""
        pairs = self.source[self.after.firsts + policy]
        pairs = pairs[pairs >= 0]
        states, result = self.before.owners[pairs], np.zeros_like(policy)
        result[states] = pairs - self.before.firsts[states]
        return result


class Merge(Rewrite):
    """Collapse end components in which moving about is free.

    The first state of each takes over all the ways out, and the others step to it. `heights` is
    what a state is worth above a constant for its component: zero if the rewards inside are zero,
    and otherwise what makes them cancel.
    """

    def __init__(self, before: Graph, parts: EndComponents, heights: Floats) -> None:
        states = np.arange(before.n_states)
        inside, representatives = parts
        above = heights - heights[representatives]
        has_exit = np.zeros(before.n_states, dtype=bool)
        has_exit[representatives[before.owners[~inside]]] = True
        added = np.flatnonzero(~has_exit)
        # A component with no way out is left as a loop that loses.
        earned = np.where(representatives == states, -1.0, above)[added]
        rewards = before.rows.rewards - above[before.owners]
        super().__init__(
            before, ~inside, added, representatives[added], earned, representatives, rewards
        )
        self.parts = parts

    def back(self, policy: Ints) -> Ints:
        """Each component's states make for the one that owns the chosen way out."""
        result, before = super().back(policy), self.before
        exits = self.source[self.after.firsts + policy]
        walkers = before.having(self.parts.inside)
        walkers[before.owners[exits[exits >= 0]]] = False
        walkers &= exits[self.parts.representatives] >= 0
        if walkers.any():
            result[walkers] = walk_inside(before, self.parts, walkers)[walkers]
        return result


def walk_inside(graph: Graph, parts: EndComponents, walkers: Mask) -> Ints:
    """Positions by which the walkers get to the other states of their end components."""
    if np.bincount(parts.representatives[walkers]).max() > _FEW_STATES:
        walk, policy = quick_walk(graph, parts.inside, walkers)
        return walk.back(policy)
    chosen = graph.first_pairs()
    targets = np.zeros(graph.n_states, dtype=bool)
    targets[parts.representatives[walkers]] = True
    graph.may_reach(targets[parts.representatives] & ~walkers, parts.inside, chosen=chosen)
    return chosen - graph.firsts


def quick_walk(graph: Graph, inside: Mask, walkers: Mask) -> tuple[Rewrite, Ints]:
    """The model in which `walkers` use the pairs `inside` and all else ends, and a quick policy."""
    rewards = np.full(len(inside), -1.0)
    walk = Rewrite(graph, inside & walkers[graph.owners], np.flatnonzero(~walkers), rewards=rewards)
    return walk, first_policy(walk.after)[0]


def _pointers(counts: Any) -> Any:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
