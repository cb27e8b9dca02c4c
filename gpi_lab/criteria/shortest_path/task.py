"""What graph searches leave for arithmetic: a stochastic shortest path problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gpi_lab.criteria.shortest_path.rewrites import Rewrite, walk_inside
from gpi_lab.graphs.components import Components
from gpi_lab.graphs.end_components import EndComponents
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.rows import Floats, Ints, Mask

# What a pair is to a task. A pair that quits earns its reward and ends, whatever its row says.
UNUSABLE, USABLE, QUITS = 0, 1, 2


@dataclass(frozen=True, kw_only=True)
class Task:
    """The best total of a policy that gets from the unknown states to a settled one, or to the end.

    Some policy does so from each of them. Once the `free` sets are collapsed, every other loses
    without limit. So the Bellman equation has one solution (Bertsekas and Tsitsiklis).

    Attributes:
        graph: The model, with rewards to maximise.
        unknown: The states whose values are to be found.
        values: The values of the other states. Solving fills in the rest.
        chosen: Likewise, a pair for each state that attains its value.
        usable: The pairs that may be taken, if not all. None leads to an infinite value.
        free: The end components of unknown states in which moving about earns nothing.
        may_stay: Whether staying in one of those for ever is allowed, for a total of 0.
        may_cycle: False if it is known that no other end components exist.
        reward_error: How far each reward may be from the exact one.
        parts: The strongly connected components of the unknown states, if they have been found.
        rewrites: How `graph` came from the user's model.
    """

    graph: Graph
    unknown: Mask
    values: Floats
    chosen: Ints
    usable: Mask | None = None
    free: EndComponents | None = None
    may_stay: bool = False
    may_cycle: bool = False
    reward_error: Floats | None = None
    parts: Components | None = None
    rewrites: Sequence[Rewrite] = field(default_factory=tuple)

    @cached_property
    def kinds(self) -> np.ndarray:
        """What each pair is. Staying for ever is to quit by a pair that stays."""
        usable = self.graph.all_pairs() if self.usable is None else self.usable
        if self.free is None or not self.free.inside.any():
            return usable.view(np.uint8)
        kinds = (usable & ~self.free.inside).view(np.uint8)
        if self.may_stay:
            hosts = self.free.representatives == np.arange(self.graph.n_states)
            stays = np.full(self.graph.n_states, -1)
            self.graph.choose_among(self.free.inside, hosts, stays)
            kinds[stays[stays >= 0]] = QUITS
        return kinds

    def policy_from(self, pairs: Ints) -> Ints:
        """The user's policy, from a pair for each state.

        In a free set, one state has a pair. The others have -1, and make for that one.
        """
        graph = self.graph
        policy, walkers = pairs - graph.rows.state_ptr[:-1], pairs < 0
        if walkers.any():
            assert self.free is not None
            policy[walkers] = walk_inside(graph, self.free, walkers)[walkers]
        for rewrite in reversed(self.rewrites):
            policy = rewrite.back(policy)
        return policy
