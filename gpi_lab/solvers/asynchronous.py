"""GPI and value iteration on a stream of states, one update for each.

Both keep a *witness*: a state that is still too far from optimal. While there is one, the run
needs no pass over the model to know that it must go on, and can name a state that is starved.
"""

import math
from collections.abc import Iterable, Iterator, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from gpi_lab.engine.methods import DISCOUNT, ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run, StopRun
from gpi_lab.engine.steps import first_values
from gpi_lab.model.arguments import checked_count
from gpi_lab.model.mdp import MDP
from gpi_lab.model.positions import read_state
from gpi_lab.model.rows import Floats, Ints, frozen
from gpi_lab.model.view import view
from gpi_lab.resolvent.pointers import at
from gpi_lab.resolvent.protocol import EndlessLoop, finish, raise_margin_if_stuck
from gpi_lab.resolvent.switching import Table, expect, noise, table_of
from gpi_lab.resolvent.ways import COLUMN_WAYS, check_memory, read_way
from gpi_lab.runtime.jit import helper, i64, kernel
from gpi_lab.solvers.gpi import prepared, take_switches
from gpi_lab.solvers.streams import Stream, Uniform

_PATIENCE_PER_STATE, _LEAST_PATIENCE = 100, 10_000
_NOBODY = -1


@dataclass(frozen=True)
class _OnStream:
    stream: Any = Uniform()  # noqa: RUF009
    _: KW_ONLY
    patience: int | None = None

    def __post_init__(self) -> None:
        known = isinstance(self.stream, Stream | Iterable) or callable(self.stream)
        if not known or isinstance(self.stream, str | type):
            raise TypeError(
                "stream must be an iterable of states, a function of the policy, or an object "
                f"such as gpi_lab.solvers.streams.Uniform(), not {self.stream!r}."
            )
        if self.patience is not None:
            checked_count("patience", self.patience, least=1)


@dataclass(frozen=True)
class AsyncGPI(_OnStream):
    """Asynchronous GPI: GPI's switch at each state of a stream, with exact values throughout.

    Attributes:
        stream: An iterable of states; a function that takes the current positions and returns
            the next state, or None to end; or one of `streams`. It is never read ahead.
        patience: Give up on a stream without a length after this many updates in a row that
            improve nothing. The default is 100 for each state, and at least 10,000.
        way: How to hold Q: `"dense"`, `"cached"`, or `"auto"` for the cheaper by estimate.
        memory: The most bytes for columns of Q.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.AsyncGPI([2, 1, 0] * 5)).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Wu and De Loera, "Geometric Policy Iteration for Markov Decision Processes", KDD, 2022.
    """

    name: ClassVar[str] = "async-gpi"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})

    _: KW_ONLY
    way: str = "auto"
    memory: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        read_way(self.way, COLUMN_WAYS)
        check_memory(self.memory)

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        resolvent, _ = prepared(mdp, run, read_way(self.way, COLUMN_WAYS), None, self.memory)
        policy, visit = run.policy, np.zeros(1, np.int64)
        watch = _Watch(self, mdp, run, resolvent.values, resolvent.pairs)
        checkpoint, since_checkpoint = resolvent.values.copy(), 0
        try:
            yield Iterate(resolvent.values, policy, steps=0)
            for visit[0] in watch.states(policy):
                made = sum(
                    take_switches(s, resolvent, policy, run) for s in resolvent.sweep(visit) if s
                )
                since_checkpoint += made
                if since_checkpoint > mdp.n_states:
                    raise_margin_if_stuck(resolvent, checkpoint)
                    checkpoint, since_checkpoint, watch.margin = (
                        resolvent.values.copy(),
                        0,
                        resolvent.margin,
                    )
                done = watch.note(progress=made > 0, changed=made > 0)
                if done:
                    finish(resolvent.settle())
                yield Iterate(
                    resolvent.values, policy, switches=made, estimate=None if done else math.inf
                )
        except EndlessLoop:
            return
        finally:
            run.details.update(resolvent.report())


@dataclass(frozen=True)
class AsyncVI(_OnStream):
    """Asynchronous value iteration: back up each state of a stream, in place.

    Attributes:
        stream: As for `AsyncGPI`. A function sees each state's best action at its last update.
        patience: As for `AsyncGPI`.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.AsyncVI()).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
    """

    name: ClassVar[str] = "async-vi"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        arrays, policy, values = view(mdp).rows.arrays, run.policy, first_values(mdp, run)
        watch = _Watch(self, mdp, run, values, np.zeros(0, np.int64))
        yield Iterate(values, policy, steps=0, greedy=True)
        for state in watch.states(policy):
            change = _back_up(arrays, state, values, policy, watch.threshold)
            done = watch.note(progress=change > 0, changed=change != 0)
            yield Iterate(values, policy, estimate=None if done else math.inf, greedy=True)


class _Watch:
    """Reads the stream for as long as there is a witness, and the stream makes progress.

    With `pairs`, a witness has an action that beats its own. With none, its value is off.
    """

    def __init__(self, method: _OnStream, mdp: MDP, run: Run, values: Floats, pairs: Ints) -> None:
        self.mdp, self.stream, self.margin = mdp, method.stream, 1.0
        self.threshold = run.tolerance * (1 - mdp.discount)
        self.patience = method.patience or max(_PATIENCE_PER_STATE * mdp.n_states, _LEAST_PATIENCE)
        self._watched = view(mdp).rows.arrays, values, pairs
        self._witness, self._idle = _NOBODY, 0

    def states(self, policy: Ints) -> Iterator[int]:
        """The stream's states as positions, each asked for only when it is needed."""
        source, end = self._open(frozen(policy)), object()
        while self._has_witness():
            if self._idle >= self.patience and not isinstance(self.stream, Sized):
                raise StopRun(
                    "stalled",
                    f"{self._complaint()}, but the stream has passed it by for {self._idle:,} "
                    "updates that improved nothing. Let the stream reach every state, as "
                    "streams.Uniform() does, or raise patience.",
                )
            state = next(source, end)
            if state is end:
                raise StopRun("stream_ended", f"{self._complaint()}, but the stream has ended.")
            yield read_state(self.mdp, state)

    def note(self, *, progress: bool, changed: bool) -> bool:
        """Take note of an update, and say whether the tolerance may now be met."""
        self._idle = 0 if progress else self._idle + 1
        if changed:
            self._look()
        return self._witness == _NOBODY

    def _look(self) -> None:
        start = max(self._witness, 0)
        self._witness = _find_witness(*self._watched, start, self.threshold, self.margin)

    def _has_witness(self) -> bool:
        if self._witness == _NOBODY:
            self._look()
        # The driver found the bound too large even so, as it allows for rounding. Aim lower.
        for threshold in self.threshold / 2, 0.0:
            if self._witness == _NOBODY:
                self.threshold = threshold
                self._look()
        return self._witness != _NOBODY

    def _complaint(self) -> str:
        return f"State {self.mdp.state_labels[self._witness]!r} still needs an update"

    def _open(self, policy: Ints) -> Iterator[Any]:
        if isinstance(self.stream, Stream):
            return iter(self.stream.states(self.mdp, policy))
        if isinstance(self.stream, Iterable):
            return iter(self.stream)
        return iter(lambda: self.stream(policy), None)


@helper
def _best(table: Table, first: int, last: int, values: Any) -> tuple[int, float]:
    """The first pair with the greatest action value, and that value."""
    best, most = first, -math.inf
    for pair in range(first, last):
        worth = table[3][pair] + expect(table, pair, values)
        if worth > most:
            best, most = pair, worth
    return best, most


@kernel(allocates=False)
def _back_up(arrays: Any, state: int, values: Floats, policy: Ints, threshold: float) -> int:
    """Update one state. Returns 1 if its value moved by more than the threshold and rounding,
    -1 if by less, and 0 if not at all."""
    table, first = table_of(arrays, len(values)), i64(arrays[0][state])
    pair, worth = _best(table, first, i64(arrays[0][state + 1]), at(values, 0))
    change, least = abs(worth - values[state]), max(threshold, noise(table, pair, at(values, 0)))
    values[state], policy[state] = worth, pair - first
    return 1 if change > least else -1 if change else 0


@kernel(allocates=False)
def _find_witness(
    arrays: Any, live_values: Floats, pairs: Ints, start: int, threshold: float, margin: float
) -> int:
    """The first state, from `start` round, that is off by more than the threshold and rounding."""
    n = len(live_values)
    table, values = table_of(arrays, n), at(live_values, 0)
    for step in range(n):
        state = (start + step) % n
        pair, worth = _best(table, i64(arrays[0][state]), i64(arrays[0][state + 1]), values)
        current, rounding = values[state], noise(table, pair, values)
        if len(pairs):
            current = table[3][pairs[state]] + expect(table, pairs[state], values)
            rounding += noise(table, pairs[state], values)
        if abs(worth - current) > max(threshold, margin * rounding):
            return state
    return _NOBODY
