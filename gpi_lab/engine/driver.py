"""The one loop that runs every method. It owns stopping and the bound."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from gpi_lab.bellman.backup import magnitude
from gpi_lab.engine.limits import Limits
from gpi_lab.engine.problem import Assessment, Problem
from gpi_lab.engine.protocol import Iterate, StopRun
from gpi_lab.engine.stalls import SmallValues, StallWatch, at_noise_level
from gpi_lab.engine.status import Progress, Status
from gpi_lab.runtime import clock
from gpi_lab.runtime.work import OutOfTime, tally

Observer: TypeAlias = Callable[["Driver"], Any]


class Outcome(NamedTuple):
    status: Status
    # For the user, when the run stopped short by itself.
    reason: str
    interrupted: bool


class Driver:
    """Pulls iterates from a method until the bound, a limit or an observer says to stop.

    An observer is called with the driver after each iteration, and at the method's starting point.
    It stops the run by returning true, which it must then do in every process.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        start: Iterate,
        observers: Sequence[Observer] = (),
        started: float | None = None,
    ) -> None:
        self.problem, self.limits, self.observers = problem, limits, observers
        # As an absolute bound. A relative one is not known in advance.
        self.tolerance = 0.0 if limits.relative else limits.tolerance or 0.0
        self.started = clock.now() if started is None else started
        self.iterations = self.switches = 0
        self.iterate = start
        self.assessment = Assessment(problem, start, self.tolerance)
        self._watch = StallWatch(self.tolerance, problem.time_constant)
        self._small = SmallValues(self.tolerance, problem.time_constant, problem.team)

    @property
    def seconds(self) -> float:
        return clock.now() - self.started

    def snapshot(self) -> Progress:
        """The present state, on copies of the method's arrays."""
        policy = None if self.iterate.policy is None else self.iterate.policy.copy()
        kept = replace(self.iterate, values=self.iterate.values.copy(), policy=policy)
        assessment = Assessment(self.problem, kept, self.tolerance)
        if "certificate" in vars(self.assessment):
            known = self.assessment.certificate
            assessment.certificate = known._replace(policy=known.policy.copy())
        return Progress(self.iterations, self.switches, self.seconds, lambda: assessment)

    def run(self, iterates: Iterator[Iterate]) -> Outcome:
        """Drive the method. Afterwards `assessment` holds the answer."""
        reason, interrupted, is_cut_short = "", False, False
        status: Status | None = None
        try:
            status = self._pull(iterates)
        except StopRun as stop:
            status, reason = Status(stop.status), stop.reason
        except OutOfTime:
            status, is_cut_short = Status.TIME_LIMIT, True
        except KeyboardInterrupt:
            status, interrupted = Status.STOPPED, True
            self.problem.deadline = -math.inf  # The last bound must not start a long search.
        finally:
            getattr(iterates, "close", lambda: None)()
        if status is None or reason or interrupted or is_cut_short:
            # The method ran on after its last iterate, and may have changed those arrays.
            self.assessment = Assessment(self.problem, self.iterate, self.tolerance)
        return Outcome(self._verdict(status), reason, interrupted)

    def _pull(self, iterates: Iterator[Iterate]) -> Status | None:
        """The reason to stop, or None if the method finished by itself."""
        most, time_limit = self.limits.max_iterations, self.limits.time_limit
        for count, iterate in enumerate(self._in_time(iterates)):
            if count == 0 and most == 0 and iterate.steps:
                return Status.ITERATION_LIMIT
            self.iterate = iterate
            self.assessment = Assessment(self.problem, iterate, self.tolerance)
            self.iterations += iterate.steps
            self.switches += iterate.switches
            status = self._judge(iterate)
            observed = iterate.steps or count == 0
            if observed and any([observe(self) for observe in self.observers]):  # noqa: C419
                return status or Status.STOPPED
            if status:
                return status
            if most is not None and self.iterations >= most:
                return Status.ITERATION_LIMIT
            if time_limit is not None and self.problem.team.total(self.seconds >= time_limit):
                return Status.TIME_LIMIT
        return None

    def _in_time(self, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        """Cut a step short at the deadline. Several processes could not agree on where."""
        deadline = self.problem.deadline if self.problem.team.size == 1 else math.inf
        while True:
            with tally.until(deadline):
                iterate = next(iterates, None)
            if iterate is None:
                return
            yield iterate

    def _judge(self, iterate: Iterate) -> Status | None:
        bound = iterate.estimate
        if bound == math.inf:
            return None
        if bound is None or self._may_be_met(bound, iterate):
            bound = self.assessment.error_bound
            if self._is_met():
                return Status.CONVERGED
        may_rise = self.problem.team.total(iterate.switches) or not self.problem.contracts
        values_sum = self.problem.team.total(iterate.values.sum()) if may_rise else None
        watch = self._watch
        if not (watch.note(bound, values_sum) and watch.is_hopeless(self.assessment.certificate)):
            return None
        is_moving = self._small.are_moving(iterate.values, watch.count, watch.idle)
        return None if is_moving else Status.STALLED

    def _may_be_met(self, estimate: float, iterate: Iterate) -> bool:
        if not (self.limits.relative and self.limits.tolerance):
            return not estimate > self.tolerance
        largest = self.problem.team.greatest(magnitude(iterate.values))[0]
        return not estimate > self.limits.tolerance * largest

    def _is_met(self) -> bool:
        if self.limits.tolerance is None:
            return False
        answer = self.assessment
        bound = answer.relative_error if self.limits.relative else answer.error_bound
        return bound <= self.limits.tolerance

    def _verdict(self, status: Status | None) -> Status:
        certificate = self.assessment.certificate
        if self._is_met():
            return Status.CONVERGED
        if status not in (None, Status.STALLED):
            assert status is not None
            return status
        if not at_noise_level(certificate):
            return Status.STALLED
        enough = self.limits.tolerance is None and certificate.error_bound < math.inf
        return Status.CONVERGED if enough else Status.PRECISION_LIMIT
