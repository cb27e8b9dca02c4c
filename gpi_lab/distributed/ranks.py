"""The processes of a run: their reductions, and failing together rather than hanging."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from gpi_lab.model.errors import InvalidModelError, ModelWarning
from gpi_lab.model.rows import Ints
from gpi_lab.runtime.alerts import warn

INSTALL = "micromamba create -n gpi-mpi -c conda-forge python=3.12 petsc4py mpi4py mpich pip"

# The kinds of error that keep their class on the other ranks, most specific first.
_KINDS = (InvalidModelError, ValueError, TypeError, FileNotFoundError, OSError, MemoryError)
_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_SECONDS_TO_AGREE = 5.0
_FAILED = 2


class _Failure(NamedTuple):
    kind: type[Exception]
    message: str


class Ranks:
    """All of MPI's world. Each method must be called on every rank."""

    def __init__(self, mpi: Any, petsc: Any) -> None:
        self.mpi, self.petsc = mpi, petsc
        self.comm, self._alarm = mpi.COMM_WORLD.Dup(), mpi.COMM_WORLD.Dup()
        self.rank, self.size = self.comm.rank, self.comm.size
        self._shared: BaseException | None = None

    def total(self, number: float) -> float:
        """The sum over all ranks, which for integers is exact."""
        return self.comm.allreduce(number.item() if isinstance(number, np.generic) else number)

    def greatest(self, *numbers: float) -> list[float]:
        """The maximum of each number over all ranks, in which NaN counts as infinite."""
        array = np.array(numbers, dtype=float)
        array[np.isnan(array)] = np.inf
        self.comm.Allreduce(self.mpi.IN_PLACE, array, self.mpi.MAX)
        return array.tolist()

    def before(self, count: int) -> int:
        """The sum over the lower ranks."""
        return self.comm.exscan(int(count)) or 0

    def even_share(self, count: int) -> range:
        """This rank's share of so many states, if all weigh the same."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def balanced_share(self, weights: Ints) -> range:
        """This rank's share of the states, from the weights of its even share."""
        own = int(weights.sum())
        middles = self.before(own) + np.cumsum(weights) - weights / 2
        cuts = np.searchsorted(middles, np.linspace(0, self.total(own), self.size + 1))
        cuts[-1] = len(weights)
        self.comm.Allreduce(self.mpi.IN_PLACE, cuts)
        return range(*cuts[self.rank : self.rank + 2].tolist())

    def agree_on(self, **arguments: Any) -> None:
        """Refuse arguments that differ between ranks, which would make them wait for each other."""
        ours = {name: repr(value) for name, value in arguments.items()}
        first = self.comm.bcast(ours)
        with self.together():
            for name, value in ours.items():
                if value != first[name]:
                    raise ValueError(
                        f"Every rank must give the same {name}, but rank 0 gave {first[name]} "
                        f"and rank {self.rank} gave {value}."
                    )

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block without collective calls. If it fails on any rank, raise on all.

        Rank 0 alone gives the warnings, those of the first rank that had any.
        """
        error = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            try:
                yield
            except Exception as raised:
                error = raised
        first_failed, first_warned = (
            int(-rank)
            for rank in self.greatest(*(-self.rank if x else -self.size for x in (error, caught)))
        )
        if first_failed < self.size:
            failure = self.comm.bcast(error and self._described(error), first_failed)
            mine = first_failed == self.rank and isinstance(error, _KINDS)
            self._shared = error if mine else failure.kind(failure.message)
            assert self._shared is not None
            raise self._shared from (error.__cause__ if mine and error else error)
        if first_warned < self.size:
            notes = [(str(w.message), w.category is ModelWarning) for w in caught]
            for message, of_model in self.comm.bcast(notes, first_warned):
                if self.rank == 0:
                    warn(message, ModelWarning if of_model else UserWarning)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Take one thread a rank, and end the whole job if only some ranks fail."""
        with ExitStack() as stack:
            if "NUMBA_NUM_THREADS" not in os.environ:
                config: Any = numba.config
                stack.callback(setattr, config, "NUMBA_NUM_THREADS", config.NUMBA_NUM_THREADS)
                config.NUMBA_NUM_THREADS = 1
            stack.enter_context(threadpool_limits(1))
            try:
                yield
            except BaseException as error:
                if error is not self._shared and not self._all_failed():
                    os.write(2, f"Error on rank {self.rank}: {_message(error)}\n".encode())
                    self.comm.Abort(_FAILED)
                if isinstance(error, self.petsc.Error):
                    raise ValueError(_message(error)) from error
                raise

    @contextmanager
    def interrupts(self) -> Iterator[Callable[[], bool]]:
        """Turn Ctrl-C into a flag: ranks that left a collective call at odd times would hang."""
        pressed: list[Any] = []
        handler = signal.getsignal(signal.SIGINT)
        with ExitStack() as stack:
            is_main = threading.current_thread() is threading.main_thread()
            if is_main and handler is signal.default_int_handler:
                signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
                stack.callback(signal.signal, signal.SIGINT, handler)
            yield lambda: bool(pressed)

    def _all_failed(self) -> bool:
        """Whether the others fail too. If not, they are waiting in a call that this rank left."""
        arrived, deadline = self._alarm.Ibarrier(), time.monotonic() + _SECONDS_TO_AGREE
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def _described(self, error: Exception) -> _Failure:
        for kind in _KINDS:
            if isinstance(error, kind):
                return _Failure(kind, _message(error))
        return _Failure(RuntimeError, f"Rank {self.rank} failed with {_message(error)}")


def _message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}."
    if type(error).__module__.startswith("petsc4py"):
        causes = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
        cause = " ".join(line for line in causes if "() at " not in line) or str(error)
        return f"PETSc failed: {cause.rstrip('.')}. Check its options."
    if isinstance(error, _KINDS) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


@cache
def world() -> Ranks:
    """Start MPI and PETSc, or say how to get them."""
    try:
        from mpi4py import MPI
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"Solving across ranks needs petsc4py and mpi4py ({error}). Make an environment with "
            f"them, and install gpi-lab in it with pip:\n  {INSTALL}"
        ) from None
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(f"This PETSc is not built for real float64 numbers. Use:\n  {INSTALL}")
    if MPI.COMM_WORLD.size == 1 and any(os.environ.get(name, "1") != "1" for name in _LAUNCHED):
        raise OSError(
            "The ranks cannot see each other, as happens when mpiexec belongs to another MPI than "
            "petsc4py does. Use the mpiexec of the environment that holds petsc4py."
        )
    # PETSc would answer a scheduler's SIGTERM, or a closed pipe, with advice on debuggers.
    PETSc.Sys.popSignalHandler()
    return Ranks(MPI, PETSc)
