"""How a run stands: what a callback sees on the way, and why the run ended."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any

from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.wording import counted


class ConvergenceWarning(UserWarning):
    """A run ended above its tolerance, and not at a limit that the user set."""


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    PRECISION_LIMIT = "precision_limit"
    STALLED = "stalled"
    STREAM_ENDED = "stream_ended"
    STOPPED = "stopped"

    def __repr__(self) -> str:
        return repr(self.value)


class Progress:
    """A snapshot of a run, which a callback may keep. What needs a pass is computed when read.

    Attributes:
        iterations: The iterations so far.
        switches: The switches so far.
        seconds: The time so far.
    """

    def __init__(
        self, iterations: int, switches: int, seconds: float, assess: Callable[[], Any]
    ) -> None:
        self.iterations = iterations
        self.switches = switches
        self.seconds = seconds
        self._assess = assess

    @property
    def values(self) -> Floats:
        """The current values."""
        return self._assess().values

    @property
    def policy(self) -> Ints:
        """The current policy, as positions."""
        return self._assess().policy

    @property
    def error_bound(self) -> float:
        """The proven bound on the error of `values`."""
        return self._assess().error_bound

    def __repr__(self) -> str:
        return f"<Progress: {counted(self.iterations, 'iteration')}, {self.seconds:.3g} s>"
