"""What the pattern of a model's nonzeros says about where its policies can lead."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs import scans, searches
from gpi_lab.graphs.components import Components, components_among, edge_pointers
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Indices, Ints, Mask, Rows, frozen
from gpi_lab.model.view import view
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread
from gpi_lab.runtime.work import tally

# Listing the predecessors and searching them costs about as much as this many scans of the model.
_MOST_SCANS = 7

Result = TypeVar("Result")


class Graph:
    """Rows with, for each pair, the probability that the episode ends.

    Args:
        rows: The model.
        ending: The probabilities of ending.
    """

    def __init__(self, rows: Rows, ending: Floats) -> None:
        self.rows, self.ending = rows, frozen(ending)
        self.n_states, self.n_pairs = rows.n_states, len(rows.rewards)

    @classmethod
    def of(cls, mdp: MDP) -> "Graph":
        return cls(view(mdp).rows, mdp.ending)

    @cached_property
    def ends(self) -> Mask:
        """The pairs that may end the episode."""
        return self.ending > 0

    @cached_property
    def firsts(self) -> Ints:
        """Each state's first pair."""
        return self.first_pairs()

    @cached_property
    def owners(self) -> Indices:
        """The state of each pair."""
        owners = np.empty(self.n_pairs, np.uint32)
        searches.find_owners(self.rows.state_ptr, owners)
        return owners

    @cached_property
    def loops(self) -> Mask:
        """The pairs that are sure to stay put."""
        loops = np.empty(self.n_pairs, bool)
        arguments = self.rows.arrays, self.ending, loops
        over_ranges(searches.find_loops, self.n_states, self.n_pairs, *arguments)
        return loops

    @cached_property
    def edge_ptr(self) -> Indices:
        """Where each state's entries start, over all of its pairs."""
        return edge_pointers(self.rows)

    @cached_property
    def back(self) -> tuple[Indices, Indices, Indices]:
        """For each state, a span in a list of the pairs that lead to it; and `owners`."""
        self.note_a_pass()
        into_ptr, into = np.zeros(self.n_states + 2, np.uint32), np.empty_like(self.rows.indices)
        self.search(searches.list_predecessors, self.rows.indptr, self.rows.indices, into_ptr, into)
        return into_ptr, into, self.owners

    def with_rewards(self, rewards: Floats) -> "Graph":
        """The same graph, earning something else."""
        twin = copy.copy(self)
        twin.rows = self.rows._replace(rewards=frozen(rewards))
        return twin

    def note_a_pass(self, share: float = 1.0) -> None:
        """Count a pass over this share of the model."""
        tally.nonzeros += int(share * len(self.rows.indices))

    def search(self, function: Callable[..., Result], *args: Any) -> Result:
        """Call a search, which on a large graph may be abandoned half way."""
        return on_thread(len(self.rows.indices) > MANY_ENTRIES, function, *args)

    def all_pairs(self) -> Mask:
        """A new mask of every pair."""
        return np.ones(self.n_pairs, dtype=bool)

    def first_pairs(self) -> Ints:
        """A new array of each state's first pair."""
        return self.rows.state_ptr[:-1].astype(np.int64)

    def count(self, pairs: Mask) -> Indices:
        """How many of the pairs each state owns."""
        counts = np.empty(self.n_states, np.uint32)
        searches.count_pairs(self.rows.state_ptr, pairs, counts)
        return counts

    def having(self, pairs: Mask) -> Mask:
        """The states that own one of the pairs."""
        return self.count(pairs) > 0 if pairs.any() else np.zeros(self.n_states, dtype=bool)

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

        For each of the latter, `chosen` gets a pair that may lead to one that was found before it.
        """
        chosen = np.empty(self.n_states, np.int64) if chosen is None else chosen
        found = targets.copy()
        if self._scanned(scans.spread, found, blocked, self.edge_ptr, usable, chosen):
            return found
        closed = found | blocked
        self._spread(found, usable, closed, chosen)
        return found | (closed & ~blocked) if blocked is not False else closed

    def cannot_avoid(self, targets: Mask, usable: Mask, blocked: Mask) -> Mask:
        """The targets, and the states whose usable pairs all may lead to such states.

        States that are `blocked` never count. In the others that are left, pairs that may lead
        there are dropped from `usable`.
        """
        found = targets.copy()
        if self._scanned(scans.force, found, blocked, usable):
            self.note_a_pass()
            scans.drop_risky_pairs(self.rows.arrays, found, blocked, usable)
            return found
        closed = found | blocked
        queue, tail = self._queue(found)
        remaining = self.count(usable)
        self.search(searches.force_back, self.back, usable, closed, queue, tail, remaining)
        return found | (closed & ~blocked)

    def components(self, among: Mask) -> Components:
        """The strongly connected components of some states, of which there is at least one."""
        self.note_a_pass()
        return components_among(self.edge_ptr, self.rows.indices, among)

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
        columns = into_ptr, into, self._columns.data
        self.search(searches.cheapest_routes, *columns, owners, usable, *sums, chosen, distances)
        return chosen - self.firsts, distances

    @cached_property
    def _columns(self) -> sp.csc_array:
        """Its entries are in the order of `back`."""
        return self.search(self.rows.matrix().tocsc)

    def _scanned(self, scan: Any, found: Mask, blocked: Any, *arguments: Any) -> bool:
        """Grow `found` by scans, while that is cheap. Say whether it is complete.

        Models are mostly numbered outwards from their start, so a few scans from the last state
        to the first do the work of a search, and read memory in order.
        """
        if "back" in vars(self):
            return False
        waiting = np.empty(self.n_states, np.uint32)
        count = scans.list_backwards(~(found | blocked), waiting)
        budget = _MOST_SCANS * self.n_states
        while budget > 0:
            before, count = count, scan(self.rows.arrays, waiting, count, found, *arguments)
            self.note_a_pass(before / self.n_states)
            if count in (0, before):
                return True
            budget -= before
        return False

    def _queue(self, states: Mask) -> tuple[Indices, int]:
        self.note_a_pass()
        first = np.flatnonzero(states)
        queue = np.empty(self.n_states, np.uint32)
        queue[: len(first)] = first
        return queue, len(first)

    def _spread(self, targets: Mask, usable: Mask, closed: Mask, chosen: Ints | None) -> Indices:
        queue, tail = self._queue(targets)
        chosen = np.empty(self.n_states, np.int64) if chosen is None else chosen
        tail = self.search(searches.spread_back, self.back, usable, closed, queue, tail, chosen)
        return queue[:tail]
