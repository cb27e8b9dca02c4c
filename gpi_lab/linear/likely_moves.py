"""An approximate Q for a chain with rare moves: the Q of its other moves alone.

Without its rare jumps, a chain often falls apart into cycles, bands or small blocks, which are
quick to solve. The jumps then mix so widely that a few corrections settle them.
"""

from typing import Any

import numpy as np

from gpi_lab.bellman.gather import mark_unsorted, renumbered
from gpi_lab.graphs.components import Components, components
from gpi_lab.linear.elimination import Elimination
from gpi_lab.linear.multigrid import Multigrid
from gpi_lab.linear.system import PolicySystem, System
from gpi_lab.model.rows import EPSILON, Floats, Rows, as_indices, frozen
from gpi_lab.runtime.jit import i64, kernel, u64
from gpi_lab.runtime.work import tally

# A move is rare if the likeliest of its row is this many times as likely.
_RARE = 12
# They are left out only if they are this share of all moves, yet hold at most this of the weight.
_MANY, _LIGHT = 0.15, 0.05
_SAMPLE = 200


@kernel(allocates=False)
def _keep_likely(
    system: Any, stride: int, indptr: Any, targets: Any, kept: Any
) -> tuple[int, float]:
    """Copy the likely moves of every `stride`-th row. Count and weigh the rare ones."""
    starts, ends, indices, weights = system
    indptr[0] = size = rare = 0
    weight = 0.0
    for count in range(len(indptr) - 1):
        entries, most = range(u64(starts[count * stride]), u64(ends[count * stride])), 0.0
        for k in entries:
            most = max(most, weights[k])
        for k in entries:
            if weights[k] * _RARE > most:
                targets[size], kept[size] = indices[k], weights[k]
                size += 1
            else:
                rare, weight = rare + (weights[k] > 0), weight + weights[k]
        indptr[count + 1] = size
        mark_unsorted(i64(indptr[count]), size, targets, kept)
    return rare, weight


def _likely_chain(system: System, stride: int = 1) -> tuple[Rows, int, float]:
    n, room = -(-system.size // stride), len(system.weights)
    indptr, targets, kept = np.empty(n + 1, np.uint32), np.empty(room, np.uint32), np.empty(room)
    rare, weight = _keep_likely(system[:4], stride, indptr, targets, kept)
    size, widest = int(indptr[-1]), int(np.diff(indptr).max())
    tally.nonzeros += size + rare
    pattern = as_indices(np.arange(n + 1)), as_indices(indptr), as_indices(targets[:size])
    probs, rewards = frozen(kept[:size]), frozen(np.ones(n))
    return Rows(*pattern, probs, rewards, 1.0, 0.0, 1.0, widest), rare, weight


def has_rare_moves(system: System) -> bool:
    """Whether a sample of the rows has many, of little weight."""
    chain, rare, weight = _likely_chain(system, 1 + system.size // _SAMPLE)
    return rare > _MANY * (rare + len(chain.probs)) and weight < _LIGHT * chain.n_states


class LikelyMoves:
    """Approximates (I - W)⁻¹ as `Multigrid` does."""

    def __init__(self, system: System) -> None:
        self.system = system
        chain = _likely_chain(system)[0]
        parts = components(chain)
        assert parts is not None
        # In this order each solve reads memory from front to back, and needs no new search.
        self._order = parts.order.astype(np.intp)
        self._chain, rank = renumbered(chain, parts.order)
        self._rank = rank.astype(np.intp)
        self._parts = Components(as_indices(np.arange(system.size)), parts.starts)
        self._eliminate = Elimination()
        self._levels: Multigrid | None = None
        self._of_ones = np.empty(system.size)
        system.multiply(np.ones(system.size), self._of_ones)

    def __call__(self, right: Floats, x: Floats, image: Floats) -> None:
        # No jump shrinks the error that all states share, so that is solved for by itself.
        leak = self._of_ones.sum()
        shared = right.sum() / leak if leak > EPSILON * len(right) else 0.0
        rest = (right - shared * self._of_ones).take(self._order)
        np.add(self._solved(rest).take(self._rank), shared, out=x)
        self.system.multiply(x, image)

    def _solved(self, right: Floats) -> Floats:
        if self._levels is None:
            exact = self._eliminate(self._chain._replace(rewards=frozen(right)), self._parts)
            if exact is not None:
                return exact
            equations = PolicySystem(self._chain)
            equations.update(np.zeros(len(right), np.int64))
            self._levels = Multigrid(equations.system)
        x = np.empty_like(right)
        self._levels.approximate(right, x)
        return x
