"""GPI in a turn-based game, where the opponent's best reply follows each of the player's switches.

A policy holds both sides' actions. The opponent, who minimises, replies best just when no action of
theirs has a negative advantage. The statements ask that of single states, so they hold however the
states are shared out.
"""

from theory_checks.claims import toolkit as t


def rises(mdp, policy, other_policy):
    """If no new action has a negative advantage, each value rises by at least that advantage."""
    before = mdp.evaluate(policy)
    backed_up = mdp.backup(before, other_policy)
    t.assume(backed_up >= before)
    return mdp.evaluate(other_policy) >= backed_up


def rises_twice(mdp, policy, other_policy):
    """It rises by twice that."""
    before = mdp.evaluate(policy)
    backed_up = mdp.backup(before, other_policy)
    t.assume(backed_up >= before)
    return mdp.evaluate(other_policy) - before >= 2 * (backed_up - before)


RISE = t.Claim(
    id="game-switch-gains",
    statement="If none of a new policy's actions has a negative advantage, each value rises by at "
    "least its action's advantage.",
    source="Proposition 1, for games, where an improving switch and any reply make such a policy. "
    "So GPI lowers no value, repeats no policy, and ends.",
    recorded=t.PROVED,
    uses=("gain-formula",),
    argument="No action of the opponent's has a negative advantage, since the old reply was best. "
    "If the new reply is best too, the same step leads from it to the switch without a reply. So "
    "the gain formula is an upper bound on what the switch gains after the reply.",
    evidence=(t.certified(rises, "game-switch-gains"), t.Instances(rises, rises_twice)),
)


def keeps_up(mdp, policy, state, values):
    """Values above W are above the worst action's backup of W, and the best's if none can gain."""
    own = mdp.evaluate(policy)
    t.assume(values <= own)
    yield own[state] >= mdp.backup(values, policy)[state]
    t.assume(mdp.backup(own)[state] <= own[state])
    yield own[state] >= mdp.backup(values)[state]


def always_keeps_up(mdp, policy, state, values):
    """They are above the best action's in any case."""
    t.assume(values <= mdp.evaluate(policy))
    return mdp.evaluate(policy)[state] >= mdp.backup(values)[state]


SWEEP = t.Claim(
    id="game-sweep-beats-backup",
    statement="A policy's values that are above W are above its own backup of W, and above T*W at "
    "any state with no advantage left.",
    source="What Lemma 2 needs, for games. So each sweep shrinks the error by γ.",
    recorded=t.PROVED,
    uses=("game-switch-gains",),
    argument="Values never fall, so they stay above those W at the start of the sweep. The "
    "certificate's first inequality then covers the opponent's states, whose backup is a minimum. "
    "Its second covers each of the player's states, whose visit lasts until no advantage is left.",
    evidence=(
        t.certified(keeps_up, "game-sweep-beats-backup"),
        t.Instances(keeps_up, always_keeps_up),
    ),
)

# The player may take 5, or take 4 and pass the turn. The opponent, in state 1, may pass it back.
BAIT = t.ExactMDP([[(0, 2), (5, 2), (4, 1)], [(0, 0), (0, 2)], [(0, 2)]], discount=t.HALF)


def one_switch_beats_backup(mdp, policy):
    """GPI's switch at state 0, and then the best reply at state 1, gain as much as a backup."""

    def replied(policy):
        return min(mdp.evaluate(t.switch(policy, 1, action))[0] for action in mdp.actions(1))

    t.assume(replied(policy) == mdp.evaluate(policy)[0])
    return replied(t.visit(mdp, policy, 0)) >= mdp.backup(mdp.evaluate(policy))[0]


ONE_SWITCH = t.Claim(
    id="game-one-switch",
    statement="In a game too, the gain formula gives a switch's gain, so one switch by it gains at "
    "least as much as a backup.",
    source="Theorem 3 and Algorithm 1, carried over to games unchanged.",
    recorded=t.REFUTED,
    correction="game-sweep-beats-backup",
    evidence=(
        t.Instance(
            one_switch_beats_backup,
            BAIT,
            "The formula promises 16/3, the reply leaves 4, and a backup gives 5.",
            {"policy": (0, 0, 0)},
        ),
    ),
)
