"""GPI for games: each switch of the player is followed by the opponent's exact reply, on one Q.

The gain formula holds the opponent still, so it only bounds what a switch gains after the reply.
A visit therefore goes on until its state has no advantage left, and then gains at least a backup.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.criteria.game.operator import GameOperator
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run, StopRun
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.model.mdp import MDP
from gpi_lab.model.positions import read_order
from gpi_lab.model.rows import Ints, frozen
from gpi_lab.model.view import assembled, view
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.protocol import EndlessLoop, finish, raise_margin_if_stuck
from gpi_lab.resolvent.ways import COLUMN_WAYS, read_way
from gpi_lab.solvers.gpi import GPI, prepared, take_switches

_TOO_LONG = "Some plays take so long to end that float64 cannot hold their Q. Use 'auto'."


@dataclass(frozen=True)
class GameGPI:
    """`gpi` for a game, with the user's settings. Replies need columns in any order."""

    name: ClassVar[str] = "gpi"
    needs: ClassVar[frozenset[str]] = frozenset()
    operator: GameOperator
    settings: GPI

    def __post_init__(self) -> None:
        if self.settings.way == "nested":
            raise ValueError("There is no solver for a game with GPI's way 'nested'.")

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        # Q's own sweeps maximise. They serve the opponent, who has far more visits to make.
        rows = self.operator.rows._replace(rewards=frozen(-self.operator.rows.rewards))
        negated = assembled(view(mdp)._replace(rows=rows))
        ways, given = read_way(self.settings.way, COLUMN_WAYS), read_order(mdp, self.settings.order)
        held, order = prepared(negated, run, ways, given, self.settings.memory)
        assert isinstance(held, Columns)
        run.details["order"] = order
        order = order[np.diff(rows.state_ptr)[order] > 1]
        is_opponents = self.operator.minimises[order]
        play, seen = _Play(held, order[is_opponents], run), SeenPolicies()
        try:
            yield play.iterate(steps=0)
            yield from play.reply()
            while seen.is_new(run.policy):
                made = 0
                for state in order[~is_opponents].tolist():
                    made += yield from play.visit(state)
                finish(held.settle())
                if made or play.unreported:
                    yield play.iterate(steps=1)
        except EndlessLoop:
            raise StopRun("precision_limit", _TOO_LONG) from None
        finally:
            run.details.update(held.report())


class _Play:
    """Both players' switches on one held Q, whose values are the opponent's."""

    def __init__(self, held: Columns, opponents: Ints, run: Run) -> None:
        self._held, self._opponents, self._run = held, opponents, run
        self.unreported = 0

    def iterate(self, steps: int, estimate: float | None = None) -> Iterate:
        switches, self.unreported = self.unreported, 0
        values, policy = -self._held.values, self._run.policy.copy()
        return Iterate(values, policy, switches=switches, steps=steps, estimate=estimate)

    def reply(self) -> Iterator[Iterate]:
        """GPI's sweeps over the opponent's states, until none of them switches."""
        held, run = self._held, self._run
        while True:
            before, made = held.values.copy(), 0
            for switches in held.sweep(self._opponents):
                made += take_switches(switches, held, run.policy, run) if switches else 0
            self.unreported += made
            if run.time_limit is not None:
                yield self.iterate(steps=0, estimate=math.inf)
            if not made:
                return
            raise_margin_if_stuck(held, before)

    def visit(self, state: int) -> Generator[Iterate, None, int]:
        """Switch the player's state, with replies, for as long as it gains. Return how often."""
        held, run, tried = self._held, self._run, [self._run.policy[state]]
        while (position := self._best_switch(state)) is not None and position not in tried:
            gain = -held.switch(state, int(held.rows.state_ptr[state]) + position)
            if run.record:
                run.record(state, tried[-1], position, gain)
            run.policy[state] = position
            tried.append(position)
            self.unreported += 1
            yield from self.reply()
        return len(tried) - 1

    def _best_switch(self, state: int) -> int | None:
        """The position that would gain most if the opponent stood still, if any would gain."""
        held, rows = self._held, self._held.rows
        first, last = rows.state_ptr[state : state + 2].tolist()
        worth = rows.rewards[first:last] + held.products(first, last, held.values)
        advantages = worth[held.pairs[state] - first] - worth
        if not advantages.max() > 0:
            return None
        gaining = advantages > 2 * held.margin * typical_noise(rows, magnitude(held.values))
        if not gaining.any():
            return None  # No column is needed.
        denominators = held.outcomes(state)[2]
        if not denominators[gaining].all():
            raise EndlessLoop
        gains = np.divide(advantages, denominators, out=np.zeros_like(worth), where=gaining)
        return int(gains.argmax())
