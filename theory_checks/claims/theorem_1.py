"""The line theorem."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import evaluation


def holds(mdp, mixed_policy, state):
    """A policy's values are between those of the worst and the best action at s, on one line."""

    def pure(action):
        return mdp.evaluate(t.switch(mixed_policy, state, action))

    point, q = mdp.evaluate(mixed_policy), mdp.column(mixed_policy, state)
    advantages = mdp.advantages(point, state)
    worst = min(mdp.actions(state), key=lambda action: pure(action)[state])
    best = max(mdp.actions(state), key=lambda action: pure(action)[state])
    yield pure(advantages.argmin()) <= point
    yield pure(advantages.argmax()) >= point
    for end in pure(worst), pure(best):
        yield (end - point) * q[state] == q * (end - point)[state]
    yield pure(worst) <= point
    yield point <= pure(best)


def twin(mdp, policy, mixed_policy, state):
    """The values of a mixture are the same mixture of the actions' values."""
    weights = mixed_policy[state]
    pure = t.array(mdp.evaluate(t.switch(policy, state, action)) for action in mdp.actions(state))
    return mdp.evaluate(t.switch(policy, state, weights)) == t.array(weights) @ pure


CLAIM = t.Claim(
    id="theorem-1",
    statement="The values of policies that differ only at s lie on a segment, ordered entry by "
    "entry, whose ends come from policies that are deterministic at s.",
    source="Theorem 1, after Dadashi et al.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "theorem-1"),
        t.Instances(holds, twin),
        t.OnSolvers(evaluation.mixtures_lie_on_segments),
    ),
)
