"""The states that reach a goal with probability 0 or 1, under the best policy or under the worst.

These follow from the pattern of the nonzeros alone, so they are exact. Goal states, and states to
avoid, stop the run.
"""

from typing import NamedTuple

from gpi_lab.graphs.graph import Graph
from gpi_lab.graphs.peeling import PLAIN_ROUNDS, peel
from gpi_lab.model.rows import Ints, Mask


class Certainties(NamedTuple):
    """Where the chance is 0 and where it is 1, with a pair for each state that attains it."""

    never: Mask
    surely: Mask
    chosen: Ints


class SureRoutes(NamedTuple):
    """Where some policy succeeds with probability 1.

    Attributes:
        states: The states where one does.
        safe: Among the pairs of those states, the ones that keep it possible.
        chosen: The pairs of such a policy.
        hopeless: The states where no policy has any chance.
    """

    states: Mask
    safe: Mask
    chosen: Ints
    hopeless: Mask


def sure_routes(graph: Graph, goal: Mask, avoid: Mask, *, ending_succeeds: bool) -> SureRoutes:
    """Drop the states that cannot succeed and the pairs that may lead there, until none is left."""
    chosen = graph.first_pairs()
    safe = ~graph.loops

    def hopeful(blocked: Mask) -> Mask:
        targets = goal
        if ending_succeeds:
            last_steps = safe & graph.ends
            finishers = graph.having(last_steps) & ~goal & ~blocked
            graph.choose_among(last_steps, finishers, chosen)
            targets = goal | finishers
        return graph.may_reach(targets, safe, blocked=blocked, chosen=chosen)

    hopeless = ~hopeful(avoid)
    lost, newly_lost = hopeless, hopeless
    may_fail = not ending_succeeds and bool(graph.ends.any())
    if may_fail:
        safe &= ~graph.ends
        newly_lost = hopeless | ~(graph.having(safe) | goal)
    rounds = 0
    while may_fail or newly_lost.any():
        rounds, before = rounds + 1, graph.count(safe) if rounds >= PLAIN_ROUNDS else None
        lost = lost | graph.cannot_avoid(newly_lost, safe, goal | lost)
        if before is not None:
            peel(graph, safe, graph.count(safe) != before, lost, goal)
        newly_lost = ~(hopeful(lost) | lost)
        may_fail = False
    return SureRoutes(~lost, safe, chosen, hopeless)


def under_the_best_policy(graph: Graph, goal: Mask, avoid: Mask) -> Certainties:
    """Where the greatest chance of the goal is 0, and where it is 1."""
    routes = sure_routes(graph, goal, avoid, ending_succeeds=False)
    return Certainties(routes.hopeless, routes.states, routes.chosen)


def under_the_worst_policy(graph: Graph, goal: Mask, avoid: Mask) -> Certainties:
    """Where the least chance of the goal is 0, and where it is 1.

    In all other states, the chosen pairs may miss the goal.
    """
    chosen, evasive = graph.first_pairs(), graph.all_pairs()
    never = ~graph.cannot_avoid(goal, evasive, avoid)
    graph.choose_among(evasive, never, chosen)
    may_end = graph.having(graph.ends) & ~goal & ~never
    graph.choose_among(graph.ends, may_end, chosen)
    misses = never | may_end
    if misses.any():
        misses = graph.may_reach(misses, graph.all_pairs(), blocked=goal, chosen=chosen)
    return Certainties(never, ~misses, chosen)
