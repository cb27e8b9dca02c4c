"""What the pattern of a model's nonzeros says about which policies end."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.graphs import searches
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Mask, Rows
from gpi_lab.model.view import view


class Graph:
    """Rows with, for each pair, the probability that the episode ends."""

    def __init__(self, rows: Rows, ending: Floats) -> None:
        self.rows, self.ending = rows, ending
        self.n_states = rows.n_states
        self.ends: Mask = ending > 0
        self.firsts: Ints = rows.state_ptr[:-1].astype(np.int64)
        self.owners = np.repeat(np.arange(self.n_states, dtype=np.int32), np.diff(rows.state_ptr))

    @classmethod
    def of(cls, mdp: MDP) -> "Graph":
        return cls(view(mdp).rows, mdp.ending)

    @cached_property
    def loops(self) -> Mask:
        """The pairs that are sure to stay put."""
        rows = self.rows
        loops = (np.diff(rows.indptr) == 1) & ~self.ends
        loops[loops] = rows.indices[rows.indptr[:-1][loops]] == self.owners[loops]
        return loops

    @cached_property
    def _columns(self) -> sp.csc_array:
        return self.rows.matrix().tocsc()

    @property
    def _into(self) -> tuple[Any, Any, Any]:
        return self._columns.indptr, self._columns.indices, self.owners

    def having(self, pairs: Mask) -> Mask:
        """The states that own one of the pairs."""
        return np.logical_or.reduceat(pairs, self.firsts)

    def used_by(self, policy: Ints) -> Mask:
        """The pairs of a policy."""
        used = np.zeros(len(self.owners), dtype=bool)
        used[self.firsts + policy] = True
        return used

    def back_from(self, seeds: Mask, usable: Mask) -> Ints:
        """The states from which usable pairs may lead to a pair in `seeds`, nearest first."""
        order = np.empty(self.n_states, dtype=np.int64)
        return order[: searches.search_back(*self._into, usable, self.owners[seeds], order)]

    def stuck(self, usable: Mask) -> Mask:
        """The states from which usable pairs never lead to the end."""
        stuck = np.ones(self.n_states, dtype=bool)
        stuck[self.back_from(usable & self.ends, usable)] = False
        return stuck

    def made_to_end(self, policy: Ints, fallback: Ints) -> Ints:
        """The policy, with the actions of one that ends in the states where it never would."""
        return np.where(self.stuck(self.used_by(policy)), fallback, policy)

    def safe_pairs(self) -> Mask:
        """The pairs after which some policy still ends with probability 1."""
        safe = np.ones(len(self.owners), dtype=bool)
        while (lost := safe & self.stuck(safe)[self.owners]).any():
            safe &= ~lost
            searches.drop_pairs_into_traps(*self._into, self.loops, safe)
        return safe

    def end_components(self, usable: Mask) -> tuple[Mask, Ints]:
        """The largest sets of states in which usable pairs can circulate for ever.

        Return the pairs that do so, and a number for each state that only its own set shares.
        """
        from scipy.sparse.csgraph import connected_components

        inside, n = usable & ~self.ends, self.n_states
        while (inside & ~self.loops).any():
            searches.drop_pairs_into_traps(*self._into, self.loops, inside)
            ptr, sources = np.empty(n + 1, np.int32), np.empty(len(self.rows.probs), np.int32)
            searches.predecessors(*self._into, inside, ptr, sources)
            links = sp.csr_array((np.ones(ptr[-1]), sources[: ptr[-1]], ptr), shape=(n, n))
            parts = connected_components(links, connection="strong")[1].astype(np.int64)
            if not searches.drop_crossing_pairs(*self._into, parts, inside):
                return inside, parts
        return inside, np.arange(n)

    def routes(self, usable: Mask, costs: Floats) -> tuple[Ints, Floats]:
        """A policy that heads for the end at low cost, and an estimate of that cost.

        The position is negative in a state from which usable pairs do not lead to the end.
        """
        into_ptr, into, owners = self._into
        chosen, distances = np.full(self.n_states, -1), np.zeros(self.n_states)
        sums = costs.copy(), self.ending.copy()
        searches.cheapest_routes(
            into_ptr, into, self._columns.data, owners, usable, *sums, chosen, distances
        )
        return chosen - self.firsts, distances
