"""Which vectors are the values of a policy, and the paper's conjecture, which follows."""

from theory_checks.claims import toolkit as t
from theory_checks.models.examples import one_state
from theory_checks.numerical import polytope


def passes(mdp, values):
    advantages = [mdp.advantages(values, state) for state in mdp.states]
    return all(each.min() <= 0 <= each.max() for each in advantages)


def holds(mdp, mixed_policy, values):
    """Each policy's values pass the test, and any point that passes is a policy's."""
    yield passes(mdp, mdp.evaluate(mixed_policy))
    t.assume(passes(mdp, values))
    yield mdp.backup(values, t.witness(mdp, values)) == values
    yield t.in_polytope(mdp, values)


def twin(mdp, values):
    """It is enough that each state has an advantage that is not negative."""
    t.assume(mdp.backup(values) >= values)
    return t.in_polytope(mdp, values)


MEMBERSHIP = t.Claim(
    id="membership-test",
    statement="V is the value of some policy just if, in every state, the least advantage is at "
    "most 0 and the largest is at least 0.",
    source="Answers the paper's open question of which cells form the value polytope.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "membership-test"),
        t.Instances(holds, twin),
        t.OnSolvers(polytope.membership_is_decided_rightly),
    ),
)


def open_cells(mdp, mixed_policy, values):
    """A point where each advantage has the sign that it has at a policy's values is a policy's."""
    member = mdp.evaluate(mixed_policy)
    for pair in mdp.pairs():
        here, there = mdp.advantage(member, *pair), mdp.advantage(values, *pair)
        t.assume((here >= 0) == (there >= 0) and (here <= 0) == (there <= 0))
    yield passes(mdp, values)
    yield t.in_polytope(mdp, values)


def closed_cells(mdp, policy, values):
    """If a policy's values lie in the closure of a point's cell, that point is a policy's."""
    pairs = zip(t.signs(mdp, mdp.evaluate(policy)), t.signs(mdp, values), strict=True)
    t.assume(all(on_member in (0, on_point) for on_member, on_point in pairs))
    return t.in_polytope(mdp, values)


CONJECTURE = t.Claim(
    id="conjecture",
    statement="If the value polytope meets a relatively open cell of the arrangement, it contains "
    "that cell.",
    source="The conjecture that follows Theorem 2.",
    recorded=t.PROVED,
    uses=("membership-test",),
    evidence=(
        t.certified(open_cells, "conjecture"),
        t.Instances(open_cells, closed_cells),
    ),
)

CLOSED_CELLS = t.Claim(
    id="conjecture-closed-cells",
    statement="If the value polytope meets a closed cell of the arrangement, it contains it.",
    source="The conjecture, if its cells are read as closed.",
    recorded=t.REFUTED,
    correction="conjecture",
    evidence=(
        t.Instance(
            closed_cells,
            one_state(0, 1),
            "The polytope is [0, 2]. It meets the cell [2, ∞), but lacks its point 3.",
            {"policy": (1,), "values": t.array([3])},
        ),
    ),
)
