"""What the pattern of a model's nonzeros says about where its policies can lead."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs import searches
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Indices, Ints, Mask, Rows, frozen
from gpi_lab.model.view import view
from gpi_lab.runtime.threads import run_all
from gpi_lab.runtime.work import tally

# Below this many nonzeros, a second thread is not worth waking.
_WORTH_A_THREAD = 100_000


class Graph:
    """Rows with, for each pair, the probability that the episode ends.

    Args:
        rows: The model.
        ending: The probabilities of ending.
        tick: Told how many entries each search is about to read. It may raise, to stop the work.

    Attributes:
        owners: The state of each pair.
        loops: The pairs that are sure to stay put.
        ways_out: How many other pairs each state has.
    """

    def __init__(
        self, rows: Rows, ending: Floats, tick: Callable[[int], None] = lambda work: None
    ) -> None:
        self.rows, self.ending, self.tick = rows, frozen(ending), tick
        self.n_states, self.n_pairs = rows.n_states, len(rows.rewards)
        self.ends: Mask = ending > 0
        self.firsts: Ints = rows.state_ptr[:-1].astype(np.int64)
        self.owners: Indices = np.empty(self.n_pairs, np.uint32)
        self.loops: Mask = np.empty(self.n_pairs, bool)
        self.ways_out: Indices = np.empty(self.n_states, np.uint32)
        into_ptr, into = np.zeros(self.n_states + 2, np.uint32), np.empty_like(rows.indices)
        self.back = into_ptr, into, self.owners
        tasks = [
            lambda: searches.list_predecessors(rows.indptr, rows.indices, into_ptr, into),
            lambda: searches.find_owners(
                rows.arrays, self.ending, self.owners, self.loops, self.ways_out
            ),
        ]
        self.note_a_pass()
        if len(into) > _WORTH_A_THREAD:
            run_all(tasks)
        else:
            for task in tasks:
                task()

    @classmethod
    def of(cls, mdp: MDP, tick: Callable[[int], None] = lambda work: None) -> "Graph":
        return cls(view(mdp).rows, mdp.ending, tick)

    def with_rewards(self, rewards: Floats) -> "Graph":
        """The same graph, earning something else."""
        twin = copy.copy(self)
        twin.rows = self.rows._replace(rewards=frozen(rewards))
        return twin

    def note_a_pass(self) -> None:
        """Count a pass over the model, and give `tick` its say."""
        tally.nonzeros += len(self.rows.indices)
        self.tick(len(self.rows.indices) + self.n_states)

    def all_pairs(self) -> Mask:
        """A new mask of every pair."""
        return np.ones(self.n_pairs, dtype=bool)

    def count(self, pairs: Mask) -> Indices:
        """How many of the pairs each state owns."""
        counts = np.empty(self.n_states, np.uint32)
        searches.count_pairs(self.rows.state_ptr, pairs, counts)
        return counts

    def having(self, pairs: Mask) -> Mask:
        """The states that own one of the pairs."""
        states = np.zeros(self.n_states, dtype=bool)
        states[self.owners[np.flatnonzero(pairs)]] = True
        return states

    def choose_among(self, pairs: Mask, states: Mask, chosen: Ints) -> None:
        """Set `chosen` to the first of these pairs in each of these states that has one."""
        searches.first_pairs(self.rows.state_ptr, states, pairs, chosen)

    def used_by(self, policy: Ints) -> Mask:
        """The pairs of a policy."""
        used = np.zeros(self.n_pairs, dtype=bool)
        used[self.firsts + policy] = True
        return used

    def may_reach(
        self, targets: Mask, usable: Mask, *, blocked: Any = False, chosen: Ints | None = None
    ) -> Mask:
        """The targets, and the states from which usable pairs may lead there past none `blocked`.

        For each of the latter, `chosen` gets a pair that may lead one step nearer.
        """
        closed = targets | blocked
        self._spread(targets, usable, closed, chosen)
        return closed if blocked is False else targets | (closed & ~blocked)

    def cannot_avoid(self, targets: Mask, usable: Mask, remaining: Indices, blocked: Mask) -> Mask:
        """The targets, and the states whose `remaining` usable pairs all may lead to such states.

        States that are `blocked` never count. Pairs that may lead there are dropped from `usable`,
        and counted out of `remaining`.
        """
        closed = targets | blocked
        queue, tail = self._queue(targets)
        searches.force_back(self.back, usable, closed, queue, tail, remaining)
        return targets | (closed & ~blocked)

    def back_from(self, seeds: Mask, usable: Mask) -> Indices:
        """The states from which usable pairs may lead to a pair in `seeds`, nearest first."""
        targets = self.having(seeds)
        return self._spread(targets, usable, targets.copy(), None)

    def stuck(self, usable: Mask) -> Mask:
        """The states from which usable pairs never lead to the end."""
        return ~self.may_reach(self.having(usable & self.ends), usable)

    def made_to_end(self, policy: Ints, fallback: Ints) -> Ints:
        """The policy, with the actions of one that ends in the states where it never would."""
        return np.where(self.stuck(self.used_by(policy)), fallback, policy)

    def routes(self, usable: Mask, costs: Floats) -> tuple[Ints, Floats]:
        """A policy that heads for the end at low cost, and an estimate of that cost.

        The position is negative in a state from which usable pairs do not lead to the end.
        """
        self.note_a_pass()
        into_ptr, into, owners = self.back
        chosen, distances = np.full(self.n_states, -1), np.zeros(self.n_states)
        sums = costs.copy(), self.ending.copy()
        searches.cheapest_routes(
            into_ptr, into, self._columns.data, owners, usable, *sums, chosen, distances
        )
        return chosen - self.firsts, distances

    @cached_property
    def _columns(self) -> sp.csc_array:
        """Its entries are in the order of `back`."""
        return self.rows.matrix().tocsc()

    def _queue(self, states: Mask) -> tuple[Indices, int]:
        self.note_a_pass()
        first = np.flatnonzero(states)
        queue = np.empty(self.n_states, np.uint32)
        queue[: len(first)] = first
        return queue, len(first)

    def _spread(self, targets: Mask, usable: Mask, closed: Mask, chosen: Ints | None) -> Indices:
        queue, tail = self._queue(targets)
        chosen = np.empty(self.n_states, np.int64) if chosen is None else chosen
        return queue[: searches.spread_back(self.back, usable, closed, queue, tail, chosen)]
