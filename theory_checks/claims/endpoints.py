"""GPI always reaches the end of a segment, on the boundary. Policy iteration need not."""

from theory_checks.claims import toolkit as t
from theory_checks.models.examples import bow_tie, greedy_trap
from theory_checks.models.runs import best_advantage, run_pi
from theory_checks.numerical import traces


def holds(mdp, policy, state, action):
    """After a switch to any action that gives s its largest value, the largest advantage is 0."""

    def switched(choice):
        return mdp.evaluate(t.switch(policy, state, choice))

    after = switched(action)
    t.assume(all(switched(other)[state] <= after[state] for other in mdp.actions(state)))
    advantages = mdp.advantages(after, state)
    yield switched(advantages.argmax())[state] <= after[state]
    yield advantages.max() >= 0
    yield advantages.max() <= 0


def twin(mdp, policy, state):
    """The same after switching to the action of largest advantage."""
    switched = t.switch(policy, state, best_advantage(mdp, policy, state))
    return mdp.advantages(mdp.evaluate(switched), state).max() == 0


ENDPOINT = t.Claim(
    id="gpi-reaches-endpoint",
    statement="After a switch to an action that gives s its largest value, as GPI makes, the "
    "largest advantage there is 0.",
    source="The motivation for Algorithm 1. By theorem-1 and theorem-2, such values are at the "
    "upper end of their segment, and on the boundary of the polytope.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "gpi-reaches-endpoint"),
        t.Instances(holds, twin),
        t.OnSolvers(traces.visits_reach_the_endpoint),
    ),
)


def greedy_falls_short(mdp):
    """The greedy action at state 0 leaves a positive advantage there."""
    return not twin(mdp, (0, 0), 0)


GREEDY = t.Claim(
    id="pi-may-miss-endpoint",
    statement="Policy iteration's greedy action may stop short of the end of the segment.",
    source="The motivation for Algorithm 1.",
    recorded=t.CHECKED,
    evidence=(t.Instance(greedy_falls_short, greedy_trap(), "Greedy reaches 3, and GPI 4."),),
)


def a_value_falls(mdp):
    """The second switch of the first iteration lowers a value."""
    first, second = run_pi(mdp, (0, 0)).steps[:2]
    return (second.values < first.values).any()


FALLING = t.Claim(
    id="pi-may-lower-values",
    statement="Policy iteration's switches, applied one at a time, may lower a value.",
    source="The motivation for Algorithm 1.",
    recorded=t.CHECKED,
    evidence=(
        t.Instance(
            a_value_falls,
            t.ExactMDP([[(0, 0), (2, 0)], [(1, 0), (1, 1)]], discount=t.HALF),
            "The values go from (0, 1) to (4, 3) to (4, 2).",
        ),
    ),
)


def only_ends_on_boundary(mdp, mixed_policy, state):
    """A point strictly inside the segment of state s is not on the boundary."""
    point = mdp.evaluate(mixed_policy)
    advantages = mdp.advantages(point, state)
    t.assume(advantages.min() < 0 < advantages.max())
    return not t.on_boundary(mdp, point)


ONLY_ENDS = t.Claim(
    id="only-ends-on-boundary",
    statement="Only the two ends of a segment lie on the boundary of the polytope.",
    source="The conclusions.",
    recorded=t.REFUTED,
    correction="gpi-reaches-endpoint",
    evidence=(
        t.Instance(
            only_ends_on_boundary,
            bow_tie(),
            "The whole segment from (0, 2) to (1, 2) is an edge of the polytope.",
            {"mixed_policy": ((t.HALF, t.HALF), 1), "state": 0},
        ),
    ),
)
