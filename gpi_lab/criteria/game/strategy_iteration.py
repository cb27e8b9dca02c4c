"""Strategy iteration: one side switches, and the other replies by solving an ordinary model.

Switching both sides at once, as plain policy iteration would, can cycle. Here the values of exact
replies only move the leader's way. Rough replies come ever closer to exact ones.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from gpi_lab.bellman.backup import extent, magnitude, typical_noise
from gpi_lab.criteria.game.contest import Contest, Reply
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.linear.extrapolation import shift, spread
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.model.view import of_rows
from gpi_lab.solvers import PI, Auto

# A rough reply leaves between these shares of the residual, as the last step's progress deserves.
_ROUGHEST, _FINEST = 0.03, 1e-4
# Each reply's goal is below the last, so that a run which wanders turns into exact iteration.
_TIGHTENING = 0.7
# Leaves room for the certificate's allowance for rounding.
_MARGIN = 0.5
# Below this many times the noise of the values, replies are solved for a correction to them.
_NEAR_NOISE = 16
# Near its noise, so many steps that fail to halve the residual end the run.
_PATIENCE = 2

# A generator of iterates, which returns values and both sides' policy.
Steps: TypeAlias = Generator[Iterate, None, tuple[Floats, Ints]]


@dataclass(frozen=True)
class StrategyIteration:
    """`pi`, whose replies are `exact`, or else `auto`, whose replies are warm runs of `auto`."""

    needs: ClassVar[frozenset[str]] = frozenset()
    operator: Contest
    exact: bool = False

    @property
    def name(self) -> str:
        return "pi" if self.exact else "auto"

    @trusted
    def iterates(self, mdp: MDP | None, run: Run) -> Iterator[Iterate]:
        run.details.setdefault("strategies", []).append("strategy iteration")
        values, policy = yield from self._rough_steps(run)
        yield from self._last_bits(values, policy, run)

    def _rough_steps(self, run: Run) -> Steps:
        """Go on until only rounding is left."""
        operator, rows = self.operator, self.operator.rows
        gap = 1 - rows.discount
        final_residual = _MARGIN * run.tolerance * gap
        values, policy, steps, switches = run.values, run.policy, 0, 0
        if values is None:
            residual = spread(rows, *extent(rows.rewards[rows.state_ptr[:-1] + policy]))
            goal = max(_ROUGHEST * residual, final_residual)
            values, policy = yield from self._solved(
                operator.reply_to(policy, None), policy, None, goal, run
            )
            steps, switches = 1, report_switches(run, run.policy, policy, values)
        goal = residual = math.inf
        while True:
            step = operator.improve(values, policy)
            low, high = extent(step.change)
            previous, residual = residual, spread(rows, low, high)
            ahead = values + step.change + shift(rows, low, high)
            shown, left = (
                (values, max(high, -low)) if self.exact else (ahead, rows.discount * residual)
            )
            yield Iterate(
                shown,
                policy,
                steps=steps,
                switches=switches,
                estimate=left / gap,
                greedy=not self.exact,
            )

            noise = _NEAR_NOISE * typical_noise(rows, magnitude(ahead))
            if not min(goal, residual) > noise:
                return ahead, policy
            forcing = (residual / previous) ** 2 if previous < math.inf else _ROUGHEST
            forcing = min(max(forcing, _FINEST), _ROUGHEST)
            goal = min(max(forcing * residual, final_residual), _TIGHTENING * goal)
            reply = operator.reply_to(step.policy, step.scores)
            new, improved = yield from self._solved(
                reply, step.policy, ahead, max(goal, noise), run
            )
            steps, switches = 1, report_switches(run, policy, improved, new - values)
            values, policy = new, improved

    def _last_bits(self, values: Floats, policy: Ints, run: Run) -> Iterator[Iterate]:
        """With precise advantages as its rewards, a reply's values are a small correction."""
        operator, rows = self.operator, self.operator.rows
        least, steps_without_progress, steps, switches = math.inf, 0, 0, 0
        while True:
            step = operator.improve(values, policy, precise=True)
            residual = magnitude(step.change)
            estimate = residual / (1 - rows.discount)
            yield Iterate(
                values,
                policy,
                steps=steps,
                switches=switches,
                estimate=estimate,
                greedy=not self.exact,
            )

            noise = _NEAR_NOISE * typical_noise(rows, magnitude(values)) + step.scores.allowance
            steps_without_progress += least / 2 <= residual <= noise
            least = min(least, residual)
            if not residual > 0 or steps_without_progress > _PATIENCE:
                return
            reply = operator.reply_to(step.policy, step.scores)
            advantages = frozen(reply.sign * step.scores.per_pair[reply.pairs])
            reply = reply._replace(rows=reply.rows._replace(rewards=advantages))
            change, improved = yield from self._solved(
                reply, step.policy, step.change, _FINEST * least, run, values
            )
            steps, switches = 1, report_switches(run, policy, improved, change)
            values, policy = values + change, improved

    def _solved(
        self,
        reply: Reply,
        policy: Ints,
        guess: Floats | None,
        goal: float,
        run: Run,
        base: Floats | float = 0.0,
    ) -> Steps:
        """Solve for the reply, to a residual of `goal`. A pause shows its values plus `base`."""
        rows, taken = reply.rows, run.details["strategies"]
        model = of_rows(rows)
        inner = Run(
            policy=np.where(reply.free, policy, 0),
            values=None if guess is None else reply.sign * guess,
            policy_given=run.policy_given,
            tolerance=0.0 if self.exact else goal / (1 - rows.discount),
        )
        for iterate in (PI() if self.exact else Auto()).iterates(model, inner):
            values = reply.sign * iterate.values
            assert iterate.policy is not None
            both = np.where(reply.free, iterate.policy, policy)
            if iterate.estimate is not None and iterate.estimate <= inner.tolerance:
                break
            if run.time_limit is not None:
                yield Iterate(base + values, both, steps=0, estimate=math.inf, greedy=True)
        taken += [name for name in inner.details.get("strategies", ()) if name not in taken]
        return values, both


def report_switches(run: Run, old: Ints, new: Ints, gains: Floats) -> int:
    """Enter the differences between two policies in the trace, and return their number."""
    states = np.flatnonzero(old != new)
    if run.record:
        run.record(states, old[states], new[states], gains[states])
    return len(states)
