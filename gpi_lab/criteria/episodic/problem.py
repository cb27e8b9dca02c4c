"""Discount 1 with no criterion named."""

from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.episodic import cycles, surprises
from gpi_lab.criteria.shortest_path.policies import LONGEST_EPISODE
from gpi_lab.criteria.shortest_path.problem import Optimum, ShortestPath
from gpi_lab.criteria.shortest_path.reduction import Reduction
from gpi_lab.criteria.shortest_path.rewrites import Merge, Rewrite
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.criteria.shortest_path.topological import enclose
from gpi_lab.engine.problem import Stages
from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.qualitative import sure_routes
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import Floats, Ints, Mask
from gpi_lab.model.view import view

# Radii above this share of the largest reward suggest that the episodes are too long.
_SUSPICIOUS = 1e-6


class Episodic(ShortestPath):
    """The best total of a policy that ends. A state that can only rest for free is an end."""

    title = "discount 1"

    @cached_property
    def ended(self) -> Mask:
        """The terminal states, and those that can only stay put at zero reward."""
        graph = self.graph
        ended = ~graph.having(~graph.loops | (graph.rows.rewards != 0))
        ended[view(self.mdp).terminal] = True
        return ended

    def settle(self, graph: Graph) -> Task:
        rewrites: list[Rewrite] = []
        reward_error = None
        try:
            free = cycles.free_cycles(graph, ~self.ended)
            if cycles.may_cancel(graph, ~self.ended):
                rewrites.append(Merge(graph, free, np.zeros(graph.n_states)))
                if cancelling := cycles.merge_cancelling_cycles(rewrites[0].after):
                    merge, reward_error = cancelling
                    rewrites.append(merge)
                graph = rewrites[-1].after
        except cycles.EarningCycle as cycle:
            raise self._unbounded(cycle.state) from None
        routes = sure_routes(graph, self.ended, np.zeros_like(self.ended), ending_succeeds=True)
        unknown = routes.states & ~self.ended
        if not rewrites and not routes.states.all():
            free = cycles.free_cycles(graph, unknown)
        return Task(
            graph=graph,
            unknown=unknown,
            values=np.where(routes.states, 0.0, -np.inf),
            chosen=routes.chosen,
            usable=routes.safe,
            free=None if rewrites else free,
            may_cycle=bool(graph.rows.rewards.min() < 0),
            reward_error=reward_error,
            rewrites=rewrites,
        )

    def announce(self, task: Task) -> None:
        surprises.warn_of_dead_states(self.mdp, task)

    def enclose_optimum(self) -> Optimum:
        optimum = super().enclose_optimum()
        self._refuse_if_too_long(self.task, optimum.radii, "the quickest policy found")
        return optimum

    def solution(self, **fields: Any) -> Any:
        if "optimum" in vars(self):
            surprises.warn_of_other_ends(self.mdp, self.graph, self.ended, self.optimum)
            surprises.warn_of_free_cycles(self.mdp, self.task, self.optimum)
        return super().solution(**fields)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        """A policy's totals, and the worst infinity wherever it may never end."""
        task = self.settle(self.chain(policy))
        found = enclose(task, self._is_enough)
        self._refuse_if_too_long(task, found.radii, "this policy")
        surprises.warn_of_dead_states(self.mdp, task, of_policy=True)
        return view(self.mdp).sign * found.values + 0.0

    def stages(self, final_values: Any) -> Stages:
        return Stages.of_rewards(self.mdp, final_values)

    def _refuse_if_too_long(self, task: Task, radii: Floats, subject: str) -> None:
        if radii.max() <= _SUSPICIOUS * magnitude(task.graph.rows.rewards):
            return
        _, too_long = Reduction(self.mdp, task).first_policy(None)
        if too_long.any():
            state = int(np.argmax(too_long))
            raise InvalidModelError(
                f"From state {self.mdp.state_labels[state]!r}, {subject} takes over "
                f"{LONGEST_EPISODE:.0e} steps to end on average, which is too long for float64. "
                "Use a discount below 1.",
                state=state,
            )

    def _unbounded(self, state: int) -> InvalidModelError:
        effect = "earns" if self.mdp.sense == "max" else "lowers the cost"
        return InvalidModelError(
            f"At discount 1 the total is unbounded: state {self.mdp.state_labels[state]!r} is on a "
            f"cycle that {effect} without limit. {surprises.NEVER_ENDING}",
            state=state,
        )
