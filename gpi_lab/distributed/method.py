"""Inexact policy iteration: each step solves for the policy's values only as well as pays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import action_values, backup, magnitude, row_error
from gpi_lab.bellman.compensated import exact_residual
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.distributed.evaluation import Evaluator
from gpi_lab.distributed.exchange import Exchange
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.model.mdp import MDP

_ROUGH, _FINE = 0.05, 1e-8
_IDLE_STEPS = 3
# A step is idle unless it leaves less than this share of the least residual so far.
_LEAST_PROGRESS = 0.9


@dataclass(frozen=True)
class InexactPI:
    """The method of every distributed run."""

    name: ClassVar[str] = "inexact pi"
    exchange: Exchange

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        return _iterates(self.exchange, run)


def _iterates(exchange: Exchange, run: Run) -> Iterator[Iterate]:
    """Yield this rank's part of each iterate. Each choice rests on numbers that all ranks share."""
    rows, ranks, policy = exchange.rows, exchange.ranks, run.policy
    evaluator, gap = Evaluator(exchange, run.details), 1 - rows.discount
    values = np.zeros(len(policy)) if run.values is None else run.values
    if run.policy_given and run.values is None:
        rewards = action_values(policy_chain(rows, policy), exchange.with_ghosts(values))
        scale = ranks.greatest(magnitude(rewards))[0]
        values = scale * evaluator.solve(policy, rewards / scale, 1e-12) if scale else values

    accuracy = _ROUGH
    best = math.inf
    idle = steps = 0
    while True:
        reached, change = exchange.with_ghosts(values), np.empty_like(values)
        found = backup(rows, reached, policy, change)
        residual, size = ranks.greatest(found.residual, magnitude(values))
        switches = int(ranks.total(found.switches))
        near_noise = residual <= 16 * row_error(rows, size)
        if near_noise:
            residual = ranks.greatest(exact_residual(rows, reached, policy, change).residual)[0]
        else:
            change -= values
        yield Iterate(
            values,
            policy,
            switches=switches * steps,
            steps=steps,
            estimate=residual / gap,
            greedy=True,
        )

        idle = 0 if residual < _LEAST_PROGRESS * best else idle + 1
        if not 0 < residual < math.inf or (near_noise and idle >= _IDLE_STEPS):
            return
        # Rough solves can go round in circles. Exact ones cannot.
        accuracy = max(accuracy / 2, _FINE) if idle else min(accuracy * 2, _ROUGH)
        # With the policy settled, one solve can go all the way.
        enough = accuracy if switches or not steps else run.tolerance * gap / residual / 8
        change /= residual  # Keeps the squares in Krylov's norms within range.
        step = evaluator.solve(policy, change, min(accuracy, max(enough, _FINE)))
        values = values + residual * step
        best = min(best, residual)
        steps = 1
