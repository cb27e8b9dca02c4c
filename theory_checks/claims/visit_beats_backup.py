"""The step that repairs Lemma 2 and Theorem 4: GPI gains at least what value iteration would."""

import numpy as np

from theory_checks.claims import toolkit as t
from theory_checks.numerical import traces


def holds(mdp, policy, state, values):
    """After a visit, the value there is at least the backup of the values before, or lower ones."""
    before = mdp.evaluate(policy)
    greedy = mdp.evaluate(t.switch(policy, state, mdp.greedy(before)[state]))
    yield greedy >= before
    yield greedy[state] >= mdp.backup(before)[state]
    t.assume(values <= before)
    yield mdp.evaluate(t.visit(mdp, policy, state))[state] >= mdp.backup(values)[state]


def twin(mdp, policy, state, action):
    """Any switch gains at least its advantage."""
    old, new = mdp.evaluate(policy), mdp.evaluate(t.switch(policy, state, action))
    return new[state] - old[state] >= mdp.advantage(old, state, action)


VISIT = t.Claim(
    id="visit-beats-backup",
    statement="After GPI visits s, V(s) ≥ (T*W)(s) for any W that was below the values before.",
    source="Replaces the faulty steps in the proofs of Lemma 2 and Theorem 4.",
    recorded=t.PROVED,
    evidence=(t.certified(holds, "visit-beats-backup"), t.Instances(holds, twin)),
)


def at_visited_states(mdp, policy, stream, target):
    first, visited = mdp.evaluate(policy), 0 * target
    for state in stream:
        policy = t.visit(mdp, policy, state)
        visited = np.maximum(visited, mdp.identity[state])
        yield mdp.evaluate(policy) >= first
        yield (visited <= 0) | (mdp.evaluate(policy) >= target)


def one_backup(mdp, policy, stream):
    """Wherever GPI has been, its values are at least T* of those that it started with."""
    return at_visited_states(mdp, policy, stream, mdp.backup(mdp.evaluate(policy)))


def two_backups(mdp, policy, stream):
    """They are at least two backups of those."""
    return at_visited_states(mdp, policy, stream, mdp.backup(mdp.backup(mdp.evaluate(policy))))


SWEEP = t.Claim(
    id="sweep-beats-backup",
    statement="After any visits from values W, V ≥ W, and V(s) ≥ (T*W)(s) at each visited state. "
    "So a sweep in any order does at least as well as a step of value iteration.",
    source="What the corrected Theorem 4 needs of a sweep.",
    recorded=t.PROVED,
    uses=("proposition-1", "visit-beats-backup"),
    evidence=(
        t.certified(one_backup, "sweep-beats-backup"),
        t.Instances(one_backup, two_backups),
        t.OnSolvers(traces.sweeps_beat_backups),
    ),
)
