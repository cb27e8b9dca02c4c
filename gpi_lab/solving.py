"""`solve`: from the user's arguments to a method, through the driver, to a `Solution`."""

import difflib
import os
from collections.abc import Callable
from typing import Any

from gpi_lab import solvers
from gpi_lab.criteria.posing import posed
from gpi_lab.engine.methods import method_name, unmet_needs
from gpi_lab.engine.problem import Criterion, Problem
from gpi_lab.engine.protocol import Method
from gpi_lab.engine.running import run_method
from gpi_lab.engine.solution import Solution
from gpi_lab.engine.status import Progress
from gpi_lab.model.base import Model


def solve(
    mdp: Model,
    method: str | Method = "auto",
    *,
    criterion: Criterion | None = None,
    tolerance: float | None = 1e-6,
    relative: bool = False,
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
        criterion: What is asked, from `criteria`. By default it is the sum of discounted rewards
            or, at discount 1, the best total of a policy that ends.
        tolerance: The error bound to reach, in the units of the values. With None, go on until no
            switch remains or float64 allows no more.
        relative: Take `tolerance` as a share of each state's own value, as tiny probabilities need.
        max_iterations: Stop after this many iterations.
        time_limit: Stop after about this many seconds, not counting any spent compiling.
        initial_policy: The first policy, in any form that `evaluate` takes. By default it is
            greedy for `initial_values`, or else for the rewards.
        initial_values: The first values: an array, a mapping by label or an earlier solution.
        callback: Called with a `solvers.Progress` after each iteration. Return True to stop.
        progress: Show a progress bar on standard error.
        trace: Record each iteration and switch in `Solution.trace`.
        checkpoint: A file to save the run in now and then, and at its end. If the file exists,
            the run resumes from it, in place of `initial_policy` and `initial_values`.

    Returns:
        A `Solution`. Its bounds hold whatever its `status`.

    Example:
        >>> solution = gl.solve(gl.gallery.forest())
        >>> solution.converged, solution.error_bound <= 1e-6
        (True, True)
    """
    problem = posed(mdp, criterion)
    return run_method(
        problem,
        _suited(problem, checked_method(method)),
        tolerance=tolerance,
        relative=relative,
        max_iterations=max_iterations,
        time_limit=time_limit,
        initial_policy=initial_policy,
        initial_values=initial_values,
        callback=callback,
        progress=progress,
        trace=trace,
        checkpoint=checkpoint,
    )


def checked_method(method: Any) -> Method:
    """The settings object for a name, or the user's own object."""
    if isinstance(method, str):
        if method in solvers.METHODS:
            return _settings_class(method)()
        close = difflib.get_close_matches(method.lower(), solvers.METHODS, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(
            f"Unknown method {method!r}.{hint} The methods are {', '.join(solvers.METHODS)}."
        )
    if hasattr(method, "pose"):
        raise TypeError("A criterion is no method. Pass it by name: solve(mdp, criterion=...).")
    if isinstance(method, type) or not callable(getattr(method, "iterates", None)):
        raise TypeError(
            "method must be a name or an object with an iterates(mdp, run) method, such as "
            f"gpi_lab.solvers.GPI(), not {method!r}."
        )
    return method


def _settings_class(name: str) -> Any:
    return getattr(solvers, solvers._REGISTRY[name][1])


def _suited(problem: Problem, method: Method) -> Method:
    """The method to run: the problem's own for `auto`, or else one whose needs it meets."""
    if type(method) is solvers.Auto:
        return problem.default_method()
    if counterpart := problem.counterparts.get(type(method)):
        return counterpart(problem, method)
    if lacking := unmet_needs(method, problem.offers):
        kinds = {name: _settings_class(name) for name in solvers.METHODS}
        others = [
            name
            for name, kind in kinds.items()
            if kind in problem.counterparts or not unmet_needs(kind, problem.offers)
        ]
        raise ValueError(
            f"The method {method_name(method)!r} needs {' and '.join(lacking)}. "
            f"With {problem.title}, use one of {', '.join(dict.fromkeys(['auto', *others]))}."
            + problem.other_way
        )
    return method
