"""The total reward of a run that need not end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpi_lab.criteria.shortest_path.named import Undiscounted
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.graphs.end_components import EndComponents, end_components
from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.qualitative import sure_routes
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Mask


@dataclass(frozen=True)
class Total:
    """The expected sum of all rewards, however long the run: PRISM's `R=? [ C ]`.

    Staying for ever where nothing is earned is allowed, and adds 0. A total that grows without
    limit is infinite. The discount must be 1. Rewards may have either sign, but those that can be
    earned over and over must all have the same.

    Example:
        >>> rows = [("s", "wait", "s", 1, 0), ("s", "leave", "out", 1, 7)]
        >>> mdp = gl.MDP.from_table(rows, discount=1, sense="min", terminal=["out"])
        >>> gl.solve(mdp, criterion=gl.criteria.Total()).actions
        ['wait', None]
    """

    def pose(self, mdp: MDP) -> Problem:
        return _Total(mdp)


class _Total(Undiscounted):
    title = "Total"
    question = "total reward"

    def settle(self, graph: Graph) -> Task:
        rewards = graph.rows.rewards
        if rewards.max() <= 0:
            return _with_losing_cycles(graph)
        cycles = end_components(graph, graph.all_pairs())
        gains, losses = cycles.inside & (rewards > 0), cycles.inside & (rewards < 0)
        if gains.any() and losses.any():
            first, second = (self.name_of(graph, np.argmax(pairs)) for pairs in (gains, losses))
            raise InvalidModelError(
                f"The total may have no limit: {first} and {second} can each be taken over and "
                "over, and their rewards have opposite signs. Use a discount below 1, or a finite "
                "horizon."
            )
        return _with_losing_cycles(graph) if losses.any() else _without(graph, cycles, gains)

    def stages(self, final_values: Any) -> Stages:
        """The total of so many steps: PRISM's `C<=N`."""
        return Stages.of_rewards(self.mdp, final_values)


def _with_losing_cycles(graph: Graph) -> Task:
    """The total is -∞ unless the run is sure to end, or to get where it can stay for free."""
    free = end_components(graph, graph.rows.rewards == 0)
    havens, nowhere = graph.having(free.inside), np.zeros(graph.n_states, dtype=bool)
    routes = sure_routes(graph, havens, nowhere, ending_succeeds=True)
    # The search leaves the pairs of its goal unjudged.
    is_risky = graph.rows.matrix() @ ~routes.states > 0
    return Task(
        graph=graph,
        unknown=routes.states,
        values=np.where(routes.states, 0.0, -np.inf),
        chosen=routes.chosen,
        usable=~is_risky,
        free=free,
        may_stay=True,
        may_cycle=True,
    )


def _without(graph: Graph, cycles: EndComponents, gains: Mask) -> Task:
    """With no cycle that loses, the total is +∞ wherever one that gains may be reached."""
    chosen, earners = graph.first_pairs(), graph.having(gains)
    graph.choose_among(gains, earners, chosen)
    earning = graph.may_reach(earners, cycles.inside, chosen=chosen)
    unbounded = graph.may_reach(earning, graph.all_pairs(), chosen=chosen)
    return Task(
        graph=graph,
        unknown=~unbounded,
        values=np.where(unbounded, np.inf, 0.0),
        chosen=chosen,
        free=EndComponents(
            cycles.inside & ~unbounded[graph.owners],
            np.where(unbounded, np.arange(graph.n_states), cycles.representatives),
        ),
        may_stay=True,
    )
