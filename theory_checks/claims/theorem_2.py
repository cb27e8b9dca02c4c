"""The boundary of the value polytope is made of cells. Two steps of the proof are false."""

from theory_checks.claims import toolkit as t
from theory_checks.claims.toolkit import DISCOUNTED, gamma
from theory_checks.models.examples import bow_tie


def has_a_neighbour_outside(mdp, point, direction):
    margins = [abs(mdp.advantage(point, *pair)) for pair in mdp.pairs()]
    size = min((margin for margin in margins if margin), default=t.HALF) / 3
    moves = [*mdp.identity, *-mdp.identity, direction / (1 + t.norm(direction))]
    return not all(t.in_polytope(mdp, point + size * move) for move in moves)


def holds(mdp, mixed_policy, values):
    """A small move leaves the polytope just if some state's least or largest advantage is 0."""
    point = mdp.evaluate(mixed_policy)
    return has_a_neighbour_outside(mdp, point, values) == t.on_boundary(mdp, point)


def twin(mdp, mixed_policy, values):
    """Every point of the polytope is on its boundary."""
    return has_a_neighbour_outside(mdp, mdp.evaluate(mixed_policy), values)


advantage, moved, size, stay, own, average = t.Reals("Adv moved ε p own average")

THEOREM = t.Claim(
    id="theorem-2",
    statement="The boundary of the value polytope is a finite union of cells of the arrangement "
    "Adv(s,a) = 0, and its interior lies in a union of closed full-dimensional cells.",
    source="Theorem 2.",
    recorded=t.PROVED,
    uses=("membership-test",),
    argument="A member is on the boundary just if some state's least or largest advantage is 0 "
    "(negate the first step for the least). That depends only on signs, which are constant on "
    "each of the finitely many cells. The closed full-dimensional cells cover all of space.",
    evidence=(
        t.ScalarStep(
            "Raise V(s) by ε at a state with no positive advantage; p is the chance of staying.",
            given=[DISCOUNTED, size > 0, stay <= 1, moved == advantage + size * (gamma * stay - 1)],
            needs=advantage <= 0,
            shows=moved < 0,
        ),
        t.ScalarStep(
            "Otherwise, moving each entry by at most ε keeps each strict sign that the test uses.",
            given=[
                *(DISCOUNTED, moved == advantage + gamma * average - own),
                *(-size <= own, own <= size, -size <= average, average <= size),
            ],
            needs=t.Or(advantage > 2 * size, advantage < -2 * size),
            shows=moved * advantage > 0,
        ),
        t.Instances(holds, twin),
    ),
)


def vertex_is_deterministic(mdp, values):
    """A point of the boundary that lies on two crossing lines is a deterministic policy's."""
    pairs = [pair for pair in mdp.pairs() if mdp.advantage(values, *pair) == 0]
    normals = [mdp.discount * mdp.transition(s, a) - mdp.identity[s] for s, a in pairs]
    t.assume(any(u[0] * v[1] != u[1] * v[0] for u in normals for v in normals))
    t.assume(t.in_polytope(mdp, values) and t.on_boundary(mdp, values))
    return any((mdp.evaluate(policy) == values).all() for policy in mdp.policies())


VERTEX_STEP = t.Claim(
    id="theorem-2-vertex-step",
    statement="Each vertex of the polytope comes from fixing one action in every state.",
    source="Proof of Theorem 2. A later remark in the paper rightly says otherwise.",
    recorded=t.REFUTED,
    correction="theorem-2-steps-corrected",
    evidence=(
        t.Instance(
            vertex_is_deterministic,
            bow_tie(),
            "The polytope is two triangles that meet at (0, 0). Both lines there are state 0's.",
            {"values": t.array([0, 0])},
        ),
    ),
)


def on_a_hyperplane(mdp, mixed_policy, state):
    """Whatever a policy does at s, its values lie on a hyperplane of s."""
    return 0 in mdp.advantages(mdp.evaluate(mixed_policy), state)


def on_the_actions_hyperplane(mdp, mixed_policy, state, action, policy, values):
    """A policy that takes a at s has Adv(s,a) = 0, and only V^π is on all the hyperplanes of π."""
    fixed = mdp.evaluate(t.switch(mixed_policy, state, action))
    yield mdp.advantage(fixed, state, action) == 0
    t.assume([mdp.advantage(values, s, policy[s]) == 0 for s in mdp.states])
    yield values == mdp.evaluate(policy)


def on_every_hyperplane(mdp, policy, state, action):
    """Its values lie on the hyperplanes of all the actions at s."""
    return mdp.advantage(mdp.evaluate(policy), state, action) == 0


PLANE_STEP = t.Claim(
    id="theorem-2-plane-step",
    statement="Fixing a policy at some states puts its values on hyperplanes of the arrangement.",
    source="Proof of Theorem 2.",
    recorded=t.REFUTED,
    correction="theorem-2-steps-corrected",
    evidence=(
        t.Instance(
            on_a_hyperplane,
            bow_tie(),
            "The values are (1/3, 1), which is on none of the four lines.",
            {"mixed_policy": ((t.HALF, t.HALF), (t.HALF / 2, 3 * t.HALF / 2)), "state": 0},
        ),
    ),
)

STEPS_CORRECTED = t.Claim(
    id="theorem-2-steps-corrected",
    statement="A policy that is deterministic at s has values on the hyperplane of its action "
    "there. One hyperplane from each state meet only at that deterministic policy's values.",
    source="What is true of the two steps.",
    recorded=t.PROVED,
    evidence=(
        t.certified(on_the_actions_hyperplane, "theorem-2-steps-corrected"),
        t.Instances(on_the_actions_hyperplane, on_every_hyperplane),
    ),
)
