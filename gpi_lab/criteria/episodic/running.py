"""Run a method on the reduced model, and report in the terms of the user's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.episodic.policies import UNSOLVABLE, improvements
from gpi_lab.criteria.episodic.reduction import Reduction
from gpi_lab.engine.methods import checked_iterates, trusted
from gpi_lab.engine.protocol import Iterate, Method, Run, StopRun
from gpi_lab.engine.steps import record_advantages
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import policy_values, polished, solve_linear
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import View, assembled, maximising, view

_FALL = 1e-6
_LOST = (
    "Rounding led it to a policy that does not end, or takes too long to for float64. "
    "Ask for a larger tolerance, or use a discount below 1."
)


class LookAheadPI:
    """`auto` at discount 1: policy iteration that looks ahead once evaluations prove dear."""

    name = "auto"

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        run.details["strategies"] = ["policy iteration"]
        graph, last = Graph.of(mdp), None
        for policy, values in improvements(graph, run.policy, run.values):
            if last and run.record:
                record_advantages(graph.rows, run, last[0], policy, last[1])
            switches = int(np.count_nonzero(policy != last[0])) if last else 0
            yield Iterate(values, policy, switches=switches, steps=int(last is not None))
            last = policy, values


def guarded_iterates(reduction: Reduction, method: Method, run: Run) -> Iterator[Iterate]:
    """A method's iterates on the reduced model, for as long as its policies end."""
    graph = reduction.graph
    # Copies, so that the last sound iterate survives whatever the method does next.
    last_policy, switches, record = run.policy.copy(), list[Any](), run.record
    floor = np.full(graph.n_states, -np.inf)
    if record:
        run.record = lambda *switch: switches.append([np.array(x, ndmin=1) for x in switch])
    try:
        for iterate in checked_iterates(method, _reduced_model(reduction), run):
            if iterate.policy is not None and not iterate.greedy:
                # These methods only ever improve, so a fall shows an evaluation gone wrong.
                sound = np.isfinite(iterate.values).all() and (iterate.values >= floor).all()
                if not sound or graph.stuck(graph.used_by(iterate.policy)).any():
                    raise StopRun("stalled", _LOST)
                if record and switches:
                    _report(reduction, record, last_policy, iterate.policy, switches)
                iterate.values = iterate.values.copy()
                floor = iterate.values - _FALL * magnitude(iterate.values)
                iterate.policy = last_policy = iterate.policy.copy()
                if "occupancy" in run.details and reduction.rewrites:
                    run.details["occupancy"] = _occupancy(
                        reduction, last_policy, run.details["occupancy"]
                    )
            yield iterate
        if np.isfinite(floor).all():
            # Values that were updated through a long-lasting policy keep its rounding errors.
            yield Iterate(
                polished(graph.rows, last_policy, policy_values(graph.rows, last_policy)),
                last_policy,
                steps=0,
            )
    except UNSOLVABLE as error:
        if isinstance(error, RuntimeError) and "singular" not in str(error).lower():
            raise
        raise StopRun("stalled", _LOST) from error


def _reduced_model(reduction: Reduction) -> MDP:
    if not reduction.rewrites:
        return maximising(reduction.mdp)
    rows, labels = reduction.graph.rows, view(reduction.mdp).naming.given_states
    naming = Naming(rows.state_ptr.astype(np.int64), labels, None)
    return assembled(View(rows, 1.0, naming, np.empty(0, np.int64)), ending=reduction.graph.ending)


def _report(
    reduction: Reduction,
    record: Callable[..., None],
    before: Ints,
    after: Ints,
    switches: list[Any],
) -> None:
    """Pass on an iteration's switches. One for a collapsed component counts at its new way out."""
    states, old, new, gains = (np.concatenate(part) for part in zip(*switches, strict=True))
    switches.clear()
    if reduction.rewrites:
        pairs = reduction.graph.firsts[states] + new
        for rewrite in reversed(reduction.rewrites):
            pairs = np.where(pairs >= 0, rewrite.source[np.maximum(pairs, 0)], -1)
        states, gains = reduction.original.owners[pairs[pairs >= 0]], gains[pairs >= 0]
        old, new = reduction.user_policy(before)[states], reduction.user_policy(after)[states]
    record(states, old, new, gains)


def _occupancy(reduction: Reduction, policy: Ints, reduced: Floats) -> Floats:
    """The linear program's dual solution, over the user's pairs."""
    graph = reduction.graph
    weights = np.add.reduceat(reduced, graph.firsts) - graph.rows.matrix().T @ reduced
    pairs = reduction.original.firsts + reduction.user_policy(policy)
    moving = sp.diags_array(1.0 * ~(reduction.dead | reduction.resting))
    inflow = (moving @ reduction.mdp.transitions[pairs]).T.tocsr()
    occupancy = np.zeros(reduction.mdp.n_pairs)
    occupancy[pairs] = solve_linear(inflow, 1.0, np.where(reduction.dead, 0.0, weights))
    return occupancy
