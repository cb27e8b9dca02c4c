"""The certificates of the chance of a goal and of the reward until then. State 0 is the goal."""

from theory_checks.claims import toolkit as t
from theory_checks.models.goals import chances
from theory_checks.numerical import reachability

SEARCH = t.Claim(
    id="certain-states",
    statement="Graph search settles exactly the states whose greatest, or least, chance of the "
    "goal is 0 or 1.",
    source="Reach and RewardUntil, before any arithmetic.",
    recorded=t.CHECKED,
    evidence=(t.OnSolvers(reachability.certain_states_are_exact, subjects="cyclic"),),
)

ONE_PASS = t.Claim(
    id="one-pass-bound",
    statement="Where no cycle but a state's own loops exists, one pass gives each value within the "
    "mean of its successors' bounds plus the rounding of its own row.",
    source="Solution.error_bound of Reach and RewardUntil, on acyclic parts.",
    recorded=t.CHECKED,
    evidence=(t.OnSolvers(reachability.answers_stay_within_the_bounds, subjects="acyclic"),),
)

COMPONENTS = t.Claim(
    id="component-bound",
    statement="With free cycles collapsed, and the bounds of its exits as errors in its rewards, "
    "each strongly connected component has its values within the vectors of the episodic "
    "certificate.",
    source="Solution.error_bound of Reach and RewardUntil, on cycles.",
    recorded=t.CHECKED,
    evidence=(t.OnSolvers(reachability.answers_stay_within_the_bounds, subjects="cyclic"),),
)

PLATEAU = t.Claim(
    id="plateau-bound",
    statement="Values that are rounded up to a grid, and raised on it until no pair has an "
    "advantage, lie above the optimum however long a policy may wander.",
    source="Solution.error_bound where slow policies tie with the best, as in FrozenLake.",
    recorded=t.CHECKED,
    evidence=(t.OnSolvers(reachability.answers_stay_within_the_bounds, subjects="plateau"),),
)


def _ratios(mdp, policy, values):
    """Each chance of the goal after its moves are scaled by 1 to 2, over the chance before."""
    moves = mdp.policy_matrix(policy)
    factors = 1 + abs(values) / (1 + abs(values))
    scaled = moves * factors
    before, after = chances(mdp, moves), chances(mdp, scaled / scaled.sum(axis=1)[:, None])
    return [new / old for new, old in zip(after, before, strict=True) if old], factors


def holds(mdp, policy, values):
    """Moves that are off by a factor up to f change a chance by a factor up to f^n."""
    ratios, factors = _ratios(mdp, policy, values)
    most = (max(factors) / min(factors)) ** mdp.n_states
    return all(1 / most <= ratio <= most for ratio in ratios)


def twin(mdp, policy, values):
    """They do not change it at all."""
    return all(ratio == 1 for ratio in _ratios(mdp, policy, values)[0])


ELIMINATION = t.Claim(
    id="elimination-bound",
    statement="However long a chain lasts, errors of a factor f in its probabilities change a "
    "chance by a factor of at most fⁿ. So an elimination that never subtracts is accurate.",
    source="Solution.error_bound on components that take too long to end for any residual.",
    recorded=t.CHECKED,
    argument="By the matrix-tree theorem a chance is a ratio of two sums of products, with one "
    "factor from each row.",
    evidence=(
        t.Instances(holds, twin),
        t.OnSolvers(reachability.answers_stay_within_the_bounds, subjects="lasting"),
    ),
)
