"""Exact answers for small games and robust models, from all policies and all corners."""

from fractions import Fraction
from itertools import permutations, product

import numpy as np


def chain_values(rows, rewards, discount):
    """Solve V = r + γPV in fractions. A row may have a last entry for the end."""
    n, discount = len(rows), Fraction(discount)
    table = [
        [(i == j) - discount * Fraction(rows[i][j]) for j in range(n)] + [Fraction(rewards[i])]
        for i in range(n)
    ]
    for i in range(n):
        table[i] = [entry / table[i][i] for entry in table[i]]
        for j in range(n):
            if j != i and table[j][i]:
                table[j] = [a - table[j][i] * b for a, b in zip(table[j], table[i], strict=True)]
    return [row[-1] for row in table]


def in_each_state(pick, vectors):
    return [pick(column) for column in zip(*vectors, strict=True)]


def senses(mdp):
    """What the player picks, and what the opponent does."""
    return (max, min) if mdp.sense == "max" else (min, max)


def policies(mdp):
    return list(product(*map(range, np.diff(mdp.state_ptr))))


class ExactGame:
    """The values of every pair of policies. At discount 1, each row sums to 1 with its ending."""

    def __init__(self, mdp, opponent):
        self.mdp, self.opponent = mdp, opponent
        rows = [list(map(Fraction, row)) for row in mdp.transitions.toarray()]
        if mdp.discount == 1:
            totals = [sum(row) + Fraction(end) for row, end in zip(rows, mdp.ending, strict=True)]
            rows = [[p / total for p in row] for row, total in zip(rows, totals, strict=True)]
        self.table = {}
        for policy in policies(mdp):
            pairs = mdp.state_ptr[:-1] + policy
            chain = [rows[pair] for pair in pairs]
            self.table[policy] = chain_values(chain, mdp.rewards[pairs], mdp.discount)

    def reply(self, policy, by_opponent):
        kept = self.opponent != by_opponent
        options = (v for p, v in self.table.items() if (np.equal(p, policy) | ~kept).all())
        return in_each_state(senses(self.mdp)[by_opponent], options)

    def value(self):
        return in_each_state(senses(self.mdp)[0], (self.reply(p, True) for p in self.table))


def box_corners(lower, upper, total):
    """At a corner, all entries but one are at an end of their interval."""
    ends = [{Fraction(a), Fraction(b)} for a, b in zip(lower, upper, strict=True)]
    found = set()
    for free, corner in product(range(len(ends)), product(*ends)):
        rest = Fraction(total) - sum(corner) + corner[free]
        if min(ends[free]) <= rest <= max(ends[free]):
            found.add((*corner[:free], rest, *corner[free + 1 :]))
    return found


def ball_corners(centre, radius, support):
    """At a corner, one outcome takes all that it may from the others, in some order."""
    found = set()
    for taker, *givers in permutations(support):
        corner, left = list(map(Fraction, centre)), Fraction(min(radius, 2)) / 2
        for giver in givers:
            moved = min(left, corner[giver])
            corner[giver], corner[taker], left = (
                corner[giver] - moved,
                corner[taker] + moved,
                left - moved,
            )
        found.add(tuple(corner))
    return found


def exact_cases(mdp, corners, optimistic):
    """Each policy's worst case, or its best, over the corners of each pair's set."""
    table = {}
    for policy in policies(mdp):
        pairs = mdp.state_ptr[:-1] + policy
        chains = product(*(corners[pair] for pair in pairs))
        values = (chain_values(rows, mdp.rewards[pairs], mdp.discount) for rows in chains)
        table[policy] = in_each_state(senses(mdp)[not optimistic], values)
    return table
