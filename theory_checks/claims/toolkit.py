"""What a claim's file is written with: the kinds of evidence, and the paper's notation."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path

from z3 import And, Or, Reals

from theory_checks.every_size.certified import EverySize
from theory_checks.models.base import Array, Choice, Number, Policy, SmallMDP, array, mix, switch
from theory_checks.models.exact import ExactMDP
from theory_checks.models.examples import HALF
from theory_checks.models.runs import run_gpi
from theory_checks.numerical.comparisons import OnSolvers
from theory_checks.provers.certificates import Certificate
from theory_checks.provers.identities import Identity, matrices
from theory_checks.provers.instances import Instance, Instances
from theory_checks.provers.steps import DISCOUNTED, ScalarStep, gamma
from theory_checks.records import Claim, Verdict
from theory_checks.statements import Statement, assume

__all__ = [
    "CHECKED",
    "DISCOUNTED",
    "HALF",
    "PROVED",
    "REFUTED",
    "And",
    "Certificate",
    "Claim",
    "ExactMDP",
    "Fraction",
    "Identity",
    "Instance",
    "Instances",
    "OnSolvers",
    "Or",
    "Reals",
    "ScalarStep",
    "array",
    "assume",
    "certified",
    "gamma",
    "matrices",
    "mix",
    "run_gpi",
    "switch",
]

PROVED, CHECKED, REFUTED = Verdict.PROVED, Verdict.CHECKED, Verdict.REFUTED

(r,) = matrices("r")  # The rewards r^π.


def certified(statement: Statement, claim_id: str) -> EverySize:
    """A proof for every size. Checking the one that was saved is far quicker than finding it."""
    saved = Path(__file__).parent / "certificates" / f"{claim_id}.json"
    return EverySize(statement, claim_id, saved=saved)


def row_change(mdp: SmallMDP, policy: Policy, state: int, action: Choice) -> Array:
    """w = γ (P(s,a) − P(s,π(s)))"""
    return mdp.discount * (mdp.transition(state, action) - mdp.transition(state, policy[state]))


def denominator(mdp: SmallMDP, policy: Policy, state: int, action: Choice) -> Number:
    """D = 1 − w·q_s"""
    return 1 - row_change(mdp, policy, state, action) @ mdp.column(policy, state)


def visit(mdp: SmallMDP, policy: Policy, state: int) -> Policy:
    """The policy after GPI visits a state. On a tie it keeps its action."""
    best = max(mdp.actions(state), key=lambda a: mdp.evaluate(switch(policy, state, a))[state])
    switched = switch(policy, state, best)
    return switched if mdp.evaluate(switched)[state] > mdp.evaluate(policy)[state] else policy


def norm(vector: Array) -> Number:
    """The largest absolute entry."""
    return abs(vector).max()


def signs(mdp: SmallMDP, values: Array) -> list[int]:
    """The signs of all advantages, which name the relatively open cell that holds the point."""
    advantages = (mdp.advantage(values, *pair) for pair in mdp.pairs())
    return [(advantage > 0) - (advantage < 0) for advantage in advantages]


def witness(mdp: SmallMDP, values: Array) -> Policy:
    """In each state, mix the worst and best actions so that the advantage is nearest to 0."""
    advantages = [mdp.advantages(values, state) for state in mdp.states]
    worst = tuple(each.argmin() for each in advantages)
    shares = array(_share_of_best(each.min(), each.max()) for each in advantages)
    return mix(mdp, worst, mdp.greedy(values), shares)


def _share_of_best(least: Number, largest: Number) -> Number:
    if least >= 0:
        return 0
    return 1 if largest <= 0 else least / (least - largest)


def in_polytope(mdp: SmallMDP, values: Array) -> bool:
    """Whether some policy has these values, decided by evaluating the only candidate."""
    return bool((mdp.evaluate(witness(mdp, values)) == values).all())


def on_boundary(mdp: SmallMDP, values: Array) -> bool:
    """Whether a point of the polytope has a state whose least or largest advantage is 0."""
    advantages = [mdp.advantages(values, state) for state in mdp.states]
    return any(each.min() == 0 or each.max() == 0 for each in advantages)
