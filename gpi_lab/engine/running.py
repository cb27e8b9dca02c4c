"""Assemble a run, in one process or in many: from a problem and a method to a solution."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from gpi_lab.engine.blame import blame
from gpi_lab.engine.checkpoints import Checkpoint
from gpi_lab.engine.driver import Driver, Observer, Outcome
from gpi_lab.engine.limits import checked_limits
from gpi_lab.engine.methods import method_name
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.progress import progress_bar
from gpi_lab.engine.protocol import Method
from gpi_lab.engine.status import ConvergenceWarning, Progress, Status
from gpi_lab.engine.trace import Trace
from gpi_lab.runtime import clock
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.work import tally

_ADVICE = {
    Status.PRECISION_LIMIT: "float64 cannot certify less for values this large at this "
    "discount. Ask for a larger tolerance.",
    Status.STALLED: "It no longer made progress. Try another method.",
    Status.STREAM_ENDED: "The stream of states ended first.",
}


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `solution` is the answer so far."""

    def __init__(self, solution: Any) -> None:
        super().__init__()
        self.solution = solution


def run_method(
    problem: Problem,
    method: Method,
    *,
    initial_policy: Any = None,
    initial_values: Any = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    trace: bool = False,
    **stopping: Any,
) -> Any:
    """Solve the problem, under the options of `gpi_lab.solve`."""
    started, reads = clock.now(), tally.nonzeros
    compiled_before = clock.compile_seconds()
    team, name = problem.team, method_name(method)
    with team.together():
        limits = checked_limits(**stopping)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, not {callback!r}.")
    team.agree_on(
        **vars(limits),
        checkpoint=checkpoint,
        initial_policy="none" if initial_policy is None else "one",
        initial_values="none" if initial_values is None else "some",
    )
    problem.limits = limits
    if limits.time_limit is not None:
        problem.deadline = started + limits.time_limit
    saver = None if checkpoint is None else Checkpoint(checkpoint, problem)
    if saver and saver.saved:
        initial_policy, initial_values = saver.saved
    with team.together():
        run = problem.start(initial_policy, initial_values)
    run.time_limit = limits.time_limit

    record = Trace(problem.mdp) if trace else None
    with ExitStack() as stack:
        pressed = stack.enter_context(team.interrupts())
        observers: list[Observer] = [lambda _: team.total(pressed())]
        if progress and team.rank == 0:
            observers.append(stack.enter_context(progress_bar(name)))
        if record:
            run.record = record._record
            observers.append(_tracing(record))
        if saver:
            observers.append(saver)
        if team.total(callback is not None):
            observers.append(_showing(callback))
        driver = Driver(problem, limits, problem.first_iterate(run), observers, started)
        run.tolerance = driver.tolerance
        outcome = driver.run(problem.iterates(method, run))
        run.details["nonzeros_read"] = int(team.total(tally.nonzeros - reads))
        if saver:
            saver.save(driver)
        if saver and saver.saved:
            run.details["resumed_after"] = saver.earlier_iterations
        fields = _fields(name, driver, outcome, run.details)
        compiled = clock.compile_seconds() - compiled_before
        seconds, compiled, was_pressed = team.greatest(driver.seconds, compiled, pressed())

    solution = problem.solution(**fields, seconds=seconds, compile_seconds=compiled, trace=record)
    if outcome.interrupted or was_pressed:
        raise Interrupted(solution)
    if team.rank == 0:
        _warn_if_short(name, driver, outcome)
    return solution


def _fields(name: str, driver: Driver, outcome: Outcome, details: dict[str, Any]) -> dict[str, Any]:
    answer, strategies = driver.assessment, details.get("strategies")
    error_bound = float(answer.error_bound)  # First, since it may settle some of the values.
    return {
        "criterion": driver.problem.describe(),
        "values": answer.values,
        "policy": answer.policy,
        "error_bound": error_bound,
        "relative_error": answer.relative_error if driver.limits.relative else None,
        "policy_loss": float(answer.certificate.policy_loss),
        "status": outcome.status,
        "method": f"{name} ({', '.join(strategies)})" if strategies else name,
        "iterations": int(driver.iterations),
        "switches": int(driver.switches),
        "details": details,
    }


def _tracing(record: Trace) -> Observer:
    def observe(driver: Driver) -> None:
        def assess() -> tuple[float, Any]:
            unchecked = driver.iterate.estimate == math.inf and driver.iterations > 0
            bound = math.nan if unchecked else driver.assessment.error_bound
            return bound, driver.assessment.values

        record._note(driver.iterations, driver.seconds, driver.switches, assess)

    return observe


def _showing(callback: Callable[[Progress], Any] | None) -> Observer:
    """Show the user's callback each iteration. Only True stops, so any logger will do."""

    def observe(driver: Driver) -> bool:
        team = driver.problem.team
        if team.size > 1:
            # The bound takes all processes, so it is worked out before one can ask for it alone.
            _ = driver.assessment.certificate
        with team.together():
            answer = callback(driver.snapshot()) if callback and driver.iterations else None
        return bool(team.total(answer is True or answer is np.True_))

    return observe


def _warn_if_short(name: str, driver: Driver, outcome: Outcome) -> None:
    """Warn of a run that missed its tolerance for a reason that the user did not choose."""
    if advice := driver.problem.advice.get(outcome.status, _ADVICE.get(outcome.status)):
        limits, answer = driver.limits, driver.assessment
        bound = f"an error bound of {answer.error_bound:.2g}"
        if limits.relative:
            bound = f"a relative error of at most {answer.relative_error:.2g}"
        goal = f", above the tolerance {limits.tolerance:g}" if limits.tolerance else ""
        if outcome.status == Status.PRECISION_LIMIT:
            advice += f" {blame(driver.problem.mdp, answer.values, driver.tolerance)}".rstrip()
        warn(
            f"{name} stopped with {bound}{goal} ({outcome.status}). {outcome.reason or advice}",
            ConvergenceWarning,
        )
