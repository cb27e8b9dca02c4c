"""Each pair's advantage r + PV - V, with a proven bound on its rounding error."""

from typing import Any

import numpy as np

from gpi_lab.graphs.graph import Graph
from gpi_lab.model.rows import EPSILON, TINY, Floats, frozen
from gpi_lab.runtime.error_free import fma, two_sum
from gpi_lab.runtime.jit import kernel
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally


@kernel(allocates=False)
def _enclose(
    start: int,
    stop: int,
    indptr: Any,
    indices: Any,
    probs: Any,
    owners: Any,
    rewards: Any,
    values: Any,
    low: Any,
    high: Any,
) -> None:
    for pair in range(start, stop):
        own = values[owners[pair]]
        total, lost = two_sum(rewards[pair], -own)
        size, terms = abs(rewards[pair]) + abs(own), 4
        for k in range(indptr[pair], indptr[pair + 1]):
            value = values[indices[k]]
            product = probs[k] * value
            total, error = two_sum(total, product)
            lost += error + fma(probs[k], value, -product)
            size += abs(product) + (TINY if value else 0.0)
            terms += 1
        total += lost
        # The error of a compensated dot product (Ogita, Rump and Oishi), and underflow.
        rounding = 2 * EPSILON * abs(total) + 4 * (terms * EPSILON) ** 2 * size
        rounding += terms * TINY if size else 0.0
        low[pair], high[pair] = total - rounding, total + rounding


def advantages(graph: Graph, rewards: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each pair, two numbers that enclose its exact advantage under these rewards."""
    rows = graph.rows
    low, high = np.empty(len(rewards)), np.empty(len(rewards))
    arrays = rows.indptr, rows.indices, rows.probs, graph.owners, frozen(rewards), frozen(values)
    over_ranges(_enclose, len(rewards), 4 * len(rows.probs), *arrays, low, high)
    tally.nonzeros += len(rows.probs)
    return low, high
