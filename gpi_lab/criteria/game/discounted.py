"""A game with a discount below 1."""

from typing import Any, ClassVar

import numpy as np

from gpi_lab.criteria.discounted import Discounted
from gpi_lab.criteria.game.gpi import GameGPI
from gpi_lab.criteria.game.nearby import NearbyFirst
from gpi_lab.criteria.game.operator import GameOperator
from gpi_lab.criteria.game.problem import ContestProblem
from gpi_lab.criteria.game.solution import GameSolution
from gpi_lab.engine.protocol import Method
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Mask
from gpi_lab.model.view import view
from gpi_lab.solvers import GPI


class GameProblem(ContestProblem):
    """A policy holds both players' actions."""

    title = "a game"
    counterparts: ClassVar[dict[type, Any]] = ContestProblem.counterparts | {
        GPI: lambda problem, settings: GameGPI(problem.operator, settings)
    }
    operator: GameOperator

    def __init__(self, mdp: MDP, opponent: Mask, name: str) -> None:
        super().__init__(mdp, GameOperator(view(mdp).rows, opponent))
        self.opponent, self._name = self.operator.minimises, name

    def default_method(self) -> Method:
        """Replies have all of `auto`'s strategies, so they go to the side with more to decide."""
        rows = self.operator.rows
        choices = np.diff(rows.state_ptr) - 1
        opponent_replies = 2 * int(choices[self.opponent].sum()) > int(choices.sum())
        return NearbyFirst(GameOperator(rows, self.opponent, opponent_replies))

    def evaluate(self, policy: Ints | Floats) -> Floats:
        return Discounted(self.mdp).evaluate(policy)

    def describe(self) -> str:
        return f"game against an opponent who chooses in {self._name}"

    def solution(self, **fields: Any) -> GameSolution:
        return GameSolution(mdp=self.mdp, opponent=self.opponent, **fields)
