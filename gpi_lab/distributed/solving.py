"""`distributed.solve`: the usual driver, on every rank at once."""

import os
from collections.abc import Callable
from typing import Any

from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.distributed.problem import DistributedDiscounted
from gpi_lab.distributed.ranks import world
from gpi_lab.distributed.solution import DistributedSolution
from gpi_lab.engine.running import run_method
from gpi_lab.engine.status import Progress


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

    Returns:
        On each rank, a `DistributedSolution` of its own states, with the whole model's bound.
    """
    ranks = world()
    with ranks.working():
        with ranks.together():
            if not isinstance(model, DistributedMDP):
                raise TypeError(
                    "Expected a model from gpi_lab.distributed.load or gpi_lab.distributed.build, "
                    f"not {type(model).__name__}."
                )
        problem = DistributedDiscounted(model)
        return run_method(
            problem,
            problem.default_method(),
            tolerance=tolerance,
            max_iterations=max_iterations,
            time_limit=time_limit,
            initial_policy=initial_policy,
            initial_values=initial_values,
            callback=callback,
            progress=progress,
            checkpoint=checkpoint,
        )
