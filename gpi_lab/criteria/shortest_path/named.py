"""What the named undiscounted criteria share: their checks, and how results name them."""

from typing import Any

import numpy as np

from gpi_lab.criteria.shortest_path.problem import ShortestPath
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.engine.solution import Solution
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.landings import landed_in
from gpi_lab.model.mdp import MDP
from gpi_lab.model.sets import read_states
from gpi_lab.model.view import all_terminal, view
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.alerts import warn


class Undiscounted(ShortestPath):
    """A criterion that the user named, and that has no meaning under a discount."""

    # What is asked, in words that follow "greatest" or "least".
    question: str

    def __init__(self, mdp: MDP) -> None:
        super().__init__(mdp)
        if view(mdp).rows.contracts:
            raise InvalidModelError(
                f"{self.title} is undiscounted, but the model's discount is {mdp.discount}. Use "
                "mdp.replace(discount=1) (--discount 1), or leave the criterion out."
            )

    def describe(self) -> str:
        return f"{'greatest' if self.mdp.sense == 'max' else 'least'} {self.question}"

    def name_of(self, graph: Graph, pair: Any) -> str:
        """A pair for a message: of the user's model, or else the state of a policy's chain."""
        if graph.n_pairs == self.mdp.n_pairs:
            return view(self.mdp).naming.describe(int(pair))
        return f"state {self.mdp.state_labels[int(pair)]!r}"


class WithGoal(Undiscounted):
    """A criterion under which the run stops at a goal."""

    def __init__(self, mdp: MDP, goal: Any) -> None:
        super().__init__(mdp)
        self.goal = read_states(mdp, goal, "goal")
        self.mdp, self._given = landed_in(mdp, self.goal), mdp

    def announce(self, task: Task) -> None:
        self.warn_if_cut_off()

    def warn_if_cut_off(self) -> None:
        """An outcome that ends the episode leads to no state, which is easily overlooked."""
        mdp, goal = self.mdp, self.goal
        if not goal.any():
            warn("The goal holds no state, so it is never reached.", ModelWarning)
        if goal.all() or not mdp.ending.any():
            return
        acting = np.repeat(~goal, np.diff(mdp.state_ptr))
        acting[mdp.state_ptr[all_terminal(mdp)]] = False
        if not (acting & (mdp.ending > 0)).any():
            return
        is_entered = mdp.transitions.T @ np.ones(mdp.n_pairs) > 0
        if (cut_off := goal & ~is_entered).any():
            warn(
                f"Nothing leads to the goal state {mdp.state_labels[int(np.argmax(cut_off))]!r}. "
                "An outcome that ends the episode (`terminated`, or `ending`) leads to no state, "
                "and so misses it. If such outcomes are what you count, make their states "
                "terminal instead.",
                ModelWarning,
            )

    def solution(self, **fields: Any) -> Any:
        return Solution(mdp=self._given, **fields)


def set_name(given: Any, otherwise: str) -> str:
    """What to call a set in a summary."""
    return quoted(given) if isinstance(given, str | int) else otherwise
