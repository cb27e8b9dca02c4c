"""The bound on the number of sweeps, counting pairs; and two more slips in the printed proof."""

import itertools

from theory_checks.claims import toolkit as t
from theory_checks.claims.toolkit import DISCOUNTED, gamma
from theory_checks.models.examples import one_state
from theory_checks.numerical import traces


def gaps(mdp, policy):
    return mdp.optimal_values() - mdp.backup(mdp.optimal_values(), policy)


def is_gone(mdp, policy, other_policy, factor):
    optimal = mdp.optimal_values()
    error, later = (t.norm(optimal - mdp.evaluate(each)) for each in (policy, other_policy))
    t.assume(later < factor * error)
    state = gaps(mdp, policy).argmax()
    yield gaps(mdp, other_policy)[state] < gaps(mdp, policy)[state]
    yield other_policy[state] != policy[state]


def worst_pair_is_gone(mdp, policy, other_policy):
    """A policy with less than 1 − γ times the error of π avoids π's pair of largest gap."""
    return is_gone(mdp, policy, other_policy, 1 - mdp.discount)


def any_progress_will_do(mdp, policy, other_policy):
    """So does any policy with less error."""
    return is_gone(mdp, policy, other_policy, 1)


WORST_PAIR = t.Claim(
    id="worst-pair-never-returns",
    statement="If ‖V* − V^π′‖ < (1 − γ)‖V* − V^π‖, then π′ does not use the pair of π whose "
    "advantage under V* is least.",
    source="The heart of the corrected Theorem 4.",
    recorded=t.PROVED,
    evidence=(
        t.certified(worst_pair_is_gone, "worst-pair-never-returns"),
        t.Instances(worst_pair_is_gone, any_progress_will_do),
    ),
)


def sweeps_a_pair(mdp, most):
    """K, or `most` if that is smaller."""
    return next(k for k in itertools.count(1) if k >= most or mdp.discount**k < 1 - mdp.discount)


def holds(mdp, policy, order):
    """A policy's pair of largest gap is gone for good K sweeps later, and b·K sweeps suffice."""
    run, optimal = t.run_gpi(mdp, policy, order=order), mdp.optimal_values()
    k = sweeps_a_pair(mdp, run.iterations)
    for sweep, earlier in enumerate(run.policies[:-1]):
        state = gaps(mdp, earlier).argmax()
        yield all(later[state] != earlier[state] for later in run.policies[sweep + k :])
    yield run.values == optimal
    yield run.iterations <= k * sum(mdp.advantage(optimal, *pair) < 0 for pair in mdp.pairs())


def twin(mdp, policy, order):
    """|A|·K sweeps suffice."""
    sweeps = t.run_gpi(mdp, policy, order=order).iterations
    return sweeps <= max(map(len, map(mdp.actions, mdp.states))) * sweeps_a_pair(mdp, sweeps)


error, before, average = t.Reals("error before average")
K, log_gamma, log_horizon = t.Reals("K ln_γ ln_horizon")

CORRECTED = t.Claim(
    id="theorem-4-corrected",
    statement="GPI finds an optimal policy within b·K sweeps, in any order of states. Here b ≤ "
    "|S|(|A| − 1) counts the pairs that are not optimal, and K, the least positive integer with "
    "γ^K < 1 − γ, is at most max(1, ⌈ln(1/(1 − γ))/(1 − γ)⌉).",
    source="Theorem 4, with |A| read as the number of pairs.",
    recorded=t.PROVED,
    uses=("sweep-beats-backup", "lemma-2-operator-step-corrected", "worst-pair-never-returns"),
    argument="Each sweep shrinks ‖V* − V^π‖ by γ, so K sweeps after a policy that is not optimal, "
    "its worst pair is gone for good. That pair is not optimal, so this can happen only b times.",
    evidence=(
        t.ScalarStep(
            "Each sweep shrinks the largest error by γ; `average` is P* times the errors before.",
            given=[DISCOUNTED, error <= gamma * average],
            needs=average <= before,
            shows=error <= gamma * before,
        ),
        t.ScalarStep(
            "The size of K, for γ > 0, from ln γ < γ − 1. The horizon is 1/(1 − γ).",
            given=[DISCOUNTED, K >= 1, log_gamma < gamma - 1],
            needs=K * (1 - gamma) >= log_horizon,
            shows=K * log_gamma < -log_horizon,
        ),
        t.Instances(holds, twin),
        t.OnSolvers(traces.sweeps_stay_within_the_bound),
    ),
)


def largest_error_has_largest_gap(mdp, policy):
    """At the state j of largest error in the first sweep, that error is at most gap(j)/(1 − γ)."""
    sweep = t.run_gpi(mdp, policy).steps[: mdp.n_states]
    errors = t.array((mdp.optimal_values() - step.values)[step.state] for step in sweep)
    j = errors.argmax()
    return errors[j] <= gaps(mdp, sweep[j].policy)[j] / (1 - mdp.discount)


STATE_STEP = t.Claim(
    id="theorem-4-state-step",
    statement="The state j of largest error also has the largest gap, so ‖Δ_0‖ ≤ gap(j)/(1 − γ).",
    source="Proof of Theorem 4.",
    recorded=t.REFUTED,
    correction="theorem-4-corrected",
    evidence=(
        t.Instance(
            largest_error_has_largest_gap,
            t.ExactMDP([[(0, 1)], [(0, 1), (1, 1)]], discount=t.HALF),
            "The errors are (1, 0), so j = 0. That state has one action, whose gap is 0.",
            {"policy": (0, 0)},
        ),
    ),
)


def logarithms_keep_the_direction(mdp, sweeps):
    """γ^k < 1 − γ implies γ^k ≥ 1 − γ, which is the printed inequality before taking logarithms."""
    t.assume(mdp.discount**sweeps / (1 - mdp.discount) < 1)
    return mdp.discount**sweeps >= 1 - mdp.discount


LOGARITHM_STEP = t.Claim(
    id="theorem-4-logarithm-step",
    statement="γ^k/(1 − γ) < 1 gives k log γ ≥ log(1 − γ).",
    source="Proof of Theorem 4. A misprint for <.",
    recorded=t.REFUTED,
    correction="theorem-4-corrected",
    evidence=(
        t.Instance(logarithms_keep_the_direction, one_state(0), "1/4 is below 1/2.", {"sweeps": 2}),
    ),
)
