"""Questions about a given policy or given values."""

from typing import Any

import numpy as np

from gpi_lab.bellman import backup
from gpi_lab.criteria.discounted import Discounted
from gpi_lab.engine.protocol import Iterate
from gpi_lab.linear.evaluation import chain_values, policy_values
from gpi_lab.model.arguments import checked_model
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_policy, read_values, selection
from gpi_lab.model.rows import Floats, Ints, Rows


def evaluate(mdp: MDP, policy: Any) -> Floats:
    """The value of each state under a policy, to the precision of float64.

    At discount 1, a state from which the policy may never end gets the worst infinite value.

    Args:
        mdp: The model.
        policy: A position for each state; a probability for each pair; a mapping or a function
            from state labels to an action's label, or to a mapping from those to probabilities; or
            a `Solution`, perhaps of a slightly different model, which is matched by label.
    """
    rows, policy = checked_model(mdp)._rows, read_policy(mdp, policy)
    if mdp.discount == 1:
        return _episodic().evaluate(mdp, policy)
    if policy.dtype.kind == "f":
        weights = selection(mdp, policy)
        moves = weights @ rows.matrix()
        values = chain_values(Rows.of_chain(moves, weights @ rows.rewards, mdp.discount))
    else:
        values = policy_values(rows, policy)
    return Discounted(mdp).user_values(values)


def action_values(mdp: MDP, values: Any) -> Floats:
    """For each pair, its reward plus the discounted expectation of `values`."""
    values = read_values(checked_model(mdp), values, infinite=mdp.discount == 1)
    return backup.action_values(mdp._rows._replace(rewards=mdp.rewards), values)


def greedy(mdp: MDP, values: Any) -> Ints:
    """The position of the best action in each state for `values`; the first, if several tie.

    At discount 1, where the best actions would never end, it takes those that give up least and do.
    """
    scores = action_values(mdp, values) * mdp._sign
    if mdp.discount == 1:
        return _episodic().greedy(mdp, scores)
    return backup.best_positions(mdp._rows, scores)


def error_bound(mdp: MDP, values: Any) -> float:
    """A proven bound on the distance from `values`, wherever they came from, to the optimum."""
    values = read_values(checked_model(mdp), values, infinite=mdp.discount == 1)
    if mdp.discount == 1:
        return _episodic().error_bound(mdp, values)
    # The certificate takes terminal states to be worth 0, so what they hold instead is all error.
    at_terminals = np.abs(values[mdp._terminal_states]).max(initial=0.0)
    certificate = Discounted(mdp).certify(Iterate(mdp._sign * values), 0.0)
    return float(max(certificate.error_bound, at_terminals))


def random_policy(mdp: MDP, seed: Any = None) -> Ints:
    """A position for each state, drawn uniformly: the paper's first policy."""
    return np.random.default_rng(seed).integers(np.diff(checked_model(mdp).state_ptr))


def _episodic() -> Any:
    from gpi_lab.criteria.episodic import queries

    return queries
