"""The share of time that a Markov chain spends in each state of its recurrent classes."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from gpi_lab.chains.aggregation import aggregated_weights
from gpi_lab.chains.reduction import in_order, reduced
from gpi_lab.chains.wide import Wide, shares_within
from gpi_lab.engine.status import ConvergenceWarning
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.runtime.alerts import warn

# Classes of up to so many states are factorised together, in whatever order they come.
_SMALL_CLASS = 200


def stationary_shares(jumps: sp.csr_array, classes: Ints) -> Floats:
    """Each state's stationary probability in its class, for a chain with no transient state.

    `jumps` holds probabilities or rates, and nothing on its diagonal.
    """
    if not len(classes):
        return np.zeros(0)
    batches = np.where(np.bincount(classes)[classes] <= _SMALL_CLASS, -1, classes)
    order = np.argsort(batches, kind="stable")
    cuts = [*np.unique(batches[order], return_index=True)[1], len(order)]
    grouped = jumps[order][:, order] if len(cuts) > 2 else jumps
    weights = np.empty(len(classes), complex)
    for first, stop in pairwise(cuts):
        block = grouped[first:stop, first:stop]
        states = order[first:stop]
        if batches[states[0]] < 0:
            room = int(np.square(np.bincount(classes[states])).sum())
            factors = in_order(block, np.zeros(len(states)), np.arange(len(states)), room)
            assert factors is not None
            weights[states] = factors.weights()
        else:
            weights[states] = class_weights(block)
    return shares_within(weights, classes)


def class_weights(jumps: sp.csr_array) -> Wide:
    """A multiple of the stationary distribution of a chain that is one class."""
    no_leaks = np.zeros(jumps.shape[0])
    if factors := reduced(jumps, no_leaks):
        return factors.weights()
    weights, settled = aggregated_weights(jumps)
    if settled:
        return weights
    if factors := reduced(jumps, no_leaks, at_any_cost=True):
        return factors.weights()
    warn(
        f"The long-run shares of a class of {len(weights):,} states did not settle, and it is too "
        "large to factorise, so they may be inaccurate. `occupancy` says where time is spent from "
        "a given start.",
        ConvergenceWarning,
    )
    return weights
