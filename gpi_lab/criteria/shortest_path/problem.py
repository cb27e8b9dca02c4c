"""The `Problem` of every undiscounted criterion. A subclass says how to `settle` a graph."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.bound import Certificate, relative_error
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.criteria.shortest_path.reduction import Reduction
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.criteria.shortest_path.topological import enclose
from gpi_lab.engine.methods import ROWS
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import Iterate, Method, Run, StopRun
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import chain_rows, read_positions, read_values, selection
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.model.view import view
from gpi_lab.runtime.work import OutOfTime, tally

# Values this close to the certificate's own, relative to their size, have nothing left to gain.
_AS_CLOSE_AS_IT_GETS = 1e-12
_MORE_THAN_ROUNDING = 1e-9
# `evaluate` gives no bound, so it refuses to be off by more than this share of the values.
_UNSURE = 1e-6
_UNVERIFIED = (
    "The best policy, or one that seems as good, takes too long to end for float64. The values "
    "may be as far off as the bound says."
)


class Optimum(NamedTuple):
    """Inner values, radii that hold the optimum and the policy's values, and what found them."""

    values: Floats
    radii: Floats
    policy: Ints
    strategies: list[str]


class ShortestPath(Problem):
    """The optimum is enclosed once, by components. Any iterate is then measured against that.

    Iterates hold the user's policy. Their values count only where graph search left them unknown.
    """

    offers = frozenset({ROWS})
    contracts = False
    allows_infinity = True
    time_constant = 1000.0
    # The least and the greatest value that the user can get.
    value_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def __init__(self, mdp: MDP) -> None:
        super().__init__(mdp)
        self._wanted: Ints | None = None

    @abstractmethod
    def settle(self, graph: Graph) -> Task:
        """Search the graph: of the user's model, or of one policy."""

    def announce(self, task: Task) -> None:
        """Warn of whatever is surprising in the task of the user's model."""

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self.mdp)

    @cached_property
    def task(self) -> Task:
        return self.settle(self.graph)

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.mdp, self.task)

    @cached_property
    def optimum(self) -> Optimum:
        return self.enclose_optimum()

    def enclose_optimum(self) -> Optimum:
        values, radii, pairs, strategies = enclose(self.task, self._is_enough)
        self._clipped(values, out=values)
        return Optimum(values, radii, self.task.policy_from(pairs), strategies)

    def default_method(self) -> Method:
        return _ByComponents(self)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        """The searches wait until the run has begun, so that its limits reach them."""
        run = Run(policy=np.zeros(self.mdp.n_states, dtype=np.int64))
        if initial_values is not None:
            run.values = self.inner_values(initial_values)
        if initial_policy is not None:
            run.policy = self._wanted = read_positions(
                self.mdp, initial_policy, fallback=run.policy
            )
        return run

    def first_iterate(self, run: Run) -> Iterate:
        return replace(super().first_iterate(run), policy=None)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        self.announce(self.task)
        if isinstance(method, _ByComponents):
            yield from method.iterates(self.mdp, run)
            return
        optimum = self.optimum
        if run.values is not None:
            run.values = self._finite(run.values)
        # Value iteration then starts from the policy's values. From above, it could circle in a
        # cheap cycle for as long as it takes the costs to add up.
        run.policy, run.policy_given = self.first_policy(run.values), True
        near = _AS_CLOSE_AS_IT_GETS * magnitude(self._finite(optimum.values))
        for iterate in self.reduction.iterates(method, run):
            gaps = self._gaps(iterate.values)
            if iterate.estimate != math.inf:
                iterate.estimate = min(float((gaps + optimum.radii).max()), 1e300)
            yield iterate
            if iterate.policy is None and gaps.max() <= near < optimum.radii.max():
                raise StopRun("precision_limit", _UNVERIFIED)

    def first_policy(self, values: Floats | None) -> Ints:
        """A policy of the reduced model that ends, and is the user's as far as that allows."""
        wanted = self._wanted
        if wanted is None and values is not None:
            wanted = self.reduction.greedy(values)
        return self.reduction.first_policy(wanted)[0]

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        with suppress(OutOfTime):
            with tally.until(self.deadline):  # A search that was cut short would only start again.
                _ = self.optimum
            with self.in_time():
                return self._certificate(iterate, tolerance)
        # Time ran out before the optimum was enclosed.
        low, high = self.value_range
        policy = np.zeros(self.mdp.n_states, np.int64) if iterate.policy is None else iterate.policy
        return Certificate(high - low, high - low, policy, 0.0, math.inf)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        values, radii, *_ = enclose(self.settle(self.chain(policy)), self._is_enough)
        if (unsure := ~(radii <= _UNSURE * max(_finite_size(values), 1.0))).any():
            state = int(np.argmax(unsure))
            raise InvalidModelError(
                f"From state {self.mdp.state_labels[state]!r}, this policy takes too long to end "
                "for float64 to evaluate it.",
                state=state,
            )
        return view(self.mdp).sign * self._clipped(values) + 0.0

    def greedy(self, values: Floats) -> Ints:
        return self.reduction.greedy(self._finite(self.inner_values(values)))

    def error_bound(self, values: Floats) -> float:
        """The values must be infinite just where the optimal ones are."""
        optimum, signed = self.optimum, view(self.mdp).sign * values
        differ = signed != optimum.values
        gaps = np.subtract(signed, optimum.values, where=differ, out=np.zeros_like(values))
        low, high = self.value_range
        bounds = np.abs(gaps) + optimum.radii
        if math.isfinite(high - low):
            bounds = np.minimum(bounds, np.maximum(values - low, high - values))
        return _rounded_up(bounds)

    def inner_values(self, given: Any) -> Floats:
        values = view(self.mdp).sign * read_values(self.mdp, given, infinite=True)
        finite = np.isfinite(values)
        return np.where(finite, values, values[finite].min(initial=0.0))

    def settled(self, values: Floats) -> Floats:
        """The inner values with what graph search found, if it got that far."""
        if "task" not in vars(self):
            return self._clipped(super().settled(values))
        if "optimum" in vars(self) and values is self.optimum.values:
            return values
        return np.where(self.task.unknown, self._clipped(values), self.task.values)

    def chain(self, policy: Any) -> Graph:
        """The graph of a policy."""
        mdp = self.mdp
        if policy.dtype.kind == "f":
            return Graph(chain_rows(mdp, policy), selection(mdp, policy) @ mdp.ending)
        rows = policy_chain(view(mdp).rows, policy.astype(np.int64))
        return Graph(rows, mdp.ending[mdp.state_ptr[:-1] + policy])

    def _certificate(self, iterate: Iterate, tolerance: float) -> Certificate:
        optimum, policy = self.optimum, iterate.policy
        values = self.settled(iterate.values)
        errors, bound = optimum.radii, _rounded_up(optimum.radii)
        resolution = bound
        if values is not optimum.values:
            errors = self._gaps(values) + optimum.radii
            bound = _rounded_up(errors)
        try:
            policy, loss = self._policy_and_loss(values, policy)
        except OutOfTime:
            loss = math.inf
        # Among actions that tie to within rounding, the greedy one can put off the end.
        is_poor = iterate.policy is None and bound <= tolerance < loss - 2 * bound
        if policy is None or is_poor:
            policy, loss = optimum.policy, 2 * resolution
        width = self.value_range[1] - self.value_range[0]
        return Certificate(
            min(bound, width),
            min(loss, width),
            policy,
            resolution,
            relative_error(errors, values) if self.limits.relative else None,
        )

    def _policy_and_loss(self, values: Floats, policy: Ints | None) -> tuple[Ints, float]:
        """This policy or else the greedy one, and the most that it can lose."""
        optimum = self.optimum
        if policy is None:
            policy = self.reduction.greedy(self._finite(values))
        if policy is optimum.policy or np.array_equal(policy, optimum.policy):
            return policy, 2 * _rounded_up(optimum.radii)
        own = enclose(self.settle(self.chain(policy)), self._is_enough)
        return policy, _rounded_up(self._gaps(own.values) + optimum.radii + own.radii)

    def _gaps(self, values: Floats) -> Floats:
        """How far inner values are from the optimum's, in the states that were unknown."""
        gaps = np.zeros_like(values)
        np.subtract(values, self.optimum.values, where=self.task.unknown, out=gaps)
        return np.nan_to_num(np.abs(gaps), nan=np.inf, posinf=np.inf)

    def _finite(self, values: Floats) -> Floats:
        """Inner values as those of the reduced model."""
        return np.nan_to_num(self.settled(values), posinf=0.0, neginf=0.0)

    def _clipped(self, values: Floats, out: Floats | None = None) -> Floats:
        low, high = sorted(view(self.mdp).sign * end for end in self.value_range)
        return values if math.isinf(high - low) else values.clip(low, high, out=out)

    def _is_enough(self, values: Floats, radii: Floats) -> bool:
        """Half of the tolerance is left for a method's own error."""
        bound = relative_error(radii, values) if self.limits.relative else radii.max()
        return bool(bound <= (self.limits.tolerance or 0.0) / 2)


class _ByComponents:
    """`auto`: the enclosure of the optimum is itself the answer, in one iteration."""

    name = "auto"

    def __init__(self, problem: ShortestPath) -> None:
        self._problem = problem

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        first = self._problem.first_iterate(run)
        yield replace(first, steps=0, estimate=math.inf if run.values is None else None)
        optimum = self._problem.optimum
        run.details["strategies"] = optimum.strategies
        yield Iterate(optimum.values, optimum.policy)
        if optimum.radii.max() > _MORE_THAN_ROUNDING * _finite_size(optimum.values):
            raise StopRun("precision_limit", _UNVERIFIED)


def _finite_size(values: Floats) -> float:
    return magnitude(np.nan_to_num(values, posinf=0.0, neginf=0.0))


def _rounded_up(bounds: Floats) -> float:
    return float(bounds.max()) * (1 + 4 * EPSILON)
