"""An upper vector for models in which a good policy can wander almost for ever.

That happens on a plateau: states of nearly equal value, joined by steps that cost nothing. Letting
a policy jump about a plateau at will can only raise the values, and hardly does. It also cuts the
wandering short, so that the raised values can be verified.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import action_values
from gpi_lab.criteria.episodic.certificate import Enclosure
from gpi_lab.criteria.episodic.cycles import EarningCycle, merge_zero_cycles
from gpi_lab.criteria.episodic.policies import UNSOLVABLE, first_policy, greedy_policy, improvements
from gpi_lab.criteria.episodic.rewrites import Merge
from gpi_lab.graphs.graph import Graph
from gpi_lab.model.rows import Floats

_MOST_IMPROVEMENTS = 20


def upper_over_plateaus(
    graph: Graph, values: Floats, level: float, may_go_on: Callable[[], bool]
) -> Floats:
    """A vector above V*, perhaps infinite. Steps that change `values` by up to `level` are flat."""
    from scipy.sparse.csgraph import connected_components

    rows, n = graph.rows, graph.n_states
    pairs = np.repeat(np.arange(len(graph.owners)), np.diff(rows.indptr))
    sources, targets = graph.owners[pairs], rows.indices
    flat = (rows.rewards == 0) & ~graph.ends
    flat[pairs[np.abs(values[sources] - values[targets]) > level]] = False
    if not flat.any():
        return np.full(n, np.inf)
    links = sources[flat[pairs]], targets[flat[pairs]]
    parts = connected_components(sp.coo_array((np.ones(len(links[0])), links), (n, n)))[1]
    try:
        raised = Merge(graph, flat, parts, np.zeros(n)).after
        if merge := merge_zero_cycles(raised):
            raised = merge.after
        first, _ = first_policy(raised, greedy_policy(raised, action_values(raised.rows, values)))
        *_, (policy, values) = islice(improvements(raised, first), _MOST_IMPROVEMENTS)
    except (EarningCycle, *UNSOLVABLE):
        return np.full(n, np.inf)
    enclosure = Enclosure(raised, None)
    enclosure.tighten(values, policy, level, may_go_on)
    return enclosure.upper
