"""Strategy iteration: one side switches, and the other replies by solving an ordinary model.

Switching both sides at once, as plain policy iteration would, can cycle. Here the values of exact
replies only move the leader's way. Rough replies come ever closer to exact ones.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import extent, magnitude, typical_noise
from gpi_lab.criteria.game.contest import Contest, Reply
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.linear.extrapolation import shift, spread
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.model.view import View, assembled
from gpi_lab.solvers import PI, Auto

# A rough reply leaves this share of the residual, and less than the last reply left.
_FORCING, _TIGHTENING = 0.03, 0.7
# Leaves room for the certificate's allowance for rounding.
_MARGIN = 0.5
# Below this many times the noise of the values, replies are solved for a correction to them.
_NEAR_NOISE = 16
# Near its noise, so many steps that fail to halve the residual end the run.
_PATIENCE = 2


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
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        operator, rows, gap = self.operator, self.operator.rows, 1 - mdp.discount
        run.details["strategies"] = ["strategy iteration"]
        policy, values = run.policy, run.values
        final_residual = _MARGIN * run.tolerance * gap
        if values is None:
            goal = max(
                _FORCING * spread(rows, *extent(rows.rewards[rows.state_ptr[:-1] + policy])),
                final_residual,
            )
            values, policy = yield from self._reply(
                operator.reply_to(policy, None), policy, None, goal, run
            )
        goal = least = math.inf
        is_near_noise, steps_without_progress = False, 0
        steps, switches = int(run.values is None), 0
        while steps_without_progress <= _PATIENCE:
            step = operator.improve(values, policy, precise=is_near_noise)
            low, high = extent(step.change)
            residual = max(high, -low) if is_near_noise else spread(rows, low, high)
            ahead = values + step.change + (0.0 if is_near_noise else shift(rows, low, high))
            shown = values if is_near_noise or self.exact else ahead
            estimate = (max(high, -low) if shown is values else mdp.discount * residual) / gap
            yield Iterate(
                shown,
                policy,
                steps=steps,
                switches=switches,
                estimate=estimate,
                greedy=not self.exact,
            )
            if is_near_noise and not residual:
                return

            noise = _NEAR_NOISE * typical_noise(rows, magnitude(ahead))
            if is_near_noise and residual <= noise:
                steps_without_progress += not residual < least / 2
                least = min(least, residual)
            goal = min(max(_FORCING * residual, final_residual), _TIGHTENING * goal)
            reply = operator.reply_to(step.policy, step.scores)
            if is_near_noise:
                advantages = frozen(reply.sign * step.scores.per_pair[reply.pairs])
                reply = reply._replace(rows=reply.rows._replace(rewards=advantages))
                goal = _FORCING * residual
                change, improved = yield from self._reply(
                    reply, step.policy, step.change, goal, run, values
                )
                new = values + change
            else:
                new, improved = yield from self._reply(
                    reply, step.policy, ahead, max(goal, noise), run
                )
            is_near_noise = is_near_noise or min(goal, residual) <= noise
            steps, switches = 1, report_switches(run, policy, improved, new - values)
            values, policy = new, improved

    def _reply(
        self,
        reply: Reply,
        policy: Ints,
        guess: Floats | None,
        goal: float,
        run: Run,
        base: Floats | float = 0.0,
    ) -> Generator[Iterate, None, tuple[Floats, Ints]]:
        """Solve to a residual of `goal`, and return the values and both sides' policy.

        Each pause shows the values on top of `base`.
        """
        rows, taken = reply.rows, run.details["strategies"]
        naming = Naming.checked(rows.state_ptr.astype(np.int64), None, None)
        model = assembled(View(rows, 1.0, naming, np.empty(0, dtype=np.int64)))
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
