"""The methods' settings objects, and what it takes to write a method of your own."""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpi_lab.engine.protocol import Iterate, Method, Run
    from gpi_lab.engine.status import Progress, Status
    from gpi_lab.solvers import streams
    from gpi_lab.solvers.asynchronous import AsyncGPI, AsyncVI
    from gpi_lab.solvers.auto import Auto
    from gpi_lab.solvers.gauss_seidel import GaussSeidel
    from gpi_lab.solvers.gpi import GPI
    from gpi_lab.solvers.lp import LP
    from gpi_lab.solvers.mpi import MPI
    from gpi_lab.solvers.pi import PI
    from gpi_lab.solvers.spi import SPI
    from gpi_lab.solvers.vi import VI

__all__ = [
    "GPI",
    "LP",
    "METHODS",
    "MPI",
    "PI",
    "SPI",
    "VI",
    "AsyncGPI",
    "AsyncVI",
    "Auto",
    "GaussSeidel",
    "Iterate",
    "Method",
    "Progress",
    "Run",
    "Status",
    "streams",
]

# A method's name, with the module and class of its settings.
_REGISTRY = {
    "auto": ("auto", "Auto"),
    "gpi": ("gpi", "GPI"),
    "pi": ("pi", "PI"),
    "spi": ("spi", "SPI"),
    "mpi": ("mpi", "MPI"),
    "vi": ("vi", "VI"),
    "gauss-seidel": ("gauss_seidel", "GaussSeidel"),
    "async-gpi": ("asynchronous", "AsyncGPI"),
    "async-vi": ("asynchronous", "AsyncVI"),
    "lp": ("lp", "LP"),
}
METHODS = tuple(_REGISTRY)

_HOMES = {settings: f"solvers.{module}" for module, settings in _REGISTRY.values()} | {
    "Iterate": "engine.protocol",
    "Method": "engine.protocol",
    "Run": "engine.protocol",
    "Progress": "engine.status",
    "Status": "engine.status",
}


def __getattr__(name: str) -> Any:
    if name == "streams":
        return import_module(f"{__name__}.streams")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"gpi_lab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)


class _Moved(ModuleType):
    """Stands in for a module that has moved, since a pickled result names its class's module."""

    def __init__(self, name: str, home: str) -> None:
        super().__init__(f"{__name__}.{name}")
        self._home = f"gpi_lab.{home}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self._home), name)


sys.modules.update(
    (module.__name__, module)
    for module in (
        _Moved("solution", "engine.solution"),
        _Moved("trace", "engine.trace"),
        _Moved("horizon", "criteria.finite_horizon"),
        _Moved("live", "resolvent.live"),
        _Moved("chains", "chains.chain"),
        _Moved("simulation", "chains.simulation"),
    )
)
