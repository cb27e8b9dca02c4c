"""Each sweep contracts the error. The lemma is true; two steps of its proof are not."""

from theory_checks.claims import toolkit as t
from theory_checks.models.examples import hidden_prize
from theory_checks.numerical import traces


def contracts_by(factor, mdp, policy, stream, state):
    """`policy` has the values V^(k−1)_i, and `stream` is what GPI visits before it returns to i."""
    optimal, earlier = mdp.optimal_values(), mdp.evaluate(policy)
    for other in stream:
        policy = t.visit(mdp, policy, other)
        yield mdp.evaluate(policy) >= earlier
    later = mdp.evaluate(t.visit(mdp, policy, state))
    expected_error = mdp.transition(state, mdp.optimal_policy()[state]) @ (optimal - earlier)
    yield (optimal - later)[state] <= factor * expected_error


def holds(mdp, policy, stream, state):
    """The inequality holds at a visit, whichever states were visited since the earlier values."""
    return contracts_by(mdp.discount, mdp, policy, stream, state)


def twin(mdp, policy, stream, state):
    """It holds with γ² in place of γ."""
    return contracts_by(mdp.discount**2, mdp, policy, stream, state)


LEMMA = t.Claim(
    id="lemma-2",
    statement="With V^k_i the values after state i in sweep k, "
    "(V* − V^k_i)(i) ≤ γ P*(i)·(V* − V^(k−1)_i).",
    source="Lemma 2.",
    recorded=t.PROVED,
    uses=("visit-beats-backup", "proposition-1"),
    evidence=(
        t.certified(holds, "lemma-2"),
        t.Instances(holds, twin),
        t.OnSolvers(traces.visits_follow_lemma_2),
    ),
)


def above_the_greedy_policy(mdp, policy, state):
    """V^1_i(i) is at least the value at i of the policy that is greedy for V^0_i."""
    steps = t.run_gpi(mdp, policy).steps
    greedy = mdp.greedy(steps[state].values)
    return steps[mdp.n_states + state].values[state] >= mdp.evaluate(greedy)[state]


GREEDY_STEP = t.Claim(
    id="lemma-2-greedy-step",
    statement="V^k_i ≥ V^π′, where π′ is greedy for V^(k−1)_i.",
    source="Proof of Lemma 2. It does not define the right side, read here as the values of π′.",
    recorded=t.REFUTED,
    correction="visit-beats-backup",
    evidence=(
        t.Instance(
            above_the_greedy_policy,
            t.ExactMDP([[(0, 1)], [(0, 1), (2, 1), (3, 2)], [(0, 2), (1, 1)]], discount=t.HALF),
            "GPI has 2 at state 0, and the greedy policy has 7/3.",
            {"policy": (0, 0, 0), "state": 0},
        ),
    ),
)


def sides(mdp, values):
    optimal, best = mdp.optimal_values(), mdp.optimal_policy()
    return optimal - mdp.backup(values), mdp.discount * (
        mdp.policy_matrix(best) @ (optimal - values)
    )


def with_equality(mdp, values):
    """T*V* − T*V = γP*(V* − V)."""
    left, right = sides(mdp, values)
    return left == right


def with_inequality(mdp, values):
    """T*V* − T*V ≤ γP*(V* − V)."""
    left, right = sides(mdp, values)
    return left <= right


OPERATOR_STEP = t.Claim(
    id="lemma-2-operator-step",
    statement="T*V* − T*V = γP*(V* − V) for the optimality operator T*.",
    source="Proof of Lemma 2.",
    recorded=t.REFUTED,
    correction="lemma-2-operator-step-corrected",
    evidence=(
        t.Instance(
            with_equality,
            hidden_prize(),
            "At state 0 the sides are 1 and 2. GPI has these values after its first visit.",
            {"values": t.array([0, 0])},
        ),
    ),
)


OPERATOR_STEP_CORRECTED = t.Claim(
    id="lemma-2-operator-step-corrected",
    statement="T*V* − T*V ≤ γP*(V* − V).",
    source="The direction that the proof of Lemma 2 needs.",
    recorded=t.PROVED,
    evidence=(
        t.certified(with_inequality, "lemma-2-operator-step-corrected"),
        t.Instances(with_inequality, with_equality),
    ),
)
