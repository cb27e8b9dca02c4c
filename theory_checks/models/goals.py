"""A model in fractions read without its discount, in which state 0 is the goal."""

from __future__ import annotations

import math
import random
from fractions import Fraction

import numpy as np

from theory_checks.models.base import Array, Policy, array
from theory_checks.models.exact import Action, ExactMDP

# A goal and a trap, which both stay put.
_ENDS: list[list[Action]] = [[(0, 0)], [(0, 1)]]
_TENTH = Fraction(0.1)


def chances(mdp: ExactMDP, moves: Array) -> Array:
    """Return the chance of the goal under these moves, whose row for the goal does not count."""
    leads = np.linalg.matrix_power(np.eye(mdp.n_states, dtype=bool) | (moves > 0), mdp.n_states)
    is_on_the_way = leads[:, 0] & (np.arange(mdp.n_states) > 0)
    return array(mdp._solve(mdp.identity - moves * is_on_the_way[:, None], mdp.identity[0]))


def earned(mdp: ExactMDP, policy: Policy) -> dict[str, Array]:
    """Return a policy's chance of the goal, and its reward until then."""
    moves = mdp.policy_matrix(policy)
    chance = chances(mdp, moves)
    counts = (chance == 1) & (np.arange(mdp.n_states) > 0)
    total = mdp._solve(mdp.identity - moves * counts[:, None], mdp.policy_rewards(policy) * counts)
    return {"Reach": chance, "RewardUntil": np.where(chance == 1, total, math.inf)}


def tangle(seed: int, *, acyclic: bool) -> ExactMDP:
    """Return a model that float64 stores exactly, and whose answers it does not."""
    generator, n_states = random.Random(seed), 6 - (seed == 0)

    def action(state: int) -> Action:
        allowed = [s for s in range(state + 1 if acyclic else n_states) if s != 1 or seed % 2]
        outcomes = generator.choices(allowed, k=generator.choice((1, 4, 8)))
        row = {target: Fraction(outcomes.count(target), len(outcomes)) for target in outcomes}
        return generator.choice((0, _TENTH, Fraction(0.7))), row

    return ExactMDP([*_ENDS, *([action(s), action(s)] for s in range(2, n_states))], discount=0)


def false_promise() -> ExactMDP:
    """Return a model whose states lose their certainty one after another."""
    half = Fraction(1, 2)
    rest: list[list[Action]] = [
        [(1, {0: half, 1: half})],
        [(1, 4), (1, {0: half, 2: half})],
        [(1, 3)],
    ]
    return ExactMDP([*_ENDS, *rest], discount=0)


def patient_detour() -> ExactMDP:
    """Return a model in which a slightly better gamble lies up a ladder that takes 2⁶⁰ tries."""
    half, edge, climb = Fraction(1, 2), Fraction(1, 2**31), Fraction(1, 2**12)
    start: list[Action] = [(1, {0: half, 1: half}), (1, 3)]
    rungs: list[list[Action]] = [[(1, {above: climb, 2: 1 - climb})] for above in range(4, 9)]
    return ExactMDP([*_ENDS, start, *rungs, [(1, {0: half + edge, 1: half - edge})]], discount=0)


def two_ladders(rungs: int, climb: Fraction, *, choices: bool = False) -> ExactMDP:
    """Return Haddad and Monmege's chain: ladders to the goal and the trap, and a fall to the start.

    With `choices`, the start may also take other odds.
    """
    start, ladders = 2, [range(3, 3 + rungs), range(3 + rungs, 3 + 2 * rungs)]
    odds = [Fraction(11, 16), Fraction(3, 8)][: 1 + choices]
    states: list[list[Action]] = [
        *_ENDS,
        [(1, {ladders[0][0]: odd, ladders[1][0]: 1 - odd}) for odd in odds],
    ]
    for end, ladder in enumerate(ladders):
        up = climb * (1 + 2 * end)
        states += [[(1, {above: up, start: 1 - up})] for above in [*ladder[1:], end]]
    return ExactMDP(states, discount=0)
