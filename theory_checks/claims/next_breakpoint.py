"""How far a policy stays optimal as the rewards move along a line, and what follows it."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import paths


def level_and_slope(mdp, policy, direction, state, action):
    """A pair's advantage for the rewards, and for the direction in their place."""
    other = mdp.with_rewards(direction)
    level = mdp.advantage(mdp.evaluate(policy), state, action)
    return level, other.advantage(other.evaluate(policy), state, action)


def moved(mdp, direction, distance):
    return mdp.with_rewards(mdp.action_values(0 * mdp.optimal_values()) + distance * direction)


def is_a_line(mdp, policy, pair_values, number, state, action):
    """Values and advantages are affine in t."""
    there, other = moved(mdp, pair_values, number), mdp.with_rewards(pair_values)
    values = there.evaluate(policy)
    yield values == mdp.evaluate(policy) + number * other.evaluate(policy)
    level, slope = level_and_slope(mdp, policy, pair_values, state, action)
    yield there.advantage(values, state, action) == level + number * slope


def ignores_the_future(mdp, policy, pair_values, number, state, action):
    """An advantage moves by t times the pair's own entry of the direction."""
    there = moved(mdp, pair_values, number)
    level, _ = level_and_slope(mdp, policy, pair_values, state, action)
    own = pair_values[mdp.pair(state, action)] - pair_values[mdp.pair(state, policy[state])]
    return there.advantage(there.evaluate(policy), state, action) == level + number * own


LINES = t.Claim(
    id="advantage-lines",
    statement="For the rewards R + t d, a policy's advantages are Adv + t Adv_d, where Adv_d is "
    "its advantage when d is the reward.",
    source="The paths and ranges of gpi_lab.sensitivity.",
    recorded=t.PROVED,
    evidence=(
        t.certified(is_a_line, "advantage-lines"),
        t.Instances(is_a_line, ignores_the_future),
    ),
)


def first_crossing(mdp, policy, pair_values, state, action):
    """With t counted from the present point: optimality ends exactly where a line passes 0."""
    values, other = mdp.evaluate(policy), mdp.with_rewards(pair_values)
    is_below = all(mdp.advantage(values, s, a) <= 0 for s, a in mdp.pairs())
    best = mdp.optimal_values()
    if is_below:
        yield values == best
    if (values == best).all():
        yield mdp.advantage(values, state, action) <= 0
    switched = t.switch(policy, state, action)
    if mdp.advantage(values, state, action) == 0:
        yield mdp.evaluate(switched) == values
    if other.advantage(other.evaluate(policy), state, action) > 0:
        yield other.evaluate(switched) >= other.evaluate(policy)
        yield other.evaluate(switched)[state] > other.evaluate(policy)[state]


def switches_early(mdp, policy, pair_values, state, action):
    """A switch to a rising line keeps the values, even before the line is at 0."""
    level, slope = level_and_slope(mdp, policy, pair_values, state, action)
    t.assume(slope > 0 and level <= 0)
    return mdp.evaluate(t.switch(policy, state, action)) == mdp.evaluate(policy)


CLAIM = t.Claim(
    id="next-breakpoint",
    statement="A policy is optimal exactly while no advantage is above 0. A switch to a pair "
    "whose advantage is 0 keeps the values, and if Adv_d > 0 it raises their slopes in t. So the "
    "next breakpoint is the least −Adv / Adv_d with Adv_d > 0, and ties cannot cycle.",
    source="The paths and ranges of gpi_lab.sensitivity.",
    recorded=t.PROVED,
    uses=("advantage-lines",),
    evidence=(
        t.certified(first_crossing, "next-breakpoint"),
        t.Instances(first_crossing, switches_early),
        t.OnSolvers(paths.pieces_end_at_the_first_crossing),
    ),
)
