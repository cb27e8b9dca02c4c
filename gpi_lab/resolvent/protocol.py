"""What GPI, and a path of optimal policies, need of each way to hold Q."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.model.rows import Floats, Ints, Rows
from gpi_lab.resolvent.switching import Switches

# The rounding of a larger value could hide what the others gain.
_HUGE = 2.0**24


class Resolvent(Protocol):
    """A policy with its Q and its values, which stay exact through switches.

    Steps that can take long are generators, which yield wherever the caller may look at the clock.

    Attributes:
        name: The way's name.
        rows: The model.
        pairs: The chosen pair of each state.
        values: Their values.
        margin: An advantage counts if it is this many times its rounding noise.
    """

    name: str
    rows: Rows
    pairs: Ints
    values: Floats
    margin: float

    def prepare(self) -> Iterator[None]:
        """Compute Q and the values. Run this first."""
        ...

    def sweep(self, visits: Ints) -> Iterator[Switches | None]:
        """Make GPI's choice at each of these states in turn, and yield the switches in batches."""
        ...

    def settle(self) -> Iterator[None]:
        """Remove any drift of the values."""
        ...

    def report(self) -> dict[str, Any]:
        """The way's counts."""
        ...


class Effects(NamedTuple):
    """What a switch changes, for each unit of its advantage."""

    advantages: Floats  # Of every pair. The next switch overwrites them.
    start_value: float
    largest_value: float  # No value changes by more.


class Pivots(Protocol):
    """A policy that switches, with Q held in some way.

    Attributes:
        pairs: The chosen pair of each state.
        patience: After so many switches, what was updated should be computed afresh.
    """

    pairs: Ints
    patience: int

    def times_q(self, vector: Floats) -> Floats:
        """The values of the present policy, for these rewards per state."""
        ...

    def switch(self, state: int, pair: int) -> Effects:
        """Switch to this pair."""
        ...


class EndlessLoop(ArithmeticError):
    """A switch would close a loop that never ends, so that Q would not exist."""


def finish(steps: Iterator[Any]) -> None:
    """Run a generator of steps to its end."""
    for _ in steps:
        pass


def raise_margin_if_stuck(resolvent: Resolvent, before: Floats) -> None:
    """Call after a round of switches, so that rounding cannot make ties take turns for ever.

    Real switches raise the sum of the values, or of any increasing function of them, and no cycle
    can do that at every step.
    """
    after = resolvent.values
    if magnitude(after) > _HUGE:
        after, before = np.arcsinh(after), np.arcsinh(before)
    if not (after - before).sum() > 0:
        resolvent.margin *= 2
