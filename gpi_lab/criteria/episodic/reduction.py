"""From any model at discount 1 to one in which every state can end and every endless policy loses.

On such a model the Bellman equation has one solution, and the usual methods find it (Bertsekas
and Tsitsiklis's stochastic shortest paths).
"""

import numpy as np

from gpi_lab.criteria.episodic import cycles
from gpi_lab.criteria.episodic.policies import LONGEST_EPISODE, first_policy
from gpi_lab.criteria.episodic.rewrites import Rewrite
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Mask
from gpi_lab.model.view import view
from gpi_lab.runtime.alerts import warn

_HOW_TO_END = "declare where episodes end with terminal=[...] (--terminal or --goal)"


def resting_states(graph: Graph) -> Mask:
    """The states that can only stay put at zero reward, which count as ended."""
    return ~graph.having(~(graph.loops & (graph.rows.rewards == 0)))


class Reduction:
    """The simpler model, `graph`, with the same states and, where they are finite, the same values.

    Args:
        mdp: The user's model.
        chain: One of its policies, to reduce in its place.

    Attributes:
        dead: The states that cannot end. They are terminal in `graph`, and no other leads to them.
        reward_error: For each pair of `graph`, how far its reward may be from the exact one.
    """

    def __init__(self, mdp: MDP, chain: Graph | None = None) -> None:
        self.mdp, self._of_policy = mdp, chain is not None
        self.original = Graph.of(mdp)
        self.graph = chain or self.original
        self.rewrites: list[Rewrite] = []
        self.reward_error: Floats | None = None

        self.resting = resting_states(self.original)
        self._end_at(self.resting, ~self.resting[self.graph.owners])
        try:
            if merge := cycles.merge_zero_cycles(self.graph):
                self._apply(merge)
            if cancelling := cycles.merge_cancelling_cycles(self.graph):
                self._apply(cancelling[0])
                self.reward_error = cancelling[1]
        except cycles.EarningCycle as cycle:
            raise self._unbounded(cycle.state) from None
        safe = self.graph.safe_pairs()
        self.dead = ~self.graph.having(safe)
        self._end_at(self.dead, safe)

    def first_policy(self, wanted: Ints | None = None) -> Ints:
        """A policy of `graph` that ends, and follows the user's `wanted` where that allows."""
        for rewrite in self.rewrites:
            wanted = None if wanted is None else rewrite.forward(wanted)
        policy, slow = first_policy(self.graph, wanted)
        if slow.any():
            state = int(np.argmax(slow))
            raise InvalidModelError(
                f"From state {self.mdp.state_labels[state]!r}, "
                f"{'this policy' if self._of_policy else 'the quickest policy found'} takes over "
                f"{LONGEST_EPISODE:.0e} steps to end on average, which is too long for float64. "
                "Use a discount below 1.",
                state=state,
            )
        return policy

    def user_policy(self, policy: Ints) -> Ints:
        """A new array with a policy of `graph` as one of the user's model."""
        for rewrite in reversed(self.rewrites):
            policy = rewrite.back(policy)
        return policy.copy()

    def user_values(self, values: Floats) -> Floats:
        """A new array with values of `graph` as the user sees them."""
        return view(self.mdp).sign * np.where(self.dead, -np.inf, values) + 0.0

    def warn_of_dead_states(self) -> None:
        """Say which values are infinite, and why."""
        if not self.dead.any():
            return
        label = self.mdp.state_labels[int(np.argmax(self.dead))]
        subject = "This policy does not end" if self._of_policy else "No policy ends"
        value = -view(self.mdp).sign * np.inf
        remedy = "" if self._of_policy else f" If that is not meant, {_HOW_TO_END}."
        warn(
            f"{subject} with probability 1 from {self.dead.sum():,} of {self.dead.size:,} states, "
            f"such as {label!r}. At discount 1 their value is {value}.{remedy}",
            ModelWarning,
        )

    def _end_at(self, states: Mask, kept: Mask) -> None:
        if states.any():
            self._apply(Rewrite(self.graph, kept, np.flatnonzero(states)))

    def _apply(self, rewrite: Rewrite) -> None:
        self.rewrites.append(rewrite)
        self.graph = rewrite.after
        if self.reward_error is not None:
            self.reward_error = rewrite.carried(self.reward_error, 0.0)

    def _unbounded(self, state: int) -> InvalidModelError:
        effect = "earns" if self.mdp.sense == "max" else "lowers the cost"
        return InvalidModelError(
            f"At discount 1 the total is unbounded: state {self.mdp.state_labels[state]!r} is on a "
            f"cycle that {effect} without limit. Use a discount below 1 or a finite horizon, or "
            f"{_HOW_TO_END}. The average reward per step is a different criterion, which is not "
            "solved here.",
            state=state,
        )
