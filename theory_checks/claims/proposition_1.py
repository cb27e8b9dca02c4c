"""No switch of GPI lowers a value. The printed proof passes through a false inequality."""

from theory_checks.claims import toolkit as t
from theory_checks.models.examples import one_state
from theory_checks.numerical import traces


def holds(mdp, policy, state):
    """After GPI visits a state, no value is lower."""
    return mdp.evaluate(t.visit(mdp, policy, state)) >= mdp.evaluate(policy)


def twin(mdp, policy, state, action):
    """No switch at all lowers a value."""
    return mdp.evaluate(t.switch(policy, state, action)) >= mdp.evaluate(policy)


PROPOSITION = t.Claim(
    id="proposition-1",
    statement="No switch of GPI lowers the value of any state.",
    source="Proposition 1.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "proposition-1"),
        t.Instances(holds, twin),
        t.OnSolvers(traces.values_never_fall),
    ),
)


def for_any_policies(mdp, policy, other_policy):
    """V^π′ ≥ T^π′ V^π for any two policies."""
    return mdp.evaluate(other_policy) >= mdp.backup(mdp.evaluate(policy), other_policy)


def for_an_improvement(mdp, policy, other_policy):
    """V^π′ ≥ T^π′ V^π, provided that T^π′ V^π ≥ V^π."""
    values = mdp.evaluate(policy)
    t.assume(mdp.backup(values, other_policy) >= values)
    return for_any_policies(mdp, policy, other_policy)


STEP = t.Claim(
    id="proposition-1-step",
    statement="V^π′ ≥ T^π′ V^π for any two policies.",
    source="Proof of Proposition 1, and cited again in that of Lemma 2.",
    recorded=t.REFUTED,
    correction="proposition-1-step-corrected",
    evidence=(
        t.Instance(
            for_any_policies,
            one_state(1, 0),
            "V^π′ = 0, but T^π′ V^π = 1.",
            {"policy": (0,), "other_policy": (1,)},
        ),
    ),
)


STEP_CORRECTED = t.Claim(
    id="proposition-1-step-corrected",
    statement="V^π′ ≥ T^π′ V^π whenever T^π′ V^π ≥ V^π.",
    source="The hypothesis that the printed step lacks.",
    recorded=t.PROVED,
    evidence=(
        t.certified(for_an_improvement, "proposition-1-step-corrected"),
        t.Instances(for_an_improvement, for_any_policies),
    ),
)
