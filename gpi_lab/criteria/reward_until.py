"""The expected reward until a set of states is reached."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpi_lab.criteria.shortest_path.named import WithGoal, set_name
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.engine.problem import Problem
from gpi_lab.graphs.end_components import end_components
from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.qualitative import sure_routes, under_the_worst_policy
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view


@dataclass(frozen=True, eq=False)
class RewardUntil:
    """The expected reward until `goal`: PRISM's `R=? [ F goal ]`.

    A policy that may miss the goal counts as +∞. So the least reward is infinite where every policy
    may miss it, and the greatest where any may. The discount must be 1. Rewards may be negative
    only if every policy is sure to reach the goal.

    Attributes:
        goal: A set of states, as in `Reach`.

    Example:
        >>> rows = [("s", "try", "s", 0.5, 3), ("s", "try", "home", 0.5, 3)]
        >>> mdp = gl.MDP.from_table(rows, discount=1, sense="min", terminal=["home"])
        >>> gl.solve(mdp, criterion=gl.criteria.RewardUntil("home")).values
        array([6., 0.])
    """

    goal: Any

    def pose(self, mdp: MDP) -> Problem:
        return _RewardUntil(mdp, self)


class _RewardUntil(WithGoal):
    title = "RewardUntil"

    def __init__(self, mdp: MDP, criterion: RewardUntil) -> None:
        super().__init__(mdp, criterion.goal)
        self.question = f"reward until {set_name(criterion.goal, 'the goal')}"

    def settle(self, graph: Graph) -> Task:
        sign, nowhere = view(self.mdp).sign, np.zeros(graph.n_states, dtype=bool)
        rewards = graph.rows.rewards
        negative = np.flatnonzero(rewards < 0 if sign > 0 else rewards > 0)
        if negative.size:
            negative = negative[~self.goal[graph.owners[negative]]]
        if sign > 0 or negative.size or graph.n_pairs == graph.n_states:
            _, surely, chosen = under_the_worst_policy(graph, self.goal, nowhere)
            if negative.size and not surely.all():
                raise self._meaningless(graph, negative[0], int(np.argmin(surely)))
            values = np.where(surely, 0.0, sign * np.inf)
            return Task(graph=graph, unknown=surely & ~self.goal, values=values, chosen=chosen)
        routes = sure_routes(graph, self.goal, nowhere, ending_succeeds=False)
        unknown, is_free = routes.states & ~self.goal, routes.safe & (rewards == 0)
        return Task(
            graph=graph,
            unknown=unknown,
            values=np.where(routes.states, 0.0, -np.inf),
            chosen=routes.chosen,
            usable=routes.safe,
            free=end_components(graph, is_free, unknown) if is_free.any() else None,
            may_cycle=True,
        )

    def _meaningless(self, graph: Graph, pair: int, state: int) -> InvalidModelError:
        return InvalidModelError(
            f"RewardUntil counts a miss of the goal as +∞, which has no meaning beside negative "
            f"rewards. The reward of {self.name_of(graph, pair)} is negative, and from state "
            f"{self.mdp.state_labels[state]!r} a policy may miss the goal. If the rewards are "
            "negated costs, make them positive and minimise. Or make the goal terminal (--goal) "
            "and leave the criterion out, for the best policy that ends.",
            state=state,
        )
