"""The signs and sizes of the entries of Q = (I − γP^π)⁻¹."""

import numpy as np

from theory_checks.claims import toolkit as t
from theory_checks.numerical import live


def holds(mdp, mixed_policy, state):
    """The bounds on each column hold, and each row sums to 1/(1 − γ)."""
    q = mdp.column(mixed_policy, state)
    yield q >= 0
    yield mdp.resolvent(mixed_policy).sum(axis=1) == 1 / (1 - mdp.discount)
    yield 1 <= q[state] <= 1 / (1 - mdp.discount)
    yield q <= q[state]
    yield np.delete(q, state) <= mdp.discount * q[state]


def twin(mdp, policy, state):
    """Q(t,s) ≤ γ² Q(s,s) for t ≠ s."""
    q = mdp.column(policy, state)
    return np.delete(q, state) <= mdp.discount**2 * q[state]


CLAIM = t.Claim(
    id="resolvent-facts",
    statement="Q ≥ 0, its rows sum to 1/(1 − γ), 1 ≤ Q(s,s) ≤ 1/(1 − γ), and Q(t,s) ≤ γ Q(s,s) "
    "for t ≠ s.",
    source="Standard. The paper uses them without stating them.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "resolvent-facts"),
        t.Instances(holds, twin),
        t.OnSolvers(live.columns_obey_the_bounds),
    ),
)
