"""`distributed.solve`: the usual driver, on every rank at once."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import best_positions
from gpi_lab.distributed import method
from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.distributed.problem import Shared
from gpi_lab.distributed.ranks import Ranks, deferred_interrupt, world
from gpi_lab.distributed.solution import DistributedSolution
from gpi_lab.engine import options
from gpi_lab.engine.checkpoints import Checkpoint, Place
from gpi_lab.engine.driver import Driver
from gpi_lab.engine.progress import progress_bar
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.status import Progress
from gpi_lab.model.policies import read_positions, read_values
from gpi_lab.solving import Interrupted, as_observer, concluded, warn_if_short

_NAME = "inexact pi"


def solve(
    model: DistributedMDP,
    *,
    tolerance: float | None = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    initial_policy: Any = None,
    initial_values: Any = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> DistributedSolution:
    """Solve a model from `distributed.load` or `distributed.build` by inexact policy iteration.

    The options are those of `gpi_lab.solve`. An array for `initial_policy` or `initial_values`
    covers either this rank's states or all states. A `callback` sees this rank's states and the
    whole model's bound, and may be given on some ranks only; if any returns True, all stop.
    """
    started, ranks = time.perf_counter(), world()
    with ranks.working(), ExitStack() as stack:
        with ranks.together():
            if not isinstance(model, DistributedMDP):
                raise TypeError(
                    "Expected a model from gpi_lab.distributed.load or gpi_lab.distributed.build, "
                    f"not {type(model).__name__}."
                )
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function, not {callback!r}.")
            limits = options.checked_limits(tolerance, max_iterations, time_limit)
        ranks.agree_on(
            **vars(limits),
            checkpoint=checkpoint,
            initial_policy="none" if initial_policy is None else "one",
            initial_values="none" if initial_values is None else "some",
        )
        place = Place(model.states.start, model.n_states, model.n_pairs)
        saver = None if checkpoint is None else Checkpoint(checkpoint, model._local, place, ranks)
        with ranks.together():
            run = _first_point(model, *(saver and saver.saved) or (initial_policy, initial_values))
        run.tolerance = limits.tolerance or 0.0

        pressed = stack.enter_context(deferred_interrupt())
        observers: list[Callable[[Driver], Any]] = [lambda _: ranks.total(pressed())]
        if progress and ranks.rank == 0:
            observers.append(stack.enter_context(progress_bar(_NAME)))
        if saver:
            observers.append(saver)
        if ranks.total(callback is not None):
            observers.append(_observing_together(ranks, callback))
        problem = Shared(model)
        start = Iterate(np.zeros(len(model.states)), run.policy, greedy=True)
        driver = Driver(problem, limits, start, observers, started)
        outcome = driver.run(method.iterates(problem, run))
        fields = concluded(_NAME, driver, outcome, run, saver)
        fields["seconds"], interrupted = ranks.greatest(fields["seconds"], pressed())
        ghosts = int(ranks.greatest(len(model._ghosts))[0])
        fields["details"] |= {"ranks": ranks.size, "ghosts": ghosts, "exchanges": problem.exchanges}
        problem.close()

    solution = DistributedSolution(model=model, **fields)
    if interrupted:
        raise Interrupted(solution)
    if ranks.rank == 0:
        warn_if_short(_NAME, driver, outcome)
    return solution


def _observing_together(ranks: Ranks, callback: Any) -> Callable[[Driver], Any]:
    observe = as_observer(callback or (lambda _: None))

    def observe_together(driver: Driver) -> Any:
        # The bound takes all ranks, so it is worked out before a callback can ask for it alone.
        _ = driver.assessment.certificate
        with ranks.together():
            stop = observe(driver)
        return ranks.total(stop)

    return observe_together


def _first_point(model: DistributedMDP, policy: Any, values: Any) -> Run:
    local, rows = model._local, model._local._rows
    run = Run(policy=best_positions(rows, rows.rewards), policy_given=policy is not None)
    if values is not None:
        run.values = local._sign * read_values(local, _own_part(model, values, "values"))
        run.values[local._terminal_states] = 0
    if policy is not None and model.states:
        run.policy = read_positions(local, _own_part(model, policy, "policy"), fallback=run.policy)
    return run


def _own_part(model: DistributedMDP, given: Any, field: str) -> Any:
    """This rank's share of a first policy or of first values."""
    if isinstance(given, DistributedSolution):
        if given.states != model.states:
            raise ValueError(
                f"The solution given as initial_{field} holds {given.states} on this rank, but the "
                f"model holds {model.states}. Pass it on through a checkpoint instead."
            )
        return getattr(given, field)
    if isinstance(given, Mapping):
        return {label: given[label] for label in model.state_labels if label in given}
    if isinstance(given, Solution) or callable(given):
        return given
    if np.ndim(given) == 1 and len(given) == model.n_states:
        return given[model.states.start : model.states.stop]
    return given
