"""The processes of a run: one, or the ranks of `distributed`."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol


class Team(Protocol):
    """Every process must make the same calls, in the same order."""

    rank: int
    size: int

    def together(self) -> AbstractContextManager[None]:
        """A block that all leave at once, and whose failure in one is an error in all."""
        ...

    def total(self, number: float) -> float:
        """The sum of a number over all processes."""
        ...

    def greatest(self, *numbers: float) -> list[float]:
        """The maximum of each number over all processes."""
        ...

    def agree_on(self, **arguments: Any) -> None:
        """Refuse arguments that differ between processes."""
        ...

    def interrupts(self) -> AbstractContextManager[Callable[[], bool]]:
        """A block in which Ctrl-C either raises, or makes the function that it yields true."""
        ...


class Alone:
    """The team of one process."""

    rank = 0
    size = 1

    def together(self) -> AbstractContextManager[None]:
        return nullcontext()

    def total(self, number: float) -> float:
        return number

    def greatest(self, *numbers: float) -> list[float]:
        return list(numbers)

    def agree_on(self, **arguments: Any) -> None:
        pass

    def interrupts(self) -> AbstractContextManager[Callable[[], bool]]:
        return nullcontext(lambda: False)


class Place(NamedTuple):
    """Where a process's states begin in the whole model, and that model's size."""

    first_state: int
    n_states: int
    n_pairs: int
