"""Find policies that end, and improve them without ever losing that."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from gpi_lab.bellman.backup import action_values, backup, best_positions, magnitude
from gpi_lab.bellman.gather import policy_chain
from gpi_lab.bellman.sweeps import gauss_seidel_sweep
from gpi_lab.engine.steps import SeenPolicies
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import Evaluator, policy_values
from gpi_lab.model.rows import Floats, Indices, Ints, Mask, as_indices, frozen
from gpi_lab.runtime.work import tally

# Beyond this many steps to the end, float64 can hardly tell I - P from a singular matrix.
LONGEST_EPISODE = 1e12
# What evaluating a policy raises if it ends too rarely for that.
UNSOLVABLE = np.linalg.LinAlgError, RuntimeError, ArithmeticError
_SURELY_SHORT = 1e8
_LOOK_AHEAD_SWEEPS = 16
_DEAR_IN_PASSES = 3 * _LOOK_AHEAD_SWEEPS
_PLAIN_STEPS = 8


def first_policy(graph: Graph, wanted: Ints | None = None) -> tuple[Ints, Mask]:
    """A policy that ends, for a model that has one: `wanted` where that will do, else a cheap one.

    Also return the states from which even this policy takes too long for float64.
    """
    rows = graph.rows
    losses = np.maximum(-rows.rewards, 0.0)
    # A small charge for each step prefers the quicker of two free routes.
    costs = losses / (losses.max() or 1.0)
    costs += costs.mean() / 1024 or 1.0
    policy, distances = graph.routes(np.ones(len(costs), dtype=bool), costs)
    if wanted is not None:
        policy = graph.made_to_end(wanted, policy)
    chain = policy_chain(rows._replace(rewards=frozen(np.zeros(len(costs)))), policy)
    if np.isfinite(distances).all():
        # If each step is expected to cut the distance by d, at most distance / d steps remain.
        drift = (distances - action_values(chain, distances)).min()
        if drift * _SURELY_SHORT > distances.max():
            return policy, np.zeros(graph.n_states, dtype=bool)
    return _hastened(graph, policy)


def _hastened(graph: Graph, policy: Ints) -> tuple[Ints, Mask]:
    """Policy iteration on the number of steps, until that is moderate.

    A route that the search liked can take exponentially long. A slight discount keeps each system
    regular meanwhile.
    """
    discount = (1 - 1 / (16 * LONGEST_EPISODE)) / max(graph.rows.greatest_sum, 1.0)
    clock = graph.rows._replace(rewards=frozen(np.full(len(graph.owners), -1.0)), discount=discount)
    seen = SeenPolicies()
    while True:
        values, quicker = policy_values(clock, policy), np.empty_like(policy)
        if magnitude(values) <= _SURELY_SHORT:
            break
        backup(clock, values, policy, np.empty_like(values), chosen=quicker)
        quicker = graph.made_to_end(quicker, policy)
        if (quicker == policy).all() or not seen.is_new(quicker):
            break
        policy = quicker
    return policy, ~(np.abs(values) <= LONGEST_EPISODE)


def greedy_policy(graph: Graph, scores: Floats) -> Ints:
    """The best-scoring actions or, where those never end, the ones that give up least and do."""
    scores = np.nan_to_num(scores, nan=-1e305, posinf=1e305, neginf=-1e305)
    policy = best_positions(graph.rows, scores)
    used = graph.used_by(policy)
    stuck = graph.stuck(used)
    if not stuck.any():
        return policy
    regrets = scores[used][graph.owners] - scores
    regrets += 1e-14 * np.abs(scores[used]).max() or 1e-300
    routed, _ = graph.routes(used | stuck[graph.owners], regrets)
    return np.where(stuck, routed, policy)


def improvements(
    graph: Graph,
    policy: Ints,
    *,
    on_endless: Callable[[Ints, Floats], None] | None = None,
) -> Iterator[tuple[Ints, Floats]]:
    """Yield ever better policies that end, from this one on, each with its values.

    This is policy iteration that looks ahead once evaluations prove dear or many: a few in-place
    sweeps, back from the end, carry news much further than one backup. A step that would never
    end is shown to `on_endless`, with the values that suggested it, and then mended.
    """
    rows, seen, evaluate = graph.rows, SeenPolicies(), Evaluator(graph.rows)
    seen.is_new(policy)
    guess, looks_ahead = None, False
    for step in count():
        before = tally.nonzeros
        values = evaluate(policy, guess)
        dear = tally.nonzeros - before > _DEAR_IN_PASSES * len(rows.probs)
        looks_ahead |= dear or step >= _PLAIN_STEPS
        yield policy, values
        guess, plain = np.empty_like(values), np.empty_like(policy)
        if not backup(rows, values, policy, guess, chosen=plain).switches:
            return
        candidates = [(plain, values)]
        if looks_ahead:
            ahead, bold, order = guess.copy(), plain.copy(), _sweep_order(graph, plain)
            for _ in range(_LOOK_AHEAD_SWEEPS):
                gauss_seidel_sweep(rows, order, ahead)
            backup(rows, ahead, bold, guess)
            candidates.insert(0, (bold, ahead))
        for candidate, basis in candidates:
            stuck = graph.stuck(graph.used_by(candidate))
            if on_endless and stuck.any():
                on_endless(candidate, basis)
            candidate[stuck] = policy[stuck]
            if seen.is_new(candidate):
                policy = candidate
                break
        else:
            return


def _sweep_order(graph: Graph, policy: Ints) -> Indices:
    """Back from the end under the new policy, then the states that it leaves out."""
    used = graph.used_by(policy)
    order = graph.back_from(used & graph.ends, used)
    left_out = np.ones(graph.n_states, dtype=bool)
    left_out[order] = False
    return as_indices(np.concatenate([order, np.flatnonzero(left_out)]))
