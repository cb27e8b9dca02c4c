"""A pass over all pairs that writes nothing, for a policy that is mostly right already.

It takes the best action near the held one, and counts the others that are as good, inside the loop
over a state's rewards. Only a state that has such a rival is searched.
"""

from functools import partial

import numpy as np

from gpi_lab.grids.guessing import Found, searcher
from gpi_lab.grids.tables import Expectations, Tables
from gpi_lab.model.rows import Ints
from gpi_lab.runtime.threads import run_all

_PAIRS_IN_TASK = 1 << 24
# One state in so many is screened first, to see whether the policy is good enough for it to pay.
_PROBED = 16
# The best action has often moved a little since the policy was chosen.
_NEARBY = 4


def screen(tables: Tables, expectations: Expectations, policy: Ints) -> Found:
    """The best action of each state, among all."""
    found, step = Found.room(len(policy)), _PAIRS_IN_TASK // tables.structure.n_actions + 1
    task = partial(_screen_states, tables, expectations, policy, found)
    run_all([partial(task, *part) for part in tables.parts(step)])
    return found


def _screen_states(
    tables: Tables, expectations: Expectations, policy: Ints, found: Found, number: int, span: range
) -> None:
    slab, n_actions = tables.slab(number), tables.structure.n_actions
    ahead = expectations.within(slab)
    search = searcher(tables, slab, ahead, policy, found)
    ranks = np.arange(span.start, span.stop)
    states = tables.structure.order[ranks]
    zeros, counts = np.zeros_like(ranks), np.full(len(ranks), n_actions)
    is_open = np.ones(len(ranks), bool)

    if not slab.terms.any():
        firsts = np.maximum(policy[states] - _NEARBY, 0)
        search(ranks, firsts, np.minimum(policy[states] + _NEARBY + 1, n_actions) - firsts)
        sums, starts = ahead(tables.piece(slab, ranks, zeros, np.ones_like(ranks)))
        is_probed = ranks % _PROBED == ranks[0] % _PROBED
        for some in is_probed, ~is_probed:
            own, rivals = states[some], np.ones(np.count_nonzero(some), np.int64)
            held = found.actions[own], found.values[own]
            tables.count_rivals(own, zeros[some], counts[some], sums, starts[some], *held, rivals)
            is_open[some] = rivals > 0
            if 2 * np.count_nonzero(is_open[some]) > len(rivals):
                break
    if is_open.any():
        search(ranks[is_open], zeros[is_open], counts[is_open])
