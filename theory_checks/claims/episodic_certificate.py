"""The certificate at discount 1, where nothing contracts: vectors above and below V*."""

import sympy

from theory_checks.claims import toolkit as t
from theory_checks.models.episodes import ending_values, onward, totals
from theory_checks.numerical import episodes


def enclosure(mdp, policy, values, pairs):
    """V + c·h for the least c ≥ 0 that leaves none of the pairs an advantage, and V − c′·h."""
    steps = totals(mdp, policy, t.array([1] * mdp.n_states))
    t.assume(steps is not None)
    advantage = {p: mdp.reward(*p) + onward(mdp, *p, values) - values[p[0]] for p in mdp.pairs()}
    descent = {p: steps[p[0]] - onward(mdp, *p, steps) for p in pairs}
    up = max([0, *(advantage[p] / descent[p] for p in pairs if descent[p] > 0)])
    t.assume(all(advantage[p] <= up * descent[p] for p in pairs))
    down = max(0, *(-advantage[p] for p in enumerate(policy)))
    return values - down * steps, values + up * steps


def holds(mdp, policy, values):
    """With state 0 as the goal, the vectors are below the policy and above all that end."""
    lower, upper = enclosure(mdp, policy, values, mdp.pairs())
    ending = ending_values(mdp)
    yield lower <= ending[policy]
    yield from (each <= upper for each in ending.values())


def twin(mdp, policy, values):
    """The upper vector need only be verified on the policy's own pairs."""
    _, upper = enclosure(mdp, policy, values, list(enumerate(policy)))
    yield from (each <= upper for each in ending_values(mdp).values())


P, V, h = t.matrices("P V h")
c = sympy.Symbol("c")
steps, steps_next, ratio, x_next, rho, power, survival = t.Reals("h Ph m Px ρ ρ^k P^(k+1)h")

CLAIM = t.Claim(
    id="episodic-certificate",
    statement="At discount 1: if U has no positive advantage, no policy that ends earns more than "
    "U. If h > 0, h > P^π h and L has no negative advantage under π, then π ends and earns at "
    "least L.",
    source="Solution.error_bound and policy_loss at discount 1. Rounding is checked, not proved.",
    recorded=t.PROVED,
    argument="A policy that ends has such an h: its expected number of steps. Both x = U − V^π and "
    "x = V^π − L satisfy x ≥ P^π x, and so x ≥ 0. A state takes each mixture as one more row, so "
    "this covers policies that mix.",
    evidence=(
        t.ScalarStep(
            "Let ρ < 1 be the largest ratio of Ph to h. By induction P^k h ≤ ρ^k h, so π ends.",
            given=[power >= 0, survival <= power * steps_next],
            needs=steps_next <= rho * steps,
            shows=survival <= power * rho * steps,
        ),
        t.ScalarStep(
            "Take the state where the ratio m of x to h is least, so that x ≥ m·h everywhere.",
            given=[ratio * steps >= x_next, x_next >= ratio * steps_next],
            needs=steps > steps_next,
            shows=ratio >= 0,
        ),
        t.Identity(
            "Adding c·h lowers each advantage by c times the fall in h.",
            left=t.r + P * (V + c * h) - (V + c * h),
            right=(t.r + P * V - V) - c * (h - P * h),
            twin=(t.r + P * V - V) + c * (h - P * h),
            given={},
        ),
        t.Instances(holds, twin),
        t.OnSolvers(episodes.totals_stay_within_the_bounds, subjects="episodic"),
    ),
)


def fixed_point_is_optimal(mdp, values):
    """With state 0 as the goal, some ending policy earns any solution of T*V = V."""
    for state in mdp.states:
        worth = [mdp.reward(state, a) + onward(mdp, state, a, values) for a in mdp.actions(state)]
        t.assume(max(worth) == values[state])
    return any((each == values).all() for each in ending_values(mdp).values())


RESIDUAL = t.Claim(
    id="episodic-residual",
    statement="At discount 1, T*V = V shows that V is the optimum over policies that end.",
    source="A tempting shortcut, which neither the paper nor the solvers take.",
    recorded=t.REFUTED,
    correction="episodic-certificate",
    evidence=(
        t.Instance(
            fixed_point_is_optimal,
            t.ExactMDP([[(0, 0)], [(0, 1), (-5, 0)]], discount=t.HALF),
            "Read this model with discount 1. State 1 may wait for free, so (0, 0) has no "
            "residual, but ending costs 5.",
            {"values": t.array([0, 0])},
        ),
    ),
)
