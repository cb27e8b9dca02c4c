"""Models chosen to be awkward, and seeded random ones."""

from __future__ import annotations

import random
from fractions import Fraction
from functools import cache

from theory_checks.models.exact import Action, ExactMDP

HALF = Fraction(1, 2)
DISCOUNTS = [Fraction(text) for text in ("1/2", "9/10", "1/3", "99/100", "0", "3/4", "1/10")]


def chain(n_states: int) -> ExactMDP:
    """Staying is free and moving on costs 1; only the last state can earn.

    Moving on is optimal everywhere, but pays only once the next state has switched.
    """
    last = n_states - 1
    actions: list[list[Action]] = [[(0, state), (-1, state + 1)] for state in range(last)]
    return ExactMDP([*actions, [(0, last), (2**last, last)]], discount=HALF)


def star(n_states: int, discount: Fraction) -> ExactMDP:
    """Each state may go to state 0, or stay for a reward that grows with its number."""
    return ExactMDP([[(0, 0), (state, state)] for state in range(n_states)], discount=discount)


def ring(n_states: int, discount: Fraction) -> ExactMDP:
    """Each state may move on or stay. Only leaving state 0 earns."""
    actions = [[(int(s == 0), (s + 1) % n_states), (0, s)] for s in range(n_states)]
    return ExactMDP(actions, discount=discount)


def bow_tie() -> ExactMDP:
    """A value polytope made of two triangles that meet at (0, 0)."""
    return ExactMDP([[(0, 0), (0, 1)], [(-1, 1), (1, 1)]], discount=HALF)


def one_state(*rewards: int) -> ExactMDP:
    """A single state, with one action for each reward."""
    return ExactMDP([[(reward, 0) for reward in rewards]], discount=HALF)


def greedy_trap() -> ExactMDP:
    """At state 0 the largest advantage (action 2) is not the largest gain (action 1)."""
    return ExactMDP([[(0, 0), (2, 0), (3, 1)], [(0, 1)]], discount=HALF)


def hidden_prize() -> ExactMDP:
    """State 0 should pay to leave, which shows only after state 1 has been improved."""
    return ExactMDP([[(0, 0), (-1, 1)], [(0, 1), (2, 1)]], discount=HALF)


def all_ties() -> ExactMDP:
    """Every policy has the same values, and one action is a copy of another."""
    return ExactMDP([[(1, 0), (1, 1), (1, 1)], [(1, 0), (1, 1)]], discount="9/10")


@cache
def adversarial() -> tuple[ExactMDP, ...]:
    """Long runs, exact ties, tight bounds and extreme discounts, which random models lack."""
    nearly_one, tiny = 1 - Fraction(1, 10**9), Fraction(1, 10**12)
    return (
        chain(3),
        chain(6),
        bow_tie(),
        greedy_trap(),
        hidden_prize(),
        one_state(0, 1, 2),
        ExactMDP([[(0, 0), (0, 1)], [(1, 1)]], discount=HALF),
        all_ties(),
        ExactMDP([[(0, 0), (1, 1)], [(0, 1), (-2, 2)], [(0, 2), (2, 0)]], discount=nearly_one),
        ExactMDP([[(0, 0), (-tiny, {0: 1 - tiny, 1: tiny})], [(0, 1), (3, 1)]], discount="9/10"),
        ExactMDP([[(0, 1), (1, 0)], [(2, 0), (-1, 1)]], discount=0),
    )


@cache
def random_model(seed: int) -> ExactMDP:
    """Return a model of 1 to 5 states with 1 to 3 actions each."""
    generator = random.Random(seed)
    states = range(1 + seed % 5)

    def action() -> Action:
        targets = generator.sample(states, generator.randint(1, len(states)))
        weights = {target: generator.randint(1, 6) for target in targets}
        total = sum(weights.values())
        reward = Fraction(generator.randint(-9, 9), generator.randint(1, 3))
        return reward, {target: Fraction(weight, total) for target, weight in weights.items()}

    actions = [[action() for _ in range(generator.choice((1, 2, 2, 3, 3)))] for _ in states]
    return ExactMDP(actions, discount=DISCOUNTS[seed % len(DISCOUNTS)])
