"""The paper divides by D without showing that it is not zero."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import live


def holds(mdp, policy, state, action):
    """D is between (1 − γ) Q(s,s) and Q(s,s), and between 1 − γ and 1/(1 − γ)."""
    own, d = mdp.column(policy, state)[state], t.denominator(mdp, policy, state, action)
    yield (1 - mdp.discount) * own <= d <= own
    yield 1 - mdp.discount <= d <= 1 / (1 - mdp.discount)


def twin(mdp, policy, state, action):
    """D ≥ 1."""
    return t.denominator(mdp, policy, state, action) >= 1


CLAIM = t.Claim(
    id="denominator-bounds",
    statement="(1 − γ) Q(s,s) ≤ D ≤ Q(s,s), and so 1 − γ ≤ D ≤ 1/(1 − γ).",
    source="Needed by Theorem 3 and Algorithm 1.",
    recorded=t.PROVED,
    uses=("resolvent-facts",),
    evidence=(
        t.certified(holds, "denominator-bounds"),
        t.Instances(holds, twin),
        t.OnSolvers(live.denominators_obey_the_bounds),
    ),
)
