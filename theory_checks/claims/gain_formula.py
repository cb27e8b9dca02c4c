"""What one switch adds to the values of all states."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import live


def gain_and_direction(mdp, policy, state, action):
    values = mdp.evaluate(policy)
    gain = mdp.evaluate(t.switch(policy, state, action)) - values
    return gain, mdp.column(policy, state) * mdp.advantage(values, state, action)


def holds(mdp, policy, state, action):
    """V^δ − V^π = q_s Adv(s,a) / D."""
    gain, direction = gain_and_direction(mdp, policy, state, action)
    return gain == direction / t.denominator(mdp, policy, state, action)


def twin(mdp, policy, state, action):
    """V^δ − V^π = q_s Adv(s,a)."""
    gain, direction = gain_and_direction(mdp, policy, state, action)
    return gain == direction


CLAIM = t.Claim(
    id="gain-formula",
    statement="Switching state s to action a adds q_s Adv(s,a) / D to the values.",
    source="Theorem 3, for all states at once. The solvers use this form.",
    recorded=t.PROVED,
    uses=("denominator-bounds",),
    evidence=(
        t.certified(holds, "gain-formula"),
        t.Instances(holds, twin),
        t.OnSolvers(live.switches_add_the_gain),
    ),
)
