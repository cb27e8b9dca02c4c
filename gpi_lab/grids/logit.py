"""Logit choice on a grid. It holds a probability for each pair, but still no transitions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.criteria.logit.criterion import LogitProblem
from gpi_lab.criteria.logit.operator import SoftOperator
from gpi_lab.criteria.logit.solution import LogitSolution
from gpi_lab.grids.operator import GridOperator
from gpi_lab.grids.problems import operator_on
from gpi_lab.grids.rows import mixed_rows
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.rows import MAX_INDEX, Floats, Rows, as_indices, frozen

# The rewards, a run's probabilities, and their copies and logarithms.
_BYTES_PER_PAIR = 64


class GridSoftOperator(SoftOperator):
    """Its rows have rewards and no entries. The reward of a pair that is not allowed is 0."""

    def __init__(self, model: Any, scale: float) -> None:
        what = f"Logit choice, with a probability for each of {model.n_pairs:,} pairs,"
        if model.n_pairs > MAX_INDEX:
            raise InvalidModelError(f"{what} needs a smaller grid.")
        require_memory(float(_BYTES_PER_PAIR * model.n_pairs), what)
        self._plain: GridOperator = operator_on(model)
        rewards = self._plain.action_values(np.zeros(model.n_states))
        rewards = frozen(np.where(rewards > -np.inf, rewards, 0.0))
        rows = self._plain.outline._replace(state_ptr=as_indices(model.state_ptr), rewards=rewards)
        super().__init__(rows, scale)

    def first_policy(self) -> Floats:
        return self.exact_residual(np.zeros(self.n_states))[1]

    def action_values(self, values: Floats, out: Floats) -> Floats:
        out[:] = self._plain.action_values(values)
        return out

    def advantages(self, values: Floats) -> Floats:
        by_state = self._plain.action_values(values).reshape(self.n_states, -1)
        return (by_state - values[:, None]).ravel()

    def advantage_error(self, size: float) -> float:
        """These have plain precision. The advantages that matter are within a few scales of 0."""
        return self._plain.error_after(0.0, size, 2 * size + self.scale * np.log(self.most_actions))

    def expectations(self, columns: Floats) -> Floats:
        each = columns.reshape(len(columns), -1).T
        found = [self._plain.action_values(column, with_rewards=False) for column in each]
        return np.stack(found, axis=1).reshape(-1, *columns.shape[1:])

    def chain(self, policy: Floats, rewards: Floats, least: float = 0.0) -> Rows:
        return self._plain.chain(mixed_rows(self._plain.tables, policy, least)[0], rewards)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GridLogitSolution(LogitSolution):
    @cached_property
    def _operator(self) -> SoftOperator:
        return GridSoftOperator(self.mdp, self.scale)


class GridLogit(LogitProblem):
    """Logit choice among the actions that are allowed."""

    def __init__(self, model: Any, scale: float) -> None:
        super().__init__(model, GridSoftOperator(model, scale))

    def inner_model(self) -> Any:
        return self.mdp

    def solution(self, **fields: Any) -> LogitSolution:
        return GridLogitSolution(mdp=self.mdp, scale=self.operator.scale, **fields)
