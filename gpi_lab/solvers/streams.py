"""Ready streams of states for `AsyncGPI` and `AsyncVI`. Each run starts its stream afresh."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpi_lab.model.arguments import checked_count
from gpi_lab.model.mdp import MDP
from gpi_lab.model.positions import check_order, read_order, read_state
from gpi_lab.model.rows import Ints
from gpi_lab.model.view import view

__all__ = ["Cyclic", "Stream", "Trajectories", "Uniform"]


class Stream(ABC):
    """A recipe for a stream, which is started with the model and a live view of the policy."""

    @abstractmethod
    def states(self, mdp: MDP, policy: Ints) -> Iterator[Any]:
        """Yield states. `policy` always holds the current positions."""


@dataclass(frozen=True, kw_only=True)
class Cyclic(Stream):
    """All states in turn, over and over.

    Attributes:
        order: `"index"`, or a sequence of all states.

    Example:
        >>> method = gl.solvers.AsyncGPI(gl.solvers.streams.Cyclic(order=[2, 1, 0]))
        >>> gl.solve(gl.gallery.forest(), method).policy.tolist()
        [0, 0, 0]
    """

    order: Any = "index"

    def __post_init__(self) -> None:
        check_order(self.order)

    def states(self, mdp: MDP, policy: Ints) -> Iterator[int]:
        order = read_order(mdp, self.order)
        return itertools.cycle(range(mdp.n_states) if order is None else order.tolist())


@dataclass(frozen=True, kw_only=True)
class Uniform(Stream):
    """States drawn independently, each as likely as any other.

    Attributes:
        seed: Equal seeds give equal streams.

    Example:
        >>> method = gl.solvers.AsyncGPI(gl.solvers.streams.Uniform(seed=1))
        >>> gl.solve(gl.gallery.forest(), method).policy.tolist()
        [0, 0, 0]
    """

    seed: int = 0

    def __post_init__(self) -> None:
        checked_count("seed", self.seed, least=0)

    def states(self, mdp: MDP, policy: Ints) -> Iterator[int]:
        rng = np.random.default_rng(self.seed)
        while True:
            yield from rng.integers(mdp.n_states, size=256).tolist()


@dataclass(frozen=True, kw_only=True)
class Trajectories(Stream):
    """The states that an agent meets while it follows the current policy, and explores.

    Attributes:
        exploration: The probability of a uniformly random action at each step.
        restart: The probability of jumping to a uniformly random state at each step. Without it,
            the agent never meets the states that it cannot reach.
        start: The state where episodes begin. By default it is drawn from `mdp.start`, or
            uniformly if the model has none.
        seed: Equal seeds give equal streams for equal policies.

    Example:
        >>> method = gl.solvers.AsyncGPI(gl.solvers.streams.Trajectories(exploration=0.2))
        >>> gl.solve(gl.gallery.forest(), method).policy.tolist()
        [0, 0, 0]
    """

    exploration: float = 0.1
    restart: float = 0.1
    start: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        checked_count("seed", self.seed, least=0)
        for name, chance in ("exploration", self.exploration), ("restart", self.restart):
            if not (isinstance(chance, Real) and 0 <= chance <= 1):
                raise ValueError(f"{name} must be a probability, from 0 to 1, not {chance!r}.")

    def states(self, mdp: MDP, policy: Ints) -> Iterator[int]:
        rng, rows = np.random.default_rng(self.seed), view(mdp).rows

        def begin() -> int:
            if self.start is not None:
                return read_state(mdp, self.start)
            return int(rng.choice(mdp.n_states, p=mdp.start))

        state = begin()
        while True:
            yield state
            jump, explore, outcome = rng.random(3)
            if jump < self.restart:
                state = int(rng.integers(mdp.n_states))
                continue
            first, last = rows.state_ptr[state : state + 2].tolist()
            pair = (
                rng.integers(first, last) if explore < self.exploration else first + policy[state]
            )
            start, stop = rows.indptr[pair : pair + 2].tolist()
            entry = start + np.searchsorted(np.cumsum(rows.probs[start:stop]), outcome, "right")
            # Past the row's end lies the probability that the episode ends.
            state = int(rows.indices[entry]) if entry < stop else begin()
