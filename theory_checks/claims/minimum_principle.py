"""The fact beneath nearly every inequality here."""

from theory_checks.claims import toolkit as t


def holds(mdp, mixed_policy, values, number):
    """If x ≥ b + γP^π x, then x ≥ b/(1 − γ)."""
    t.assume(values >= number + mdp.discount * (mdp.policy_matrix(mixed_policy) @ values))
    return values >= number / (1 - mdp.discount)


def twin(mdp, mixed_policy, values, number):
    """If x ≥ b + γP^π x, then x ≥ b."""
    t.assume(values >= number + mdp.discount * (mdp.policy_matrix(mixed_policy) @ values))
    return values >= number


CLAIM = t.Claim(
    id="minimum-principle",
    statement="For a stochastic matrix P and a number b, x ≥ b + γPx implies x ≥ b/(1 − γ).",
    source="Standard. The paper uses it without stating it.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "minimum-principle"),
        t.Instances(holds, twin),
    ),
)
