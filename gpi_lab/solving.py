"""`solve`: from the user's arguments to a method, through the driver, to a `Solution`."""

import difflib
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from gpi_lab import solvers
from gpi_lab.bellman.backup import backup, best_positions
from gpi_lab.criteria.discounted import Discounted
from gpi_lab.engine import options
from gpi_lab.engine.checkpoints import Checkpoint
from gpi_lab.engine.driver import Driver, Outcome
from gpi_lab.engine.problem import Prepared
from gpi_lab.engine.progress import progress_bar
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.status import ConvergenceWarning, Progress, Status
from gpi_lab.engine.trace import Trace
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_positions, read_values
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.work import tally


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `solution` is the answer so far."""

    def __init__(self, solution: Any) -> None:
        super().__init__()
        self.solution = solution


def solve(
    mdp: MDP,
    method: str | Method = "auto",
    *,
    tolerance: float | None = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    initial_policy: Any = None,
    initial_values: Any = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    trace: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Find optimal values and a policy, with a proven bound on their error.

    A run that stops short says why in `status`, and warns unless you set that limit. Ctrl-C raises
    a `KeyboardInterrupt` whose `solution` attribute holds the answer so far.

    Args:
        mdp: The model.
        method: A name from `solvers.METHODS`, a settings object such as `solvers.GPI()`, or your
            own `solvers.Method`.
        tolerance: The error bound to reach, in the units of the values. With None, go on until no
            switch remains or float64 allows no more.
        max_iterations: Stop after this many iterations.
        time_limit: Stop after about this many seconds.
        initial_policy: The first policy, in any form that `evaluate` takes. By default it is
            greedy for `initial_values`, or else for the rewards.
        initial_values: The first values: an array, a mapping by label or an earlier solution.
        callback: Called with a `solvers.Progress` after each iteration. Return True to stop.
        progress: Show a progress bar on standard error.
        trace: Record each iteration and switch in `Solution.trace`.
        checkpoint: A file to save the run in now and then, and at its end. If the file exists,
            the run resumes from it, in place of `initial_policy` and `initial_values`.
    """
    started, reads = time.perf_counter(), tally.nonzeros
    mdp, method = checked_model(mdp), checked_method(method)
    limits = options.checked_limits(tolerance, max_iterations, time_limit)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}.")
    saver = None if checkpoint is None else Checkpoint(checkpoint, mdp)
    if saver and saver.saved:
        initial_policy, initial_values = saver.saved
    if mdp.discount < 1:
        problem, run, iterates = _discounted(mdp, method, initial_policy, initial_values)
    else:
        from gpi_lab.criteria.episodic.running import prepared

        deadline = started + (math.inf if time_limit is None else time_limit)
        problem, run, iterates = prepared(mdp, method, initial_policy, initial_values, deadline)
    run.tolerance, run.time_limit = limits.tolerance or 0.0, limits.time_limit

    name = options.method_name(method)
    record = Trace(mdp) if trace else None
    with ExitStack() as stack:
        observers = [stack.enter_context(progress_bar(name))] if progress else []
        if record:
            run.record = record._record
            observers.append(record._observe)
        if saver:
            observers.append(saver)
        if callback:
            observers.append(as_observer(callback))
        values = np.zeros(mdp.n_states) if run.values is None else run.values
        driver = Driver(problem, limits, Iterate(values, run.policy), observers, started)
        outcome = driver.run(iterates())

    run.details["nonzeros_read"] = tally.nonzeros - reads
    solution = Solution(mdp=mdp, trace=record, **concluded(name, driver, outcome, run, saver))
    if outcome.interrupted:
        raise Interrupted(solution)
    warn_if_short(name, driver, outcome)
    return solution


def concluded(
    name: str, driver: Driver, outcome: Outcome, run: Run, saver: Checkpoint | None
) -> dict[str, Any]:
    """Save the last checkpoint, and return the fields that every solution has."""
    answer, moves = driver.assessment, run.details.get("strategies")
    if saver:
        saver.save(driver)
    if saver and saver.saved:
        run.details["resumed_after"] = saver.earlier_iterations
    return {
        "values": answer.values,
        "policy": answer.policy,
        "error_bound": float(answer.error_bound),
        "policy_loss": float(answer.certificate.policy_loss),
        "status": outcome.status,
        "method": f"{name} ({', '.join(moves)})" if moves else name,
        "iterations": int(driver.iterations),
        "switches": int(driver.switches),
        "seconds": driver.seconds,
        "details": run.details,
    }


def as_observer(callback: Callable[[Progress], Any]) -> Callable[[Driver], Any]:
    """Show the user's callback each iteration. Only True stops, so any logger will do."""

    def observe(driver: Driver) -> bool:
        answer = callback(driver.snapshot()) if driver.iterations else None
        return answer is True or answer is np.True_

    return observe


def warn_if_short(name: str, driver: Driver, outcome: Outcome) -> None:
    """Warn of a run that missed its tolerance for a reason that the user did not choose."""
    advice = {
        Status.PRECISION_LIMIT: "float64 cannot certify less for values this large at this "
        "discount. Ask for a larger tolerance.",
        Status.STALLED: "It no longer made progress. Try another method.",
        Status.STREAM_ENDED: "The stream of states ended first.",
    }.get(outcome.status)
    if advice:
        goal = f", above the tolerance {driver.tolerance:g}" if driver.tolerance else ""
        warn(
            f"{name} stopped with an error bound of {driver.assessment.error_bound:.2g}{goal} "
            f"({outcome.status}). {outcome.reason or advice}",
            ConvergenceWarning,
        )


def _discounted(mdp: MDP, method: Method, initial_policy: Any, initial_values: Any) -> Prepared:
    rows, inner = mdp._rows, mdp._maximising()
    run = Run(policy=best_positions(rows, rows.rewards), policy_given=initial_policy is not None)
    if initial_values is not None:
        run.values = mdp._sign * read_values(mdp, initial_values)
        run.values[mdp._terminal_states] = 0
        backup(rows, run.values, run.policy, np.empty(mdp.n_states), keep_ties=False)
    if initial_policy is not None:
        run.policy = read_positions(mdp, initial_policy, fallback=run.policy)
    return (
        Discounted(mdp),
        run,
        lambda: options.checked_iterates(method, inner, method.iterates(inner, run)),
    )


def checked_method(method: Any) -> Method:
    """The settings object for a name, or the user's own object."""
    if isinstance(method, str):
        if method in solvers.METHODS:
            return getattr(solvers, solvers._REGISTRY[method][1])()
        close = difflib.get_close_matches(method.lower(), solvers.METHODS, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(
            f"Unknown method {method!r}.{hint} The methods are {', '.join(solvers.METHODS)}."
        )
    if isinstance(method, type) or not callable(getattr(method, "iterates", None)):
        raise TypeError(
            "method must be a name or an object with an iterates(mdp, run) method, such as "
            f"gpi_lab.solvers.GPI(), not {method!r}."
        )
    return method
