"""Prove in exact arithmetic that a policy is optimal, or name a state where it is not."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from theory_checks.evidence import Finding, Level, Outcome, count
from theory_checks.models.conversion import ExactPair, exact_pairs, intended
from theory_checks.models.integer_systems import IllConditioned, solve_exactly
from theory_checks.records import Claim, Verdict
from theory_checks.verdicts import Result

if TYPE_CHECKING:
    from gpi_lab.model.mdp import MDP

MAX_STATES = 1_000
MAX_TRANSITIONS = 100_000
FAINT = 1e-13

CLAIM = Claim(
    id="policy-is-optimal",
    statement="The policy is optimal in every state.",
    source="The given model.",
    recorded=Verdict.PROVED,
    evidence=(),
    argument="Its values are found in fractions, and no action has a positive advantage.",
    uses=("lp-primal",),
)
READING = (
    "a decimal of up to 12 digits is as written",
    "a number within rounding of a fraction with a denominator up to 1,000,000 is that fraction",
    "any other number is exactly as stored",
    "each row is scaled to sum to exactly 1, with its probability of ending",
)


def prove_optimal(mdp: MDP, policy: Any) -> Result:
    """Decide exactly whether a deterministic policy, or a `Solution`'s, is optimal.

    The verdict is `unknown` beyond 1,000 states or 100,000 transitions. At discount 1 the policy
    must end from every state, and is compared with all policies that do.
    """
    from gpi_lab.model.policies import read_positions

    return Result(CLAIM, (_examine(mdp, read_positions(mdp, policy)),))


def size_excess(mdp: MDP) -> str | None:
    """Say that the model is too large for a proof, if it is."""
    if mdp.n_states <= MAX_STATES and mdp.transitions.nnz <= MAX_TRANSITIONS:
        return None
    return (
        f"Exact proofs stop at {MAX_STATES:,} states and {MAX_TRANSITIONS:,} transitions, "
        f"and this model has {mdp.n_states:,} and {mdp.transitions.nnz:,}."
    )


def _examine(mdp: MDP, policy: Any) -> Finding:
    scope = f"this model of {count(mdp.n_states, 'state')}, in fractions"
    finding = Finding(Level.EXACT, "exact solve", scope, assumptions=READING, exhaustive=True)
    if excess := size_excess(mdp):
        return finding.unknown(excess)
    pairs, discount = exact_pairs(mdp), intended(mdp.discount)
    chosen = [pairs[pair] for pair in mdp.state_ptr[:-1] + policy]
    if discount == 1:
        chosen = [(Fraction(0), {}) if _rests(mdp, pairs, s) else p for s, p in enumerate(chosen)]
        if (stuck := _never_ends(chosen)) is not None:
            label = mdp.state_labels[stuck]
            return finding.unknown(
                f"At discount 1 the policy must end, but from {label!r} it never does."
            )
    rows = [
        {target: -discount * p for target, p in row.items()}
        | {state: 1 - discount * row.get(state, 0)}
        for state, (_, row) in enumerate(chosen)
    ]
    try:
        numerators, denominator = solve_exactly(rows, [reward for reward, _ in chosen])
    except IllConditioned:
        return finding.unknown("The policy's linear system is too ill-conditioned to solve here.")

    owners = np.repeat(np.arange(mdp.n_states), np.diff(mdp.state_ptr))
    better = {}
    for pair, (reward, row) in enumerate(pairs):
        # Whole numbers throughout: reducing fractions this long would take most of the time.
        scale = math.lcm(reward.denominator, *(p.denominator for p in row.values()))
        future = sum(int(p * scale) * numerators[target] for target, p in row.items())
        present = int(reward * scale) * denominator - scale * numerators[owners[pair]]
        advantage = discount.denominator * present + discount.numerator * future
        if advantage > 0:
            better[pair] = advantage / (discount.denominator * scale * denominator)
    if not better:
        return finding
    pair = max(better, key=better.__getitem__)
    state = int(owners[pair])
    held = mdp.action_labels[int(mdp.state_ptr[state] + policy[state])]
    place, states = f"state {mdp.state_labels[state]!r}", len(set(owners[list(better)]))
    detail = (
        f"In {place}, action {mdp.action_labels[pair]!r} has an advantage of {better[pair]:.3g} "
        f"over the policy's {held!r}. A better action exists in {count(states, 'state')}."
    )
    if better[pair] < FAINT * (abs(numerators).max() / denominator):
        detail += " That is about the rounding error of the values, so the actions all but tie."
    scope = f"not optimal in {place}"
    return replace(finding, outcome=Outcome.COUNTEREXAMPLE, scope=scope, detail=detail)


def _rests(mdp: MDP, pairs: list[ExactPair], state: int) -> bool:
    """A state that can only stay put at zero reward counts as ended."""
    own = pairs[mdp.state_ptr[state] : mdp.state_ptr[state + 1]]
    return all(pair == (0, {state: 1}) for pair in own)


def _never_ends(chosen: list[ExactPair]) -> int | None:
    sources: list[list[int]] = [[] for _ in chosen]
    for state, (_, row) in enumerate(chosen):
        for target, probability in row.items():
            if probability:
                sources[target].append(state)
    waiting = [state for state, (_, row) in enumerate(chosen) if sum(row.values()) < 1]
    ends = set(waiting)
    while waiting:
        found = set(sources[waiting.pop()]) - ends
        ends |= found
        waiting += found
    return next((state for state in range(len(chosen)) if state not in ends), None)
