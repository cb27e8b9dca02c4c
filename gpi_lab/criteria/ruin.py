"""A problem on a model with rewards of -inf, answered on the part of it that avoids them.

Which states cannot avoid them follows from the pattern of the nonzeros, so their value is exact. No
optimal policy leads there from elsewhere, so the bound for the safe part is the bound for all.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import Backup
from gpi_lab.criteria.relay import Relay
from gpi_lab.engine.problem import Problem, Stages
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.errors import ModelWarning
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy, read_values, selection
from gpi_lab.model.rows import Floats, Ints, Mask, Rows
from gpi_lab.model.ruin import SafePart, risky_pairs, ruin_refusal
from gpi_lab.model.view import all_terminal, view
from gpi_lab.runtime.alerts import warn

Pose = Callable[[MDP], Problem]


def beside_ruin(mdp: MDP, criterion: Any, pose: Pose) -> Problem:
    """The problem, if the criterion is the default or sets `_avoids_ruin`. Others are refused."""
    if not (criterion is None or getattr(criterion, "_avoids_ruin", False)):
        raise ruin_refusal(mdp, type(criterion).__name__)
    return BesideRuin(mdp, pose)


def _ruined_states(mdp: MDP) -> Mask:
    """The states from which every policy has some chance of a reward of -inf."""
    usable = view(mdp).rows.rewards > -np.inf
    ruined = ~np.logical_or.reduceat(usable, mdp.state_ptr[:-1])
    if not (mdp.discount and ruined.any()):
        return ruined
    graph = Graph.of(mdp)
    return graph.cannot_avoid(ruined, usable, np.zeros_like(ruined))


class BesideRuin(Relay):
    """Inner values and policies are those of the safe part, whose own problem does the work.

    This suits a criterion that adds up all rewards, and under which one player makes all choices.
    """

    allows_infinity = True

    def __init__(self, mdp: MDP, pose: Pose) -> None:
        self._pose = pose
        self._worst = -view(mdp).sign * np.inf
        self._part = SafePart(mdp, risky_pairs(mdp, _ruined_states(mdp)))
        super().__init__(mdp, pose(self._part.mdp))

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        if initial_policy is not None:
            fallback = np.zeros(self.mdp.n_states, np.int64)
            given = read_policy(self.mdp, initial_policy, fallback=fallback)
            initial_policy = self._part.own_policy(given)
        if initial_values is not None:
            values = read_values(self.mdp, initial_values, infinite=True)
            initial_values = np.where(np.isinf(values) | self._part.ruined, 0.0, values)
        return super().start(initial_policy, initial_values)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        if self._part.ruined.all():
            warn(
                f"Every policy risks an infinite reward, so all values are {self._worst}.",
                ModelWarning,
            )
        if record := run.record:
            lift = self._part.whole_positions
            run.record = lambda at, old, new, gains: record(at, lift(at, old), lift(at, new), gains)
        return super().iterates(method, run)

    def relative_error(self, bound: float, values: Floats) -> float:
        return self._inner.relative_error(bound, np.where(self._part.ruined, np.inf, values))

    def user_values(self, values: Floats) -> Floats:
        return np.where(self._part.ruined, self._worst, self._inner.user_values(values))

    def user_policy(self, policy: Any) -> Any:
        return self._part.whole_policy(self._inner.user_policy(policy))

    def solution(self, **fields: Any) -> Any:
        details = fields["details"]
        if "occupancy" in details:
            details["occupancy"] = self._part.per_pair(details["occupancy"])
        return super().solution(**fields)

    def evaluate(self, policy: Ints | Floats) -> Floats:
        used = np.zeros(self.mdp.n_pairs, bool)
        used[selection(self.mdp, policy).indices] = True
        graph = Graph.of(self.mdp)
        ruined = graph.having(used & (view(self.mdp).rows.rewards == -np.inf))
        if self.mdp.discount:
            ruined = graph.may_reach(ruined, used)
        part = SafePart(self.mdp, ~used | ruined[graph.owners])
        values = self._pose(part.mdp).evaluate(part.own_policy(policy))
        return np.where(ruined, self._worst, values)

    def greedy(self, values: Floats) -> Ints | Floats:
        part, values = self._one_step(values)
        return part.whole_policy(self._pose(part.mdp).greedy(values))

    def action_values(self, values: Floats) -> Floats:
        part, values = self._one_step(values)
        worth = part.per_pair(self._pose(part.mdp).action_values(values))
        return np.where(part.risky, self._worst, worth)

    def error_bound(self, values: Floats) -> float:
        """The values must be infinite just where the optimal ones are."""
        ruined = self._part.ruined
        rest = np.where(ruined, 0.0, values)
        if (values[ruined] != self._worst).any():
            return math.inf
        if not self._inner.allows_infinity and np.isinf(rest).any():
            return math.inf
        return self._inner.error_bound(rest)

    def stages(self, final_values: Any) -> Stages:
        inside, ruined = view(self.mdp), np.zeros(self.mdp.n_states, bool)
        if final_values is not None:
            final_values = read_values(self.mdp, final_values, infinite=True)
            ruined = final_values == self._worst
            final_values[ruined] = 0
        values = self._inner.stages(final_values).final_values
        values[ruined] = -np.inf
        ended = all_terminal(self.mdp)
        values[ended] = inside.rows.rewards[self.mdp.state_ptr[ended]]
        return Stages(_Steps(self.mdp, self._pose), values)

    def _one_step(self, values: Floats) -> tuple[SafePart, Floats]:
        """The pairs that are safe if the next state has these values, and the values for them."""
        ruined = values == self._worst
        part = SafePart(self.mdp, risky_pairs(self.mdp, ruined))
        return part, read_values(self.mdp, np.where(ruined, 0.0, values))


class _Steps:
    """The operator of a finite horizon, where what is safe depends on the steps left."""

    def __init__(self, mdp: MDP, pose: Pose) -> None:
        self._mdp, self._pose = mdp, pose
        self.n_states, self.discount = mdp.n_states, mdp.discount
        self._ruined: Mask | None = None

    def first_policy(self) -> Ints:
        return np.zeros(self.n_states, np.int64)

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        ruined = values == -np.inf
        if self._ruined is None or (ruined != self._ruined).any():
            self._ruined, self._part = ruined, SafePart(self._mdp, risky_pairs(self._mdp, ruined))
            self._operator = self._pose(self._part.mdp).stages(None).operator
        own = self._part.own_policy(policy)
        found = self._operator.backup(np.where(ruined, 0.0, values), own, out, keep_ties=keep_ties)
        (policy if chosen is None else chosen)[:] = self._part.whole_policy(own)
        out[self._part.ruined] = -np.inf
        return found

    def error_after(self, error: float, size: float, new_size: float) -> float:
        return self._operator.error_after(error, size, new_size)

    def system(self, policy: Ints) -> tuple[Rows, Ints]:
        return view(self._mdp).rows, policy
