"""The two numbers that certify every solution."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import bounds


def holds(mdp, values):
    """‖V − V*‖ ≤ ‖T*V − V‖/(1 − γ)."""
    residual = t.norm(mdp.backup(values) - values)
    return t.norm(values - mdp.optimal_values()) <= residual / (1 - mdp.discount)


def twin(mdp, values):
    """‖V − V*‖ ≤ γ‖T*V − V‖/(1 − γ), which is true of T*V but not of V."""
    residual = t.norm(mdp.backup(values) - values)
    return t.norm(values - mdp.optimal_values()) <= mdp.discount * residual / (1 - mdp.discount)


ERROR_BOUND = t.Claim(
    id="error-bound",
    statement="‖V − V*‖ ≤ ‖T*V − V‖/(1 − γ) for any V.",
    source="Solution.error_bound. It has ρ, which is γ times the largest row sum, for γ: a model "
    "whose rows can end is one with discount ρ and an absorbing state of value 0. That reading, "
    "and the allowance for rounding, are checked and not proved.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "error-bound"),
        t.Instances(holds, twin),
        t.OnSolvers(bounds.errors_stay_within_the_bound),
        t.OnSolvers(bounds.bounds_allow_for_rounding, subjects="binary"),
    ),
)


def loss_and_residuals(mdp, policy, values):
    above = max((mdp.backup(values) - values).max(), 0)
    below = max((values - mdp.backup(values, policy)).max(), 0)
    return (1 - mdp.discount) * (mdp.optimal_values() - mdp.evaluate(policy)), above, below


def loss_is_bounded(mdp, policy, values):
    """The loss is within the bound."""
    scaled_loss, above, below = loss_and_residuals(mdp, policy, values)
    return scaled_loss <= above + below


def loss_ignoring_the_policy(mdp, policy, values):
    """The first term alone bounds the loss."""
    scaled_loss, above, _ = loss_and_residuals(mdp, policy, values)
    return scaled_loss <= above


POLICY_LOSS = t.Claim(
    id="policy-loss",
    statement="V* − V^π ≤ (max(T*V − V)⁺ + max(V − T^π V)⁺)/(1 − γ) for any V and any policy.",
    source="Solution.policy_loss, with ρ for γ as in error-bound.",
    recorded=t.PROVED,
    evidence=(
        t.certified(loss_is_bounded, "policy-loss"),
        t.Instances(loss_is_bounded, loss_ignoring_the_policy),
        t.OnSolvers(bounds.losses_stay_within_the_bound),
    ),
)
