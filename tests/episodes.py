"""Small models at discount 1 with every kind of trouble, and their exact answers."""

from fractions import Fraction
from itertools import product
from math import inf

import numpy as np

import gpi_lab as gl


def awkward_model(seed, states=5):
    """Free cycles, cycles that cancel or earn, traps and resting states. All sums are exact."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 4, states)
    owners = np.repeat(np.arange(states), counts)
    table = np.zeros((len(owners), states + 1))
    chances = np.append(np.ones(states), rng.choice([0.3, 1, 2]))
    for row in table:
        shares = [[1], [1], [0.5, 0.5], [0.75, 0.25], [0.125, 0.375, 0.5]][rng.integers(5)]
        np.add.at(row, rng.choice(states + 1, len(shares), p=chances / chances.sum()), shares)
    moves, ending = table[:, :-1], table[:, -1]
    menu = [[0, 0, -1, -2], [0, 0, 0, -1], [-3, -2, -1, 0, 1], [-1, -1, 1]][seed % 4]
    rewards = np.where(ending > 0, rng.integers(-4, 5, len(owners)), rng.choice(menu, len(owners)))
    if seed % 3 == 0:  # Shaping turns free cycles into ones whose rewards cancel.
        heights = rng.integers(-3, 4, states)
        rewards = rewards + moves @ heights - heights[owners]
    sense = ["max", "min"][rng.integers(2)]
    state_ptr = np.append(0, np.cumsum(counts))
    signed = rewards if sense == "max" else -rewards
    return gl.MDP(moves, signed, state_ptr, ending=ending, discount=1, sense=sense)


def exact_totals(mdp, policy):
    """A policy's totals to maximise, -inf where it may not end, and the states that earn."""
    n, sign = mdp.n_states, 1 if mdp.sense == "max" else -1
    dense, pairs = mdp.transitions.toarray(), mdp.state_ptr[:-1] + np.asarray(policy)
    moves, ends = dense[pairs], mdp.ending[pairs] > 0
    for state in range(n):
        own = slice(*mdp.state_ptr[state : state + 2])
        if (dense[own, state] == 1).all() and not mdp.rewards[own].any():
            moves[state], ends[state] = 0, True
    rewards = [sign * Fraction(reward) for reward in mdp.rewards[pairs]]
    reach = np.linalg.matrix_power(np.eye(n, dtype=bool) | (moves > 0), n)
    stuck = ~(reach & ends).any(axis=1)
    totals = solved_exactly(moves, rewards, np.flatnonzero(~(reach & stuck).any(axis=1)))
    earning = set()
    for state in np.flatnonzero(stuck & (reach <= reach.T).all(axis=1)):
        until_return = moves * (np.arange(n) != state)
        if solved_exactly(until_return, rewards, np.flatnonzero(reach[state]))[state] > 0:
            earning.add(state)
    return [totals.get(state, -inf) for state in range(n)], earning


def exact_best(mdp):
    """The best of `exact_totals` over all deterministic policies, and all states that earn."""
    policies = product(*map(range, np.diff(mdp.state_ptr)))
    totals, earning = zip(*(exact_totals(mdp, policy) for policy in policies), strict=True)
    return [max(column) for column in zip(*totals, strict=True)], set().union(*earning)


def gap(ours, exact):
    """The exact max-norm distance, in which equal infinities are no distance apart."""
    return max(
        (0 if a == b else inf) if inf in (abs(a), abs(b)) else abs(Fraction(a) - b)
        for a, b in zip(ours, exact, strict=True)
    )


def solved_exactly(moves, rewards, states):
    table = [[int(i == j) - Fraction(moves[i, j]) for j in states] + [rewards[i]] for i in states]
    for i in range(len(states)):
        table[i] = [entry / table[i][i] for entry in table[i]]
        for j in range(len(states)):
            if j != i and table[j][i]:
                table[j] = [a - table[j][i] * b for a, b in zip(table[j], table[i], strict=True)]
    return {state: row[-1] for state, row in zip(states, table, strict=True)}
