"""A game at discount 1, in which every play ends.

Nothing contracts, so the bound comes from two ordinary problems. The opponent's best reply to the
player's policy is worth no more than the game, and the player's to the opponent's no less. Each is
a shortest path problem, which is solved with a proven radius.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.bellman.bound import Certificate, relative_error
from gpi_lab.bellman.gather import stopped_at
from gpi_lab.criteria.episodic.problem import Episodic
from gpi_lab.criteria.game.discounted import GameProblem
from gpi_lab.criteria.game.operator import GameOperator
from gpi_lab.criteria.game.strategy_iteration import report_switches
from gpi_lab.criteria.game.sweeps import sweep_components
from gpi_lab.criteria.shortest_path.task import Task
from gpi_lab.criteria.shortest_path.topological import enclose
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.problem import Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats, Ints, Mask
from gpi_lab.model.view import view
from gpi_lab.runtime.work import OutOfTime
from gpi_lab.solvers import PI


class BestReply(NamedTuple):
    """The player's values, within `radii`, when one side replies best; and both sides' policy."""

    values: Floats
    radii: Floats
    policy: Ints


class EndingGame(GameProblem):
    """As without a criterion, a state that can only rest for free is an end."""

    counterparts: ClassVar[dict[type, Any]] = GameProblem.counterparts | {
        PI: lambda problem, _: _ExactReplies(problem, guesses=False)
    }
    contracts = False
    time_constant = 1000.0

    def __init__(self, mdp: MDP, opponent: Mask, name: str) -> None:
        super().__init__(mdp, opponent, name)
        self.ended = Episodic(mdp).ended
        rows = view(mdp).rows
        if np.diff(rows.indptr[rows.state_ptr])[self.ended].any():
            self.operator = GameOperator(
                stopped_at(rows, self.ended, np.zeros(mdp.n_states)), opponent
            )
        self._latest: dict[bool, BestReply] = {}

    @cached_property
    def graph(self) -> Graph:
        """The model's graph, once it is known that no policies can keep a play going for ever."""
        graph = Graph.of(self.mdp)
        going_on = ~graph.ends
        ends = self.ended | ~graph.having(going_on)
        endless = ~graph.cannot_avoid(ends, going_on, np.zeros_like(ends))
        if endless.any():
            state = int(np.argmax(endless))
            raise InvalidModelError(
                f"At discount 1 every play of a game must end, but from state "
                f"{self.mdp.state_labels[state]!r} the players can keep it going for ever. Use a "
                "discount below 1, or remove the actions that allow this.",
                state=state,
            )
        return graph

    def default_method(self) -> Method:
        return _ExactReplies(self, guesses=True)

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        _ = self.graph
        return super().start(initial_policy, initial_values)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        """The bound costs two solves, so it waits until the residual is small."""
        for iterate in super().iterates(method, run):
            if iterate.estimate is None:
                residual = self.operator.improve(iterate.values, run.policy).change
                iterate = replace(iterate, estimate=magnitude(residual))
            yield iterate

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        values, policy = self.settled(iterate.values), iterate.policy
        if policy is None or iterate.greedy:
            policy = self.greedy(view(self.mdp).sign * values)
        with suppress(OutOfTime), self.in_time():
            low, high = self.best_reply(True, policy), self.best_reply(False, policy)
            below, above = (values - low.values) + low.radii, (high.values - values) + high.radii
            # Each difference is rounded in proportion to itself, and may be negative.
            slack = 4 * EPSILON * (np.abs(values - low.values) + np.abs(high.values - values))
            errors = (np.maximum(below, above) + slack) * (1 + 4 * EPSILON)
            widths = (below + above + slack) * (1 + 4 * EPSILON)
            if np.isfinite(widths).all():
                noise = typical_noise(self.operator.rows, magnitude(values))
                resolution = max(low.radii.max(), high.radii.max(), noise)
                relative = relative_error(errors, values) if self.limits.relative else None
                return Certificate(errors.max(), widths.max(), policy, resolution, relative)
        return Certificate(math.inf, math.inf, policy, 0.0, math.inf)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        _ = self.graph
        return Episodic(self.mdp).evaluate(policy)

    def greedy(self, values: Floats) -> Ints:
        _ = self.graph
        return super().greedy(values)

    def stages(self, final_values: Any) -> Stages:
        """A state that rests is no end here, since it keeps its final value."""
        operator = GameOperator(view(self.mdp).rows, self.opponent)
        return super().stages(final_values)._replace(operator=operator)

    def best_reply(self, is_opponent: bool, policy: Ints) -> BestReply:
        """The opponent's, or else the player's, to the other's part of the policy."""
        latest = self._latest.get(is_opponent)
        if latest and ((latest.policy == policy) | (self.opponent == is_opponent)).all():
            return latest
        reply = self.operator.reply_of(is_opponent, policy)
        graph = Graph(reply.rows, self.graph.ending[reply.pairs])
        values = np.zeros(graph.n_states)
        task = Task(graph=graph, unknown=~self.ended, values=values, chosen=graph.first_pairs())
        found = enclose(task, self._is_enough)
        both = np.where(reply.free, found.pairs - graph.firsts, policy)
        self._latest[is_opponent] = BestReply(reply.sign * found.values, found.radii, both)
        return self._latest[is_opponent]

    def _is_enough(self, values: Floats, radii: Floats) -> bool:
        """Both replies' radii, and a method's own error, have to fit in the tolerance."""
        bound = relative_error(radii, values) if self.limits.relative else radii.max()
        return bool(bound <= (self.limits.tolerance or 0.0) / 4)


@dataclass(frozen=True)
class _ExactReplies:
    """Strategy iteration. As `auto`, it first `guesses` by sweeps, and seldom has more to do."""

    needs: ClassVar[frozenset[str]] = frozenset()
    problem: EndingGame
    guesses: bool

    @property
    def name(self) -> str:
        return "auto" if self.guesses else "pi"

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        problem, operator, policy = self.problem, self.problem.operator, run.policy
        values = np.zeros(mdp.n_states) if run.values is None else run.values
        yield Iterate(values, policy, steps=0, estimate=math.inf)
        run.details["strategies"] = ["strategy iteration"]
        if self.guesses and not (run.policy_given or problem.ended.all()):
            run.details["strategies"].insert(0, "topological order")
            parts = problem.graph.components(~problem.ended)
            sweep_components(operator, parts, values, policy)
        seen, improved = SeenPolicies(), policy
        while seen.is_new(improved[~problem.opponent]):
            reply = problem.best_reply(True, improved)
            switches = report_switches(run, policy, reply.policy, reply.values - values)
            values, policy = reply.values, reply.policy
            step = operator.improve(values, policy)
            yield Iterate(values, policy, switches=switches, estimate=magnitude(step.change))
            improved = operator.improve(values, policy, precise=True).policy
