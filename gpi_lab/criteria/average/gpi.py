"""Geometric policy iteration for the average reward, on unichain models.

Cut the moves into an anchor state z that the policy keeps returning to. Then Q = (I - P)⁻¹ exists,
x = Qr and t = Q1 are the reward and the time until the next visit of z, and g = x(z) / t(z). The
bias is x - gt. A switch at s is a rank-one change of Q, as in the paper, and raises the gain by

    Q(z, s) · A / (D · t(z) + Q(z, s) · L),

where A is the action's advantage under the bias, D the paper's denominator, and L the time that
the action adds. Where Q(z, s) = 0 the state is transient, and its bias rises by Q(s, s) · A / D.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.chains.long_run import LongRun
from gpi_lab.criteria.average.stored import StoredAverage
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.model.positions import read_order
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.resolvent.columns import Columns
from gpi_lab.resolvent.protocol import finish
from gpi_lab.resolvent.ways import COLUMN_WAYS, hold_q, read_way
from gpi_lab.solvers.gpi import GPI

# An advantage counts if it is this many times its rounding noise.
_MARGIN = 8
# A switch that leaves the anchor this many times rarer than before gets a new anchor.
_MUCH_RARER = 1e3
_STATES_PER_PAUSE = 256


@dataclass(frozen=True)
class AverageGPI:
    """At each state in turn, make the switch that gains the most: in gain, or else in bias."""

    name: ClassVar[str] = "gpi"
    needs: ClassVar[frozenset[str]] = frozenset()
    problem: StoredAverage
    settings: GPI

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        if self.problem.groups.leaders is not None:
            raise _not_unichain("it can end, or has several end components")
        order = read_order(mdp, self.settings.order)
        order = np.arange(mdp.n_states) if order is None else order
        cycle = _Cycle(self.problem, self.settings, self.problem.unichain(run.policy))
        run.details.update(way=cycle.q.name, order=order)
        yield Iterate(cycle.bias, steps=0)
        seen = SeenPolicies()
        while seen.is_new(cycle.q.policy):
            switches = 0
            for count, state in enumerate(order.tolist(), 1):
                if switch := cycle.visit(state):
                    switches += 1
                    if run.record:
                        run.record(state, *switch)
                if run.time_limit is not None and count % _STATES_PER_PAUSE == 0:
                    yield Iterate(cycle.bias, steps=0, estimate=np.inf)
            if switches:
                cycle.anchor(cycle.q.policy)
                yield Iterate(cycle.bias, switches=switches)


class _Cycle:
    """A policy with the reward and the time until the anchor, which stay exact through switches."""

    def __init__(self, problem: StoredAverage, settings: GPI, policy: Ints) -> None:
        self._problem, self._rows, self._memory = problem, problem.rows, settings.memory
        self._ways = read_way(settings.way, COLUMN_WAYS)
        self.anchor(policy)

    def anchor(self, policy: Ints) -> None:
        """Compute Q afresh, around the policy's likeliest state."""
        rows = self._rows
        chain = policy_chain(rows, policy)
        long_run = LongRun(chain.matrix(), np.zeros(len(policy)))
        if long_run.classes.max() > 0:
            labels = self._problem.mdp.state_labels
            first, second = (labels[int(np.argmax(long_run.classes == c))] for c in (0, 1))
            raise _not_unichain(f"a policy keeps {first!r} and {second!r} apart for ever")
        self._anchor = int(np.argmax(long_run.shares))
        self._probs = frozen(np.where(rows.indices == self._anchor, 0.0, rows.probs))
        # Less the present gain, the rewards add up to no more than the bias.
        self._rewards = frozen(rows.rewards - long_run.class_means(chain.rewards)[0])
        cut = rows._replace(probs=self._probs, rewards=self._rewards, least_sum=0.0)
        self.q = cast(Columns, hold_q(cut, policy, self._ways, None, self._memory)[0])
        finish(self.q.prepare())
        self._times = self.q.times_q(np.ones(len(policy)))
        self._longest = _MUCH_RARER * self._times[self._anchor]
        self._measure()

    def visit(self, state: int) -> tuple[int, int, float] | None:
        """Make the best switch, if any. Return the old and new position, and the gain's rise."""
        first, end = self._rows.state_ptr[state : state + 2].tolist()
        old = int(self.q.pairs[state]) - first
        worth = self._rewards[first:end] + self._expected(first, end, self.bias)
        advantages = worth - worth[old]
        noise = _MARGIN * typical_noise(self._rows, self._size + abs(worth[old]))
        candidates = np.flatnonzero(advantages > noise)
        if not candidates.size:
            return None
        column, _, denominators = self.q.outcomes(state)
        delays = self._expected(first, end, self._times)
        delays -= delays[old]
        visits = column[self._anchor]
        # Each is in proportion to the time between two visits of the state, after the switch.
        cycles = denominators * self._times[self._anchor] + visits * delays
        with np.errstate(divide="ignore"):
            steps = advantages[candidates] / cycles[candidates].clip(min=0)
        new, gain = int(candidates[np.argmax(steps)]), self._gain
        if cycles[new] < self._longest * denominators[new] and denominators[new] > 0:
            self.q.switch(state, first + new)
            self._times += column * (delays[new] / denominators[new])
            self._measure()
            return old, new, self._gain - gain
        policy = self.q.policy
        policy[state] = new
        self.anchor(policy)
        return old, new, visits * advantages[new] / cycles[new] if visits > 0 else 0.0

    def _measure(self) -> None:
        self._gain = self.q.values[self._anchor] / self._times[self._anchor]
        self.bias: Floats = self.q.values - self._gain * self._times
        self._size = magnitude(self.q.values) + magnitude(self.bias)

    def _expected(self, first: int, end: int, values: Floats) -> Floats:
        """For these pairs, the expected next value, which is 0 at the anchor."""
        starts = self._rows.indptr[first : end + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        terms = self._probs[entries] * values[self._rows.indices[entries]]
        return np.add.reduceat(terms, starts[:-1] - starts[0])


def _not_unichain(reason: str) -> ValueError:
    return ValueError(
        f"For the average, 'gpi' needs a unichain model, but {reason}. Use the method 'auto'."
    )
