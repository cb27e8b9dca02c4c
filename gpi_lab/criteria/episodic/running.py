"""Run a method on the reduced model, and report in the terms of the user's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.episodic.policies import UNSOLVABLE, improvements
from gpi_lab.criteria.episodic.problem import Episodic
from gpi_lab.engine.options import method_name
from gpi_lab.engine.problem import Prepared
from gpi_lab.engine.protocol import Iterate, Method, Run, StopRun
from gpi_lab.engine.steps import record_advantages
from gpi_lab.linear.evaluation import policy_values, polished, solve_linear
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints

_METHODS = ("auto", "gpi", "pi", "vi", "lp")
_FALL = 1e-6
_LOST = (
    "Rounding led it to a policy that does not end, or takes too long to for float64. "
    "Ask for a larger tolerance, or use a discount below 1."
)


def prepared(
    mdp: MDP, method: Method, initial_policy: Any, initial_values: Any, deadline: float
) -> Prepared:
    """Reduce the model, for a method that is known to keep to policies that end."""
    name = method_name(method)
    if name not in _METHODS or not type(method).__module__.startswith("gpi_lab."):
        raise ValueError(
            f"The method {name!r} needs a discount below 1. "
            f"At discount 1, use one of {', '.join(_METHODS)}."
        )
    problem = Episodic(mdp, deadline)
    run = problem.first_point(initial_policy, initial_values)
    problem.reduction.warn_of_dead_states()
    return problem, run, lambda: problem.paced(_guarded(problem, method, run), run.tolerance)


def _guarded(problem: Episodic, method: Method, run: Run) -> Iterator[Iterate]:
    graph, reduction = problem.graph, problem.reduction
    # Copies, so that the last sound iterate survives whatever the method does next.
    held, switches, record = run.policy.copy(), list[Any](), run.record
    floor = np.full(graph.n_states, -np.inf)
    if record:
        run.record = lambda *switch: switches.append([np.array(x, ndmin=1) for x in switch])
    if is_auto := method_name(method) == "auto":  # It checks for itself that its policies end.
        steps = _auto(problem, run)
    else:
        steps = method.iterates(_reduced_model(problem), run)
    try:
        for iterate in steps:
            if iterate.policy is not None and not iterate.greedy:
                # These methods only ever improve, so a fall shows an evaluation gone wrong.
                sound = np.isfinite(iterate.values).all() and (iterate.values >= floor).all()
                if not sound or (not is_auto and graph.stuck(graph.used_by(iterate.policy)).any()):
                    raise StopRun("stalled", _LOST)
                if record and switches:
                    _report(problem, record, held, iterate.policy, switches)
                iterate.values = iterate.values.copy()
                floor = iterate.values - _FALL * magnitude(iterate.values)
                iterate.policy = held = iterate.policy.copy()
                if "occupancy" in run.details and reduction.rewrites:
                    run.details["occupancy"] = _occupancy(problem, held, run.details["occupancy"])
            yield iterate
        if np.isfinite(floor).all():
            # Values that were updated through a long-lasting policy keep its rounding errors.
            yield Iterate(
                polished(graph.rows, held, policy_values(graph.rows, held)), held, steps=0
            )
    except UNSOLVABLE as error:
        if isinstance(error, RuntimeError) and "singular" not in str(error).lower():
            raise
        raise StopRun("stalled", _LOST) from error


def _auto(problem: Episodic, run: Run) -> Iterator[Iterate]:
    run.details["strategies"] = ["policy iteration"]
    last = None
    for policy, values in improvements(problem.graph, run.policy, run.values):
        if last and run.record:
            record_advantages(problem.graph.rows, run, last[0], policy, last[1])
        switches = int(np.count_nonzero(policy != last[0])) if last else 0
        yield Iterate(values, policy, switches=switches, steps=int(last is not None))
        last = policy, values


def _reduced_model(problem: Episodic) -> MDP:
    if not problem.reduction.rewrites:
        return problem.mdp._maximising()
    graph, labels = problem.graph, problem.mdp._naming.given_states
    parts = graph.rows.matrix(), graph.rows.rewards, graph.rows.state_ptr
    return MDP(*parts, discount=1, ending=graph.ending, state_labels=labels)


def _report(
    problem: Episodic, record: Callable[..., None], before: Ints, after: Ints, switches: list[Any]
) -> None:
    """Pass on an iteration's switches. One for a collapsed component counts at its new way out."""
    states, old, new, gains = (np.concatenate(part) for part in zip(*switches, strict=True))
    switches.clear()
    reduction = problem.reduction
    if reduction.rewrites:
        pairs = problem.graph.firsts[states] + new
        for rewrite in reversed(reduction.rewrites):
            pairs = np.where(pairs >= 0, rewrite.source[np.maximum(pairs, 0)], -1)
        states, gains = reduction.original.owners[pairs[pairs >= 0]], gains[pairs >= 0]
        old, new = problem.user_policy(before)[states], problem.user_policy(after)[states]
    record(states, old, new, gains)


def _occupancy(problem: Episodic, policy: Ints, reduced: Floats) -> Floats:
    """The linear program's dual solution, over the user's pairs."""
    graph, reduction = problem.graph, problem.reduction
    weights = np.add.reduceat(reduced, graph.firsts) - graph.rows.matrix().T @ reduced
    pairs = reduction.original.firsts + problem.user_policy(policy)
    moving = sp.diags_array(1.0 * ~(reduction.dead | reduction.resting))
    inflow = (moving @ problem.mdp.transitions[pairs]).T.tocsr()
    occupancy = np.zeros(problem.mdp.n_pairs)
    occupancy[pairs] = solve_linear(inflow, 1.0, np.where(reduction.dead, 0.0, weights))
    return occupancy
