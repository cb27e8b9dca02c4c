"""The linear program: minimise α·V subject to V ≥ T*V."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import programs


def holds(mdp, mixed_policy, values, start):
    """V* is feasible, above every policy, below every feasible point, and the only minimiser."""
    optimal = mdp.optimal_values()
    yield optimal >= mdp.backup(optimal)
    yield optimal >= mdp.evaluate(mixed_policy)
    t.assume(values >= mdp.backup(values))
    yield values >= optimal
    yield start * (values - optimal) >= 0
    yield start * (values - optimal) <= start @ (values - optimal)
    if (start > 0).all() and start @ values == start @ optimal:
        yield start * values == start * optimal
        yield values == optimal


def twin(mdp, values):
    """Every point that is feasible at state 0 is above V*."""
    t.assume(values[0] >= mdp.backup(values)[0])
    return values >= mdp.optimal_values()


PRIMAL = t.Claim(
    id="lp-primal",
    statement="V^π ≤ V* ≤ V for every policy and every V ≥ T*V. So V* is the only minimiser if "
    "α > 0, and the only point that the value polytope shares with the feasible region.",
    source="The linear program before Theorem 2, and a remark after it.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "lp-primal"),
        t.Instances(holds, twin),
        t.OnSolvers(programs.programs_give_the_optimum),
    ),
)


def minimiser_is_optimal(mdp, weights, values):
    """A feasible point with the least objective is V*."""
    t.assume(values >= mdp.backup(values))
    t.assume(weights @ values == weights @ mdp.optimal_values())
    return values == mdp.optimal_values()


ANY_WEIGHTS = t.Claim(
    id="lp-any-weights",
    statement="For any probability distribution α, solving the program gives V*.",
    source="The linear program before Theorem 2.",
    recorded=t.REFUTED,
    correction="lp-primal",
    evidence=(
        t.Instance(
            minimiser_is_optimal,
            t.ExactMDP([[(0, 0), (-1, 1)], [(0, 1)]], discount=t.HALF),
            "V* = (0, 0), but (0, 2) is a minimiser too, and there the bad action ties for greedy.",
            {"weights": t.array([1, 0]), "values": t.array([0, 2])},
        ),
    ),
)


def no_gap(mdp, start, pair_values):
    """An optimal policy's occupancy is feasible and earns α·V*, and no feasible x earns more."""
    best, primal = mdp.optimal_policy(), start @ mdp.optimal_values()
    visits = start @ mdp.resolvent(best)
    yield visits >= 0
    yield visits == start + mdp.discount * (visits @ mdp.policy_matrix(best))
    yield visits @ mdp.policy_rewards(best) == primal

    def total(quantity):
        return sum(pair_values[mdp.pair(s, a)] * quantity(s, a) for s, a in mdp.pairs())

    # Any x ≥ 0 is feasible for exactly one α, which is xᵀM.
    t.assume(pair_values >= 0)
    weights = total(lambda s, a: mdp.identity[s] - mdp.discount * mdp.transition(s, a))
    yield total(mdp.reward) <= weights @ mdp.optimal_values()


def every_policy_attains(mdp, policy, start):
    """Every policy's occupancy earns the primal optimum."""
    visits = start @ mdp.resolvent(policy)
    return visits @ mdp.policy_rewards(policy) == start @ mdp.optimal_values()


DUALITY = t.Claim(
    id="lp-duality",
    statement="The dual program, to maximise x·R over occupancies x ≥ 0 with xᵀM = αᵀ, has the "
    "same optimum α·V*. Here the primal constraints are MV ≥ R.",
    source="Standard. The method lp relies on it.",
    recorded=t.PROVED,
    evidence=(
        t.certified(no_gap, "lp-duality"),
        t.Instances(no_gap, every_policy_attains),
        t.OnSolvers(programs.objectives_agree),
    ),
)
