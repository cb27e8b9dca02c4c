"""The difference between the values of two policies."""

from theory_checks.claims import toolkit as t
from theory_checks.numerical import evaluation


def holds(mdp, policy, other_policy):
    """V′ − V = Q′(T′V − V) = Q(V′ − TV′)."""
    old, new = mdp.evaluate(policy), mdp.evaluate(other_policy)
    yield new - old == mdp.resolvent(other_policy) @ (mdp.backup(old, other_policy) - old)
    yield new - old == mdp.resolvent(policy) @ (new - mdp.backup(new, policy))


def twin(mdp, policy, other_policy):
    """V′ − V = Q(T′V − V), with the wrong policy's Q."""
    old, new = mdp.evaluate(policy), mdp.evaluate(other_policy)
    return new - old == mdp.resolvent(policy) @ (mdp.backup(old, other_policy) - old)


CLAIM = t.Claim(
    id="lemma-1",
    statement="V^π′ − V^π = Q^π′ (T^π′ V^π − V^π) = Q^π (V^π′ − T^π V^π′).",
    source="Lemma 1.",
    recorded=t.PROVED,
    evidence=(
        t.certified(holds, "lemma-1"),
        t.Instances(holds, twin),
        t.OnSolvers(evaluation.differences_follow_lemma_1),
    ),
)
