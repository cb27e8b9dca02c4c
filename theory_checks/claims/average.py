"""The long-run average. The model's discount plays no part, and `start` is stationary."""

from theory_checks.claims import toolkit as t
from theory_checks.models.episodes import onward, totals
from theory_checks.numerical import average


def change(mdp, values, state, action):
    """The entry of r + Ph − h."""
    return mdp.reward(state, action) + mdp.transition(state, action) @ values - values[state]


def bounded(mdp, policy, values, start):
    """A stationary distribution's mean reward is between the extremes of r + Ph − h."""
    moves, rewards = mdp.policy_matrix(policy), mdp.policy_rewards(policy)
    t.assume(start @ moves == start)
    residual = rewards + moves @ values - values
    yield start @ rewards == start @ residual
    yield start @ rewards >= residual.min()
    yield start @ rewards <= max(change(mdp, values, s, a) for s, a in mdp.pairs())


def bounded_for_any_start(mdp, policy, values, start):
    """The distribution need not be stationary."""
    residual = mdp.policy_rewards(policy) + mdp.policy_matrix(policy) @ values - values
    return start @ mdp.policy_rewards(policy) >= residual.min()


BOUND = t.Claim(
    id="average-bound",
    statement="For any h, the mean reward of a policy under any of its stationary distributions is "
    "at most the largest entry of r + Ph − h, and at least the smallest on its own pairs.",
    source="Solution.error_bound of Average. A state's gain is such a mean. Rounding is checked, "
    "not proved.",
    recorded=t.PROVED,
    evidence=(
        t.certified(bounded, "average-bound"),
        t.Instances(bounded, bounded_for_any_start),
        t.OnSolvers(average.gains_stay_within_the_bounds, subjects="cyclic"),
    ),
)


def rises(mdp, policy, state, action, values, start, number):
    """With gain `number` and bias `values`, a switch adds its advantage times its new share."""
    switched = t.switch(policy, state, action)
    t.assume(mdp.policy_rewards(policy) + mdp.policy_matrix(policy) @ values - values == number)
    t.assume(start @ mdp.policy_matrix(switched) == start)
    advantage = change(mdp, values, state, action) - number
    return start @ mdp.policy_rewards(switched) - number == start[state] * advantage


def _terms(mdp, policy, state, action):
    """The rise in the gain, Q(z,s)·A, D·t(z) and Q(z,s)·L, with state 0 as the anchor z."""

    def until_the_anchor(policy):
        time = totals(mdp, policy, t.array([1] * mdp.n_states))
        t.assume(time is not None)
        return totals(mdp, policy, mdp.policy_rewards(policy)), time

    def added(vector):
        return onward(mdp, state, action, vector) - onward(mdp, state, policy[state], vector)

    earned, time = until_the_anchor(policy)
    new_earned, new_time = until_the_anchor(t.switch(policy, state, action))
    gain, column = earned[0] / time[0], totals(mdp, policy, mdp.identity[state])
    advantage = mdp.reward(state, action) - mdp.reward(state, policy[state])
    advantage += added(earned - gain * time)
    rise = new_earned[0] / new_time[0] - gain
    return rise, column[0] * advantage, (1 - added(column)) * time[0], column[0] * added(time)


def holds(mdp, policy, state, action):
    """In terms of the old policy's Q, the rise is Q(z,s)·A / (D·t(z) + Q(z,s)·L)."""
    rise, visits_times_advantage, old_time, delay = _terms(mdp, policy, state, action)
    return rise == visits_times_advantage / (old_time + delay)


def twin(mdp, policy, state, action):
    """The time that the action adds may be left out."""
    rise, visits_times_advantage, old_time, _ = _terms(mdp, policy, state, action)
    return rise == visits_times_advantage / old_time


FORMULA = t.Claim(
    id="average-gain-formula",
    statement="If a policy has the gain g and the bias h, a switch at s changes the gain by the "
    "action's advantage under h times the share of time that the new policy spends in s.",
    source="GPI for the average. Its form in Q is checked on examples.",
    recorded=t.PROVED,
    evidence=(
        t.certified(rises, "average-gain-formula"),
        t.Instances(holds, twin),
        t.OnSolvers(average.switches_raise_the_gain_as_recorded, subjects="unichain"),
    ),
)
