"""`auto` for a discounted game: try the states near the few unusual rewards, then all.

An opponent who can keep the play away from a goal leaves all distant states with the same value.
Their actions tie, and replies that solve for them anyway are slow: arbitrary choices make chains
that wander. So the game is first solved on growing neighbourhoods, with that value outside.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.gather import renumbered
from gpi_lab.criteria.game.operator import GameOperator
from gpi_lab.criteria.game.strategy_iteration import StrategyIteration
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.graphs.orders import back_from_best
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Indices, Rows, as_indices, frozen

# The neighbourhoods' sizes: the least, each one's over the last, and the largest share of all.
_LEAST_STATES, _GROWTH, _LARGEST_SHARE = 1024, 3, 0.25
# The effect has faded if the residual at the edge is below this share of the largest effect.
_FADING = 0.1


@dataclass(frozen=True)
class NearbyFirst:
    """Strategy iteration, from the solution near the unusual rewards if their effect fades."""

    name: ClassVar[str] = "auto"
    needs: ClassVar[frozenset[str]] = frozenset()
    operator: GameOperator

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        is_cold = run.values is None and not run.policy_given
        if is_cold and _LARGEST_SHARE * mdp.n_states >= _LEAST_STATES:
            run.values = yield from self._nearby_values(run)
        yield from StrategyIteration(self.operator).iterates(mdp, run)

    def _nearby_values(self, run: Run) -> Generator[Iterate, None, Floats | None]:
        """Values that are a constant outside some neighbourhood, if such nearly solve the game."""
        operator, rows, n = self.operator, self.operator.rows, self.operator.n_states
        gap = 1 - rows.discount
        earned = rows.rewards[rows.state_ptr[:-1] + run.policy]
        usual = float(np.partition(earned, n // 2)[n // 2])
        is_unusual = earned != usual
        size = max(_LEAST_STATES, _GROWTH * int(is_unusual.sum()))
        if size > _LARGEST_SHARE * n:
            return None
        order = back_from_best(rows, is_unusual.astype(float))
        background = np.full(n, usual / gap)
        advantages = operator.scores(background, True).per_pair
        ordered = renumbered(rows._replace(rewards=frozen(advantages)), order)[0]
        values, residual, found = background.copy(), math.inf, None
        while size <= _LARGEST_SHARE * n and residual > run.tolerance * gap:
            near: Indices = order[:size]
            part = GameOperator(
                _first_states(ordered, size), operator.minimises[near], operator.opponent_replies
            )
            inner = Run(policy=run.policy[near], tolerance=run.tolerance / 2)
            inner.values = None if found is None else (values - background)[near]
            for iterate in StrategyIteration(part).iterates(None, inner):
                values[near] = background[near] + iterate.values
                yield Iterate(values, run.policy, steps=0, estimate=math.inf, greedy=True)
                if iterate.estimate is not None and iterate.estimate <= inner.tolerance:
                    break
            step = operator.improve(values, run.policy)
            residual = magnitude(step.change)
            if not residual < _FADING * magnitude(values - background):
                return None
            run.policy, found, size = step.policy, values.copy(), _GROWTH * size
            run.details["strategies"] = ["nearby states first"]
        return found


def _first_states(rows: Rows, count: int) -> Rows:
    """The model of the first so many states, in which a move to any other ends the episode."""
    n_pairs = int(rows.state_ptr[count])
    matrix = rows.matrix()[:n_pairs, :count]
    matrix.sort_indices()
    return rows._replace(
        state_ptr=rows.state_ptr[: count + 1],
        indptr=as_indices(matrix.indptr),
        indices=as_indices(matrix.indices),
        probs=frozen(matrix.data),
        rewards=rows.rewards[:n_pairs],
        least_sum=0.0,
    )
