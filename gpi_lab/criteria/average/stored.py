"""The average reward on stored rows, whose graph says where the gain can differ.

A run ends up in a maximal end component, within which all states share one best gain. Choosing
among those is a shortest path problem, in which staying in one earns its gain once.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.bellman.operator import MaxOperator
from gpi_lab.chains.long_run import LongRun
from gpi_lab.criteria.average.groups import Groups
from gpi_lab.criteria.average.problem import AverageProblem, Gains
from gpi_lab.criteria.discounted import first_run, greedy_positions
from gpi_lab.criteria.shortest_path.rewrites import Rewrite
from gpi_lab.criteria.shortest_path.task import QUITS, Task
from gpi_lab.criteria.shortest_path.topological import enclose
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.graphs.classes import best_of_each
from gpi_lab.graphs.components import Components
from gpi_lab.graphs.end_components import EndComponents, end_components
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows, frozen
from gpi_lab.model.view import of_rows, view
from gpi_lab.runtime.work import OutOfTime
from gpi_lab.solvers.auto import Auto


class StoredAverage(AverageProblem):
    """With several end components, `rows` has only their pairs, and a loop for each other state."""

    def __init__(self, mdp: MDP) -> None:
        super().__init__(mdp)
        self._may_end = bool(mdp.ending.any())
        self._graph = Graph.of(mdp)
        self._parts: EndComponents | None = None
        self._inside: Rewrite | None = None
        rows = view(mdp).rows
        self._use(rows if self._may_end else _summing_to_one(rows))

    def first_run(self, initial_policy: Any, initial_values: Any) -> Run:
        return first_run(self, self.operator, initial_policy, initial_values)

    def split(self, run: Run) -> bool:
        if self._parts is not None:
            return False
        graph, states = self._graph, np.arange(self.mdp.n_states)
        parts = end_components(graph, graph.all_pairs())
        recurs = graph.having(parts.inside)
        self._parts, self._last = parts, None
        if not self._may_end and np.count_nonzero(recurs & (parts.representatives == states)) == 1:
            self.groups = Groups(counted=None if recurs.all() else recurs)
            return False
        others = np.flatnonzero(~recurs)
        self._inside = Rewrite(graph, parts.inside, others, others)
        self._use(_summing_to_one(self._inside.after.rows))
        self.groups = Groups(leaders=parts.representatives)
        run.policy, run._operator = self._inside.forward(run.policy), self.operator
        run.record = None  # Positions are no longer the user's.
        return True

    def inner_model(self) -> MDP:
        return of_rows(self.rows, self.mdp)

    def iterates(self, method: Any, run: Run) -> Iterator[Iterate]:
        if self._may_end or not getattr(method, "splits_late", False):
            self.split(run)
        yield from super().iterates(method, run)

    def discounted(self, gap: float, offsets: Any, run: Run) -> Iterator[Iterate]:
        rows = self.rows._replace(discount=1 - gap)
        if offsets.any():
            rewards = np.repeat(offsets, np.diff(rows.state_ptr))
            rewards += rows.rewards
            rows = rows._replace(rewards=frozen(rewards))
        return Auto().iterates(of_rows(rows, self.mdp), run)

    def unichain(self, policy: Ints) -> Ints:
        """Keep each group's best class, and lead the states that miss it there."""
        chain, graph = policy_chain(self.rows, policy), self._inner_graph
        long_run = LongRun(chain.matrix(), np.zeros(len(policy)))
        classes = long_run.classes
        leaders = np.zeros_like(policy) if self.groups.leaders is None else self.groups.leaders
        if classes.max() + 1 == len(np.unique(leaders)):
            return policy
        recurrent = np.flatnonzero(classes >= 0)
        gains = long_run.class_means(chain.rewards)[classes[recurrent]]
        winners = recurrent[best_of_each(leaders[recurrent], gains)]
        pairs = graph.firsts + policy
        leading = graph.may_reach(np.isin(classes, classes[winners]), graph.used_by(policy))
        graph.may_reach(leading, graph.all_pairs(), chosen=pairs)
        return pairs - graph.firsts

    def gains(self, middles: Any, radii: Any, policy: Ints) -> Gains:
        if self._inside is None:
            return (
                self._between_rewards() if self._may_end else super().gains(middles, radii, policy)
            )
        with suppress(OutOfTime), self.in_time():
            return self._best_of_groups(middles, radii, policy)
        # Every run ends up in some group, or ends.
        low, high = (middles - radii).min(initial=0.0), (middles + radii).max(initial=0.0)
        radius = (high / 2 - low / 2) * (1 + 8 * EPSILON)
        return Gains(np.full(len(policy), low / 2 + high / 2), radius, self._inside.back(policy))

    def _best_of_groups(self, middles: Any, radii: Any, policy: Ints) -> Gains:
        assert self._parts is not None
        assert self._inside is not None
        graph, inside, leaders = self._graph, *self._parts
        task = Task(
            graph=graph.with_rewards(middles[graph.owners] * inside),
            unknown=np.ones(graph.n_states, dtype=bool),
            values=np.zeros(graph.n_states),
            chosen=graph.first_pairs(),
            free=self._parts,
            may_stay=True,
            parts=self._components,
        )
        # Staying happens once, so an error in a group's gain carries over as it is.
        staying_error = float(radii[graph.having(inside)].max(initial=0.0))
        enough = max(staying_error, (self.limits.tolerance or 0.0) / 4)
        gains, errors, pairs, _ = enclose(task, lambda _, errors: errors.max() <= enough)
        stays = ((pairs >= 0) & (task.kinds[pairs] == QUITS))[leaders]
        whole_policy = np.where(stays, self._inside.back(policy), task.policy_from(pairs))
        return Gains(gains, (staying_error + errors.max()) * (1 + 4 * EPSILON), whole_policy)

    def greedy(self, values: Floats) -> Ints:
        return greedy_positions(self.mdp, values)

    @cached_property
    def _components(self) -> Components:
        """Every certificate needs them, and only the rewards change."""
        return self._graph.components(np.ones(self.mdp.n_states, dtype=bool))

    @cached_property
    def _inner_graph(self) -> Graph:
        return self._inside.after if self._inside else self._graph

    def _use(self, rows: Rows) -> None:
        self.rows, self.operator = rows, MaxOperator(rows)
        self.defect = _defect(rows)

    def _between_rewards(self) -> Gains:
        """All that is known of a model with endings before it is split."""
        n = self.mdp.n_states
        return Gains(np.zeros(n), magnitude(self.rows.rewards), np.zeros(n, np.int64))


def _defect(rows: Rows) -> float:
    return max(1 - rows.least_sum, rows.greatest_sum - 1) + EPSILON


def _summing_to_one(rows: Rows) -> Rows:
    """Without a discount, what a row lacks of 1 would add up over the steps that mixing takes."""
    rounding = (rows.widest + 2) * EPSILON
    if _defect(rows) <= 4 * rounding:
        return rows
    sums = rows.matrix() @ np.ones(rows.n_states)
    probs = frozen(rows.probs / sums.repeat(np.diff(rows.indptr)))
    return rows._replace(probs=probs, least_sum=1 - rounding, greatest_sum=1 + rounding)
