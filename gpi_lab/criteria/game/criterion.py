"""`Game`."""

from dataclasses import dataclass
from typing import Any

from gpi_lab.criteria.game.discounted import GameProblem
from gpi_lab.engine.problem import Problem
from gpi_lab.model.mdp import MDP
from gpi_lab.model.sets import read_states
from gpi_lab.model.view import view
from gpi_lab.model.wording import quoted


@dataclass(frozen=True, eq=False)
class Game:
    """A turn-based, zero-sum game: in some states an opponent chooses, with the opposite sense.

    Rewards and values are the player's throughout. At discount 1 every play must end with
    probability 1, whatever the two do. The result is a `GameSolution`.

    Attributes:
        opponent: The opponent's states: a mask, labels, a predicate on labels, or an expression
            over the model's named sets and variables, such as `"turn==2"`.

    Example:
        >>> rows = [("me", "ask", "you", 1, 0), ("me", "settle", "end", 1, 2)]
        >>> rows += [("you", "pay", "end", 1, 5), ("you", "refuse", "end", 1, 1)]
        >>> mdp = gl.MDP.from_table(rows, discount=1, terminal=["end"])
        >>> gl.solve(mdp, criterion=gl.criteria.Game(["you"])).actions
        ['settle', 'refuse', None]
    """

    opponent: Any

    def __post_init__(self) -> None:
        if self.opponent is None:
            raise TypeError("opponent must be a set of states, not None. The empty set is [].")

    def pose(self, mdp: MDP) -> Problem:
        opponent = read_states(mdp, self.opponent, "opponent's state")
        name = f"{opponent.sum():,} of {mdp.n_states:,} states"
        if isinstance(self.opponent, str):
            name = f"{quoted(self.opponent)} ({name})"
        if view(mdp).rows.contracts:
            return GameProblem(mdp, opponent, name)
        from gpi_lab.criteria.game.undiscounted import EndingGame

        return EndingGame(mdp, opponent, name)
