"""Solve large sparse Markov decision processes, with a certified bound on the error.

Every name loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpi_lab import criteria, gallery, geometry, plots, sensitivity, solvers
    from gpi_lab.chains.chain import chain
    from gpi_lab.criteria.finite_horizon import solve_finite_horizon
    from gpi_lab.engine.solution import Solution
    from gpi_lab.engine.status import ConvergenceWarning
    from gpi_lab.formats import load, load_policy, save, save_blocks, save_solution
    from gpi_lab.grids.model import GridMDP
    from gpi_lab.model.errors import InvalidModelError, ModelWarning
    from gpi_lab.model.mdp import MDP
    from gpi_lab.queries import action_values, error_bound, evaluate, greedy, random_policy
    from gpi_lab.resolvent.live import LivePolicy
    from gpi_lab.solving import solve
    from gpi_lab.timed.model import TimedMDP

__version__ = "0.1.0"

__all__ = [
    "MDP",
    "ConvergenceWarning",
    "GridMDP",
    "InvalidModelError",
    "LivePolicy",
    "ModelWarning",
    "Solution",
    "TimedMDP",
    "action_values",
    "chain",
    "criteria",
    "error_bound",
    "evaluate",
    "gallery",
    "geometry",
    "greedy",
    "load",
    "load_policy",
    "plots",
    "random_policy",
    "save",
    "save_blocks",
    "save_solution",
    "sensitivity",
    "solve",
    "solve_finite_horizon",
    "solvers",
]

_SUBPACKAGES = ("criteria", "gallery", "geometry", "plots", "sensitivity", "solvers", "distributed")
_HOMES = {
    "MDP": "model.mdp",
    "GridMDP": "grids.model",
    "TimedMDP": "timed.model",
    "InvalidModelError": "model.errors",
    "ModelWarning": "model.errors",
    "load": "formats",
    "load_policy": "formats",
    "save": "formats",
    "save_blocks": "formats",
    "save_solution": "formats",
    "solve": "solving",
    "solve_finite_horizon": "criteria.finite_horizon",
    "Solution": "engine.solution",
    "ConvergenceWarning": "engine.status",
    "LivePolicy": "resolvent.live",
    "chain": "chains.chain",
    "evaluate": "queries",
    "action_values": "queries",
    "greedy": "queries",
    "error_bound": "queries",
    "random_policy": "queries",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
