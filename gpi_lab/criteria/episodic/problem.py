"""A model at discount 1, as the driver and the methods see it."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import action_values, backup, best_positions, magnitude, row_error
from gpi_lab.bellman.bound import Certificate
from gpi_lab.criteria.episodic.certificate import Enclosure, widest_gap
from gpi_lab.criteria.episodic.plateaus import upper_over_plateaus
from gpi_lab.criteria.episodic.policies import greedy_policy
from gpi_lab.criteria.episodic.reduction import Reduction, resting_states
from gpi_lab.criteria.episodic.running import LookAheadPI, guarded_iterates
from gpi_lab.engine.methods import ROWS
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run, StopRun
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.policies import chain_rows, read_positions, read_values, selection
from gpi_lab.model.rows import EPSILON, Floats, Ints, Mask
from gpi_lab.model.view import view

# Far from the optimum, the search for an upper vector may visit about this many nonzeros.
_SEARCH_BUDGET = 300_000
# The steps that may count as flat, relative to the largest value.
_PLATEAU_LEVELS = 1e-13, 1e-11, 1e-9, 1e-7, 1e-5
_UNVERIFIED = (
    "The values solve the Bellman equation to within rounding, but policies that are just as good "
    "can take so long to end that float64 cannot prove it. Charge a little for each step, or use "
    "a discount below 1."
)


class Episodic(Problem):
    """The `Problem` for discount 1. Iterates belong to the reduced model."""

    title = "discount 1"
    offers = frozenset({ROWS})
    contracts = False
    allows_infinity = True
    time_constant = 1000.0

    _last: tuple[Floats, Certificate] | None = None

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self.mdp)

    @property
    def graph(self) -> Graph:
        return self.reduction.graph

    @cached_property
    def _enclosure(self) -> Enclosure:
        return Enclosure(self.graph, self.reduction.reward_error)

    @cached_property
    def _ended(self) -> Mask:
        rows = self.graph.rows
        return ~self.graph.having((np.diff(rows.indptr) > 0) | (rows.rewards != 0))

    def default_method(self) -> Method:
        return LookAheadPI()

    def inner_values(self, given: Any) -> Floats:
        """The user's values as finite ones of the reduced model."""
        values = view(self.mdp).sign * read_values(self.mdp, given, infinite=True)
        finite = np.isfinite(values)
        return self.settled(np.where(finite, values, values[finite].min(initial=0.0)))

    def settled(self, values: Floats) -> Floats:
        """A copy of the values with exactly 0 where the episode has ended."""
        return np.where(self._ended, 0.0, values)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        """A start whose policy ends, and is the user's as far as that allows."""
        values = None if initial_values is None else self.inner_values(initial_values)
        wanted = None
        if initial_policy is not None:
            fallback = best_positions(view(self.mdp).rows, view(self.mdp).rows.rewards)
            wanted = read_positions(self.mdp, initial_policy, fallback=fallback)
        elif values is not None:
            wanted = self.user_policy(self._greedy(values))
        # Value iteration then starts from the policy's values. From above, it could circle in a
        # cheap cycle for as long as it takes the costs to add up.
        policy = self.reduction.first_policy(wanted)
        self.reduction.warn_of_dead_states()
        return Run(policy=policy, values=values, policy_given=True)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        return self._paced(guarded_iterates(self.reduction, method, run), run.tolerance)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        """A policy's totals, and the worst infinity wherever it may never end."""
        mdp = self.mdp
        chain = Graph(chain_rows(mdp, policy), selection(mdp, policy) @ mdp.ending)
        reduction = Reduction(mdp, chain)
        values = policy_values(reduction.graph.rows, reduction.first_policy())
        values[reduction.resting] = values[view(mdp).terminal] = 0
        reduction.warn_of_dead_states()
        return reduction.user_values(values)

    def greedy(self, values: Floats) -> Ints:
        """The policy with the best action values, among those that end wherever one can."""
        graph = Graph.of(self.mdp)
        scores = action_values(graph.rows, view(self.mdp).sign * values)
        graph = Graph(graph.rows, np.where(resting_states(graph)[graph.owners], 1.0, graph.ending))
        return greedy_policy(graph, scores, graph.safe_pairs())

    def error_bound(self, values: Floats) -> float:
        """The values must be infinite just where the optimal ones are."""
        dead, signed = self.reduction.dead, view(self.mdp).sign * values
        if (signed[dead] != -np.inf).any() or np.isinf(signed[~dead]).any():
            return math.inf
        inner = self.inner_values(values)
        bound = self.certify(Iterate(inner), 0.0, patient=True).error_bound
        return float(max(bound, np.abs(signed - inner)[~dead].max(initial=0.0)))

    def stages(self, final_values: Any) -> Stages:
        return Stages.of_rewards(self.mdp, final_values)

    def certify(self, iterate: Iterate, tolerance: float, *, patient: bool = False) -> Certificate:
        values = self.settled(iterate.values)
        policy = None if iterate.greedy else iterate.policy
        if self._last and np.array_equal(self._last[0], values):
            known = self._last[1]
            if policy is None or np.array_equal(policy, known.policy):
                return known
        size = magnitude(values)
        policy = self._greedy(values) if policy is None else policy.copy()
        if not math.isfinite(size):
            return Certificate(math.inf, math.inf, policy, 0.0)
        patient = patient or self.residual(values, policy) <= max(tolerance, 1e-12 * size)
        rounds = count(len(self.graph.rows.probs), len(self.graph.rows.probs) + 1000)

        def may_go_on() -> bool:
            affordable = next(rounds) <= _SEARCH_BUDGET
            return affordable or (patient and time.perf_counter() < self.deadline)

        enclosure = self._enclosure
        own = enclosure.tighten(values, policy, tolerance, may_go_on)
        if patient and enclosure.wandered and self.reduction.reward_error is None:
            self._try_plateaus(values, may_go_on)
        resolution = EPSILON * size * max(enclosure.longest, enclosure.steps)
        bounds = enclosure.distance(values), widest_gap(own, enclosure.upper)
        # Where the tolerance allows, leave room for the rounding of the model's own numbers too.
        room = 8 * EPSILON * size * enclosure.steps
        if not bounds[0] <= tolerance < bounds[0] + room:
            bounds = bounds[0] + room, bounds[1] + room
        self._last = values, Certificate(*bounds, policy, resolution)
        return self._last[1]

    def user_values(self, values: Floats) -> Floats:
        return self.reduction.user_values(self.settled(values))

    def user_policy(self, policy: Ints) -> Ints:
        return self.reduction.user_policy(policy)

    def residual(self, values: Floats, policy: Ints) -> float:
        """The largest entry of |TV - V|."""
        return backup(self.graph.rows, values, policy.copy(), np.empty_like(values)).residual

    def _paced(self, iterates: Iterator[Iterate], tolerance: float) -> Iterator[Iterate]:
        """Give iterates an estimate of their bound, since the real one takes linear solves."""
        steps, previous = 1.0, None
        for iterate in iterates:
            if iterate.estimate == math.inf:
                yield iterate
                continue
            if iterate.policy is not None and not iterate.greedy:
                change = self.residual(iterate.values, iterate.policy)
            elif previous is None:
                change = self.residual(iterate.values, np.zeros(self.graph.n_states, np.int64))
            else:
                change = magnitude(iterate.values - previous)
            previous = iterate.values.copy()
            if 0 < change * steps <= tolerance:
                bound = self.certify(iterate, tolerance).error_bound
                steps = max(min(bound / change, 1024 * steps), steps)
            yield replace(iterate, estimate=change * steps)
            at_rest = change <= row_error(self.graph.rows, magnitude(previous))
            if at_rest and self.certify(iterate, tolerance).error_bound == math.inf:
                raise StopRun("precision_limit", _UNVERIFIED)

    def _try_plateaus(self, values: Floats, may_go_on: Callable[[], bool]) -> None:
        """Raise the upper vector as little as makes it verifiable."""
        enclosure, size = self._enclosure, magnitude(values)
        for level in _PLATEAU_LEVELS:
            upper = upper_over_plateaus(self.graph, values, level * size, may_go_on)
            enclosure.upper = np.fmin(enclosure.upper, upper)
            if np.isfinite(upper).all() or not may_go_on():
                break

    def _greedy(self, values: Floats) -> Ints:
        return greedy_policy(self.graph, action_values(self.graph.rows, values))
