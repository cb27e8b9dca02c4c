"""The probability of reaching a set of states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpi_lab.bellman.gather import stopped_at
from gpi_lab.bellman.operator import MaxOperator
from gpi_lab.criteria.shortest_path.named import WithGoal, set_name
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.graphs.end_components import end_components
from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.qualitative import under_the_best_policy, under_the_worst_policy
from gpi_lab.model.mdp import MDP
from gpi_lab.model.sets import read_states
from gpi_lab.model.view import view


@dataclass(frozen=True, eq=False)
class Reach:
    """The probability of reaching `goal` before `avoid`: PRISM's `P=? [ !avoid U goal ]`.

    The model's `sense` picks the greatest or the least. Its discount must be 1, and its rewards
    play no part. An episode that ends outside the goal misses it.

    Attributes:
        goal: A set of states: a mask, labels, a predicate on labels, or an expression over the
            model's named sets such as `"finished & !agree"`.
        avoid: Another such set. A state in both counts as the goal.

    Example:
        >>> rows = [("s", "go", "won", 0.25, 0), ("s", "go", "lost", 0.75, 0)]
        >>> mdp = gl.MDP.from_table(rows, discount=1, terminal=["won", "lost"])
        >>> float(gl.solve(mdp, criterion=gl.criteria.Reach("won")).values[mdp.index("s")])
        0.25
    """

    goal: Any
    avoid: Any = ()

    def pose(self, mdp: MDP) -> Problem:
        return _Reaching(mdp, self)


class _Reaching(WithGoal):
    title = "Reach"
    value_range = (0.0, 1.0)

    def __init__(self, mdp: MDP, criterion: Reach) -> None:
        super().__init__(mdp, criterion.goal)
        self.avoid = read_states(mdp, criterion.avoid, "state to avoid") & ~self.goal
        self.question = f"chance of reaching {set_name(criterion.goal, 'the goal')}"
        if self.avoid.any():
            self.question += f" before {set_name(criterion.avoid, 'the states to avoid')}"

    def settle(self, graph: Graph) -> Task:
        graph, sign = graph.with_rewards(np.zeros(graph.n_pairs)), view(self.mdp).sign
        # For a chain both searches agree, and the worst policy's is the quicker.
        is_best = sign > 0 and graph.n_pairs > graph.n_states
        search = under_the_best_policy if is_best else under_the_worst_policy
        never, surely, chosen = search(graph, self.goal, self.avoid)
        values = np.multiply(surely, sign, dtype=np.float64)
        task = Task(graph=graph, unknown=~(never | surely), values=values, chosen=chosen)
        # The least chance is 0 in any end component, so only the greatest leaves some unknown.
        if not (is_best and task.unknown.any()):
            return task
        parts, moving = graph.components(task.unknown), ~graph.loops
        on_cycles = parts.on_cycles(graph.n_states)
        free = end_components(graph, moving, on_cycles) if on_cycles.any() else None
        return replace(task, usable=moving, free=free, parts=parts)

    def stages(self, final_values: Any) -> Stages:
        """The chance within so many steps: PRISM's `F<=N`."""
        if final_values is not None:
            self.refuse("final_values")
        self.warn_if_cut_off()
        inside = view(self.mdp)
        won = np.where(self.goal, inside.sign, 0.0)
        rows = inside.rows._replace(rewards=np.zeros(self.mdp.n_pairs))
        return Stages(MaxOperator(stopped_at(rows, self.goal | self.avoid, won)), won)
