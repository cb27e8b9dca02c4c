"""The inverse after a change of rank one, and Algorithm 1's use of it."""

import numpy as np

from theory_checks.claims import toolkit as t
from theory_checks.numerical import live


def inverts(mdp, policy, e, w, sign):
    matrix = mdp.identity - mdp.discount * mdp.policy_matrix(policy) - np.outer(e, w)
    q = mdp.resolvent(policy)
    d = 1 - w @ q @ e
    t.assume(d != 0)
    inverse = q + sign * np.outer(q @ e, w @ q) / d
    yield matrix @ inverse == mdp.identity
    yield inverse @ matrix == mdp.identity


def formula(mdp, policy, values, other_values):
    """The formula is a right inverse and a left inverse, for any vectors e and w."""
    return inverts(mdp, policy, values, other_values, 1)


def with_a_minus(mdp, policy, values, other_values):
    """The same with Q − QewᵀQ/D."""
    return inverts(mdp, policy, values, other_values, -1)


SHERMAN_MORRISON = t.Claim(
    id="sherman-morrison",
    statement="For A = I − γP^π and any vectors e and w, if D = 1 − wᵀQe is not 0, then "
    "(A − ewᵀ)⁻¹ = Q + QewᵀQ/D.",
    source="Standard, for any invertible A. Used in the proof of Theorem 3.",
    recorded=t.PROVED,
    evidence=(t.certified(formula, "sherman-morrison"), t.Instances(formula, with_a_minus)),
)


def correction(mdp, policy, state, action):
    change = t.row_change(mdp, policy, state, action) @ mdp.resolvent(policy)
    return np.outer(mdp.column(policy, state), change) / t.denominator(mdp, policy, state, action)


def holds(mdp, policy, state, action):
    """Q^δ = Q + q_s wᵀQ / D."""
    updated = mdp.resolvent(policy) + correction(mdp, policy, state, action)
    return mdp.resolvent(t.switch(policy, state, action)) == updated


def twin(mdp, policy, state, action):
    """Q^δ = Q − q_s wᵀQ / D."""
    updated = mdp.resolvent(policy) - correction(mdp, policy, state, action)
    return mdp.resolvent(t.switch(policy, state, action)) == updated


Q_UPDATE = t.Claim(
    id="q-update",
    statement="After a switch at s, Q^δ = Q + q_s wᵀQ / D, where w = γ(P(s,a) − P(s,π(s))) and "
    "D = 1 − w·q_s.",
    source="Algorithm 1, its update of Q.",
    recorded=t.PROVED,
    uses=("denominator-bounds",),
    evidence=(
        t.certified(holds, "q-update"),
        t.Instances(holds, twin),
        t.OnSolvers(live.columns_stay_current),
    ),
)
