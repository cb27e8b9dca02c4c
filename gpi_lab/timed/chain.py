"""Where a policy leads in real time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.chains.chain import Chain
from gpi_lab.chains.long_run import LongRun
from gpi_lab.chains.simulation import Trajectory
from gpi_lab.model.policies import read_policy, selection
from gpi_lab.model.rows import Floats
from gpi_lab.timed.flows import Flows


@dataclass(frozen=True, kw_only=True, eq=False)
class TimedTrajectory(Trajectory):
    """A `Trajectory` with a step for each event, and `times`: 0, and when each step was over."""

    times: Floats


class TimedChain(Chain):
    """Shares, averages and occupancies are of time. `transitions` and steps are the events."""

    def __init__(self, model: Any, policy: Any) -> None:
        self._discounted: Flows = model._flows
        flows: Flows = model._undiscounted
        self._flows, self._policy = flows, read_policy(model, policy)
        self._shares = selection(model, flows.shares_of_time(self._policy))
        jumps, self._times = flows.by_jumps()
        super().__init__(jumps, self._at_events(flows, self._times))

    def occupancy(self, start: Any = None, *, per_pair: bool = False) -> Floats:
        jumps, times = self._discounted.by_jumps()
        uses = Chain(jumps, self._at_events(self._discounted, times)).occupancy(
            start, per_pair=True
        )
        spent = uses * times
        return spent if per_pair else np.add.reduceat(spent, jumps.state_ptr[:-1])

    def simulate(self, start: Any = None, steps: int = 100, seed: Any = None) -> TimedTrajectory:
        rng = np.random.default_rng(seed)
        path, pairs = self._walk(start, steps, rng)
        lengths = self._times[pairs]
        if self._flows.timing.durations is None:
            # Where rates are mixed, the wait does not depend on whose event comes first.
            lengths = rng.exponential((self._choices @ self._times)[path.positions[: len(pairs)]])
        return TimedTrajectory(**vars(path), times=np.r_[0, np.cumsum(lengths)])

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self._shares @ self._flows.rates(), self._shares @ self._flows.ending())

    def _earned(self, name: str | None = None) -> Floats:
        named = None if name is None else self._flows.base.named_rewards[name]
        return self._shares @ self._flows.per_time(named)

    def _at_events(self, flows: Flows, times: Floats) -> Any:
        """Where rates are mixed, the faster action has more of the events."""
        if self._policy.dtype.kind != "f" or flows.timing.durations is not None:
            return self._policy
        return flows.reweighted(self._policy, 1 / np.where(flows.instant, 1.0, times))
