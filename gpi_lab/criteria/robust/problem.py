"""The problem that `Robust` poses."""

import math
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.bellman.gather import mixed_chain
from gpi_lab.criteria.game.problem import ContestProblem
from gpi_lab.criteria.robust.operator import RobustOperator
from gpi_lab.criteria.robust.sets import Sets
from gpi_lab.criteria.robust.solution import RobustSolution
from gpi_lab.linear.evaluation import chain_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import chain_rows, selection
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import view

# A residual that has stopped halving is accepted up to this many times the usual noise.
_NOISE_ALLOWED = 16
_MOST_ROUNDS = 10_000


class RobustProblem(ContestProblem):
    """A game in which nature answers each action with a distribution from that pair's set."""

    title = "a robust model"
    operator: RobustOperator

    def __init__(
        self, mdp: MDP, sets: Sets, optimistic: bool, name: str, caveat: str | None
    ) -> None:
        super().__init__(mdp, RobustOperator(view(mdp).rows, sets, optimistic))
        self._question = f"{'best' if optimistic else 'worst'} case {name}"
        self._caveat = caveat
        if not self.operator.rows.contracts:
            self.refuse("discount 1")

    def evaluate(self, policy: Ints | Floats) -> Floats:
        """Nature's own policy iteration. Each round solves for a correction to the values."""
        operator, weights = self.operator, selection(self.mdp, policy)
        per_pair = np.asarray(weights.sum(axis=0), dtype=float)
        values, previous = chain_values(chain_rows(self.mdp, policy)), math.inf
        for _ in range(_MOST_ROUNDS):
            scores = operator.scores(values, True)
            change = weights @ scores.per_pair
            residual = magnitude(change)
            noise = typical_noise(operator.rows, magnitude(values)) + scores.allowance
            if previous / 2 <= residual <= _NOISE_ALLOWED * noise or not residual:
                return self.user_values(values)
            chain = mixed_chain(operator.rows_of(scores.nature), per_pair, change)
            values, previous = values + chain_values(chain), residual
        raise ArithmeticError(f"Nature's reply stalled at a residual of {previous:.2g}.")

    def action_values(self, values: Floats) -> Floats:
        sign = view(self.mdp).sign
        advantages = self.operator.scores(sign * values, True).per_pair
        return sign * advantages + np.repeat(values, np.diff(self.mdp.state_ptr))

    def describe(self) -> str:
        return self._question

    def solution(self, **fields: Any) -> RobustSolution:
        return RobustSolution(mdp=self.mdp, _operator=self.operator, _caveat=self._caveat, **fields)
