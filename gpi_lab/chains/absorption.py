"""What a chain earns until it is absorbed, however long that takes.

A residual says nothing once absorption takes 1e16 steps. So where factorising costs too much, each
place that holds the chain for long gets an anchor. An anchor's total comes from a stationary
distribution, and the other states reach an anchor soon enough for the usual solvers.
"""

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.reduction import reduced
from gpi_lab.chains.stationary import class_weights
from gpi_lab.chains.wide import Wide, log_ratios, ratio_of_sums
from gpi_lab.engine.status import ConvergenceWarning
from gpi_lab.graphs.classes import reachable
from gpi_lab.linear.evaluation import solve_linear
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.alerts import warn

# The usual solvers lose as many digits as the expected number of jumps has.
_MOST_JUMPS = 1e6
# A discount that keeps their systems regular, and that is barely felt within so many jumps.
_PROBE = 1 - 0.1 / _MOST_JUMPS
# With more anchors than the first number, factorise if memory allows. At the second, give up.
_FEW_ANCHORS, _MOST_ANCHORS = 4, 32


def totals_until_absorbed(jumps: sp.csr_array, leaks: Floats, rewards: Floats) -> Floats:
    """Solve x = rewards + Px, where P is `jumps` with loops that make up the rest.

    `leaks` is each state's chance of absorption, which must be certain in the end.
    """
    if factors := reduced(jumps, leaks):
        return factors.totals(rewards)
    leaving = jumps.sum(axis=1) + leaks
    jumps = jumps.copy()
    jumps.data /= leaving.repeat(np.diff(jumps.indptr))
    leaks, rewards = leaks / leaving, rewards / leaving
    totals, free = np.zeros(len(leaks)), np.ones(len(leaks), bool)
    for count in range(_MOST_ANCHORS + 1):
        inner, discount = jumps[free][:, free], _PROBE
        lasting = solve_linear(inner, discount, np.ones(inner.shape[0]))
        if lasting.max() <= _MOST_JUMPS:
            discount = 1.0
            break
        if count == _FEW_ANCHORS and (factors := reduced(jumps, leaks, at_any_cost=True)):
            return factors.totals(rewards)
        if count < _MOST_ANCHORS:
            exits = leaks + jumps @ (~free).astype(float)
            anchor = _most_visited(inner, exits[free], int(lasting.argmax()))
            anchor = int(np.flatnonzero(free)[anchor])
            states, visits = _visits(jumps, leaks, anchor)
            totals[anchor] = ratio_of_sums(visits, rewards[states], leaks[states])
            free[anchor] = False
    else:
        warn(
            f"Among {len(free):,} states, too many to factorise, over {_MOST_ANCHORS} places each "
            "hold the chain for a million steps. Its long-run totals may be inaccurate.",
            ConvergenceWarning,
        )
    totals[free] = solve_linear(inner, discount, (rewards + jumps @ totals)[free])
    return totals


def _most_visited(jumps: sp.csr_array, leaks: Floats, start: int) -> int:
    states, visits = _visits(jumps, leaks, start)
    return int(states[log_ratios(visits, visits[:1]).argmax()])


def _visits(jumps: sp.csr_array, leaks: Floats, start: int) -> tuple[Ints, Wide]:
    """The states that `start` leads to, and a multiple of the expected visits to each."""
    states = np.flatnonzero(reachable(jumps, np.arange(len(leaks)) == start))
    leaking = np.flatnonzero((leaks[states] > 0) & (states != start))
    places = leaking, np.full(len(leaking), np.searchsorted(states, start))
    restarts = sp.csr_array((leaks[states[leaking]], places), shape=(len(states),) * 2)
    return states, class_weights(jumps[states][:, states] + restarts)
