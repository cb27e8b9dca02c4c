"""What the named undiscounted criteria share: their checks, and how results name them."""

from typing import Any

from gpi_lab.criteria.shortest_path.problem import ShortestPath
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Mask
from gpi_lab.model.sets import read_states
from gpi_lab.model.view import view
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


def read_goal(mdp: MDP, given: Any) -> Mask:
    """The goal's states, with a warning if there are none."""
    goal = read_states(mdp, given, "goal")
    if not goal.any():
        warn("The goal holds no state, so it is never reached.", ModelWarning)
    return goal


def warn_if_cut_off(graph: Graph, goal: Mask) -> None:
    """An outcome that ends the episode leads to no state, which surprises Gymnasium's users."""
    if not goal.any() or goal.all() or not graph.ends.any():
        return
    if not (graph.having(graph.rows.matrix() @ goal > 0) & ~goal).any():
        warn(
            "No other state leads to the goal. An outcome that ends the episode (`terminated`, or "
            "`ending`) leads to no state, and so misses it. If such outcomes are what you count, "
            "give them a reward and use criteria.Total (--total).",
            ModelWarning,
        )


def set_name(given: Any, otherwise: str) -> str:
    """What to call a set in a summary."""
    return quoted(given) if isinstance(given, str | int) else otherwise
