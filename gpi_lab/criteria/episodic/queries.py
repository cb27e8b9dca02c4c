"""`evaluate`, `greedy` and `error_bound` at discount 1."""

import math

import numpy as np

from gpi_lab.criteria.episodic.policies import greedy_policy
from gpi_lab.criteria.episodic.problem import Episodic
from gpi_lab.criteria.episodic.reduction import Reduction, resting_states
from gpi_lab.engine.protocol import Iterate
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import selection
from gpi_lab.model.rows import Floats, Ints, Rows


def evaluate(mdp: MDP, policy: Ints | Floats) -> Floats:
    """A policy's totals, and the worst infinity wherever it may never end."""
    weights, rows = selection(mdp, policy), mdp._rows
    chain = Rows.of_chain(weights @ rows.matrix(), weights @ rows.rewards, 1.0)
    reduction = Reduction(mdp, Graph(chain, weights @ mdp.ending))
    values = policy_values(reduction.graph.rows, reduction.first_policy())
    values[reduction.resting] = values[mdp._terminal_states] = 0
    reduction.warn_of_dead_states()
    return reduction.user_values(values)


def greedy(mdp: MDP, scores: Floats) -> Ints:
    """The policy with the best scores per pair, among those that end wherever one can."""
    graph = Graph.of(mdp)
    graph = Graph(graph.rows, np.where(resting_states(graph)[graph.owners], 1.0, graph.ending))
    return greedy_policy(graph, scores, graph.safe_pairs())


def error_bound(mdp: MDP, values: Floats) -> float:
    """A bound on the error of values, which must be infinite just where the optimal ones are."""
    problem = Episodic(mdp)
    dead, signed = problem.reduction.dead, mdp._sign * values
    if (signed[dead] != -np.inf).any() or np.isinf(signed[~dead]).any():
        return math.inf
    inner = problem.inner_values(values)
    bound = problem.certify(Iterate(inner), 0.0, patient=True).error_bound
    return float(max(bound, np.abs(signed - inner)[~dead].max(initial=0.0)))
