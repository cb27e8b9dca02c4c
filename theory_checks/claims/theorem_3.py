"""A state's value after one switch, and the two misprints in its proof."""

import numpy as np

from theory_checks.claims import toolkit as t
from theory_checks.numerical import traces


def agrees(mdp, policy, state, action, w):
    q = mdp.column(policy, state)
    delta_r = mdp.reward(state, action) - mdp.reward(state, policy[state])
    left = mdp.identity[state] + w * (q[state] / (1 - w @ q))
    formula = left @ (mdp.evaluate(policy) + q * delta_r)
    return mdp.evaluate(t.switch(policy, state, action))[state] == formula


def holds(mdp, policy, state, action):
    """The formula gives V^δ(s)."""
    return agrees(mdp, policy, state, action, t.row_change(mdp, policy, state, action))


def twin(mdp, policy, state, action):
    """The formula gives V^δ(s) with half of w in place of w."""
    return agrees(mdp, policy, state, action, t.row_change(mdp, policy, state, action) / 2)


THEOREM = t.Claim(
    id="theorem-3",
    statement="If δ is π with action a at s, then V^δ(s) = (1_s + Q(s,s) w / D)ᵀ (V^π + Δr q_s).",
    source="Theorem 3.",
    recorded=t.PROVED,
    uses=("denominator-bounds", "gain-formula"),
    evidence=(
        t.certified(holds, "theorem-3"),
        t.Instances(holds, twin),
        t.OnSolvers(traces.recorded_gains_are_true),
    ),
)


def matrix_change(mdp, policy, state, action):
    return mdp.policy_matrix(t.switch(policy, state, action)) - mdp.policy_matrix(policy)


def reversed_row(mdp, policy, state, action):
    """Row s of ΔP is P(s,π(s)) − P(s,a)."""
    row = mdp.transition(state, policy[state]) - mdp.transition(state, action)
    return matrix_change(mdp, policy, state, action)[state] == row


def without_discount(mdp, policy, state, action):
    """ΔP = 1_s wᵀ."""
    outer = np.outer(mdp.identity[state], t.row_change(mdp, policy, state, action))
    return matrix_change(mdp, policy, state, action) == outer


def with_discount(mdp, policy, state, action):
    """γΔP = 1_s wᵀ."""
    outer = np.outer(mdp.identity[state], t.row_change(mdp, policy, state, action))
    return mdp.discount * matrix_change(mdp, policy, state, action) == outer


LEAVE_OR_STAY = t.ExactMDP([[(0, 0), (0, 1)], [(1, 1)]], discount=t.HALF)
LEAVING = {"policy": (0, 0), "state": 0, "action": 1}

SIGN_STEP = t.Claim(
    id="theorem-3-sign-step",
    statement="The one nonzero row of ΔP = P^δ − P^π is P(s,π(s)) − P(s,a).",
    source="Proof of Theorem 3. A misprint.",
    recorded=t.REFUTED,
    correction="theorem-3-steps-corrected",
    evidence=(
        t.Instance(reversed_row, LEAVE_OR_STAY, "The row is (−1, 1), not (1, −1).", LEAVING),
    ),
)

DISCOUNT_STEP = t.Claim(
    id="theorem-3-discount-step",
    statement="ΔP = 1_s wᵀ.",
    source="Proof of Theorem 3. A misprint.",
    recorded=t.REFUTED,
    correction="theorem-3-steps-corrected",
    evidence=(
        t.Instance(
            without_discount, LEAVE_OR_STAY, "The row is (−1, 1), but w is half that.", LEAVING
        ),
    ),
)

STEPS_CORRECTED = t.Claim(
    id="theorem-3-steps-corrected",
    statement="γΔP = 1_s wᵀ, where w = γ(P(s,a) − P(s,π(s))).",
    source="What the rest of the proof of Theorem 3 uses.",
    recorded=t.PROVED,
    evidence=(
        t.certified(with_discount, "theorem-3-steps-corrected"),
        t.Instances(with_discount, reversed_row),
    ),
)
