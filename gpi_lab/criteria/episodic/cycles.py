"""Cycles that a policy can follow for ever: collapse the free ones, refuse those that earn."""

from collections import deque

import numpy as np

from gpi_lab.bellman.advantages import advantages
from gpi_lab.bellman.backup import magnitude, row_error
from gpi_lab.criteria.shortest_path.policies import improvements
from gpi_lab.criteria.shortest_path.rewrites import Merge, Rewrite, quick_walk
from gpi_lab.graphs.end_components import EndComponents, end_components
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import policy_values
from gpi_lab.model.rows import EPSILON, Floats, Ints, Mask, frozen


class EarningCycle(Exception):
    """The state at this position is on a cycle that earns without limit."""

    def __init__(self, state: int) -> None:
        self.state = state


def free_cycles(graph: Graph, among: Mask) -> EndComponents:
    """The end components whose rewards are all zero."""
    rewards = graph.rows.rewards
    parts = end_components(graph, rewards >= 0, among)
    if (earning := parts.inside & (rewards > 0)).any():
        raise EarningCycle(int(graph.owners[np.argmax(earning)]))
    return parts


def may_cancel(graph: Graph, among: Mask) -> bool:
    """Whether a gain can be taken over and over, given that no cycle only gains."""
    rewards = graph.rows.rewards
    gains = (rewards > 0) & ~graph.ends
    if not (gains.any() and rewards.min() < 0):
        return False
    return bool((end_components(graph, graph.all_pairs(), among).inside & gains).any())


def merge_cancelling_cycles(graph: Graph) -> tuple[Merge, Floats] | None:
    """Collapse the end components whose gains and losses cancel, to within rounding.

    Also return, for each new pair, how far rounding may have moved its reward.
    """
    rewards = graph.rows.rewards
    gains = (rewards > 0) & ~graph.ends
    inside, parts = end_components(graph, graph.all_pairs())
    inside &= np.isin(parts, parts[graph.owners[inside & gains]])[graph.owners]
    if not inside.any():
        return None
    # No pair inside has an advantage over these heights, so a cycle cancels only if
    # all of its pairs tie.
    heights = _best_until_quitting(graph, inside)
    low, high = advantages(graph, rewards, heights)
    noise = _noise(graph, heights)
    slack = 4 * max((high - noise)[inside].max(), 0.0)
    inside, parts = end_components(graph, inside & (high >= -noise - slack))
    if not inside.any():
        return None

    merge = Merge(graph, EndComponents(inside, parts), heights)
    walk, policy = quick_walk(graph, inside, parts != np.arange(graph.n_states))
    # A height, relative to the representative's, is off by the advantages met on the way there.
    misses = frozen(walk.carried(np.maximum(high, -low), 0.0))
    drift = 2 * np.abs(policy_values(walk.after.rows._replace(rewards=misses), policy))
    drift += 2 * EPSILON * np.abs(heights - heights[parts])
    reward_error = merge.carried(drift[graph.owners], drift[merge.after.owners])
    return merge, reward_error + np.where(
        reward_error > 0, EPSILON * np.abs(merge.after.rows.rewards), 0.0
    )


def _noise(graph: Graph, values: Floats) -> Floats:
    """For each pair, an advantage that rounding in the model or the values can explain."""
    rows, sizes = graph.rows, np.abs(values)
    return row_error(rows, 4.0) * (
        np.abs(rows.rewards) + rows.matrix() @ sizes + sizes[graph.owners]
    )


def _best_until_quitting(graph: Graph, inside: Mask) -> Floats:
    """The most that pairs inside can earn, if one may quit at any time."""
    free = Rewrite(graph, inside, np.arange(graph.n_states)).after
    quit_at_once = np.zeros(graph.n_states, dtype=np.int64)
    steps = improvements(
        free, quit_at_once, on_endless=lambda *step: _refuse_if_earning(free, *step)
    )
    return deque(steps, maxlen=1)[0][1]


def _refuse_if_earning(graph: Graph, policy: Ints, values: Floats) -> None:
    """Raise if the policy, in which position 0 quits, has a closed class that earns on average."""
    closed, parts = end_components(graph, graph.used_by(policy))
    members = graph.having(closed)
    # A class's mean reward is its mean advantage, for any values. If the discounted sums of the
    # advantages are positive in all its states, so is that mean.
    surplus = advantages(graph, graph.rows.rewards, values)[0] - _noise(graph, values) / 4
    rows = graph.rows._replace(rewards=frozen(np.where(closed, surplus, 0.0)), discount=1 - 1e-10)
    sums = policy_values(rows, np.where(members, policy, 0))
    earning = members & ~np.isin(parts, parts[sums <= EPSILON * magnitude(sums)])
    if earning.any():
        rewards = graph.rows.rewards[graph.firsts + policy]
        raise EarningCycle(int(np.argmax(np.where(earning, rewards, -np.inf))))
