"""Small seeded models, and exact answers for them that use none of the package's solvers."""

from fractions import Fraction
from itertools import product

import numpy as np
import scipy.sparse as sp

import gpi_lab as gl


def random_model(seed, states=4, actions=3, branching=2, *, ragged=True, scale=1.0, **options):
    """Random successors and normal rewards, with up to `actions` actions in each state."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, actions + 1, states) if ragged else np.full(states, actions)
    pairs = counts.sum()
    successors = rng.integers(states, size=(pairs, branching))
    weights = rng.dirichlet(np.ones(branching), size=pairs)
    indptr = np.arange(0, pairs * branching + 1, branching)
    matrix = sp.csr_array((weights.ravel(), successors.ravel(), indptr), shape=(pairs, states))
    state_ptr = np.concatenate([[0], np.cumsum(counts)])
    options.setdefault("discount", 0.9)
    if isinstance(options.get("terminal"), list):  # Their random rewards are meant to be dropped.
        options["terminal"] = dict.fromkeys(options["terminal"], 0)
    return gl.MDP(matrix, scale * rng.normal(size=pairs), state_ptr, **options)


def exact_values(mdp, policy):
    """The values of a policy (positions) as fractions, for the model's arrays as stored."""
    n, discount = mdp.n_states, Fraction(mdp.discount)
    pairs = mdp.state_ptr[:-1] + np.asarray(policy)
    moves = mdp.transitions[pairs].toarray()
    table = [
        [(i == j) - discount * Fraction(moves[i, j]) for j in range(n)]
        + [Fraction(mdp.rewards[pairs[i]])]
        for i in range(n)
    ]
    for i in range(n):  # Diagonal dominance makes pivoting unnecessary.
        table[i] = [entry / table[i][i] for entry in table[i]]
        for j in range(n):
            if j != i and table[j][i]:
                table[j] = [a - table[j][i] * b for a, b in zip(table[j], table[i], strict=True)]
    return [row[-1] for row in table]


def exact_optimum(mdp):
    """The optimal values as fractions, by evaluating every deterministic policy."""
    best = max if mdp.sense == "max" else min
    policies = product(*(range(count) for count in np.diff(mdp.state_ptr)))
    table = [exact_values(mdp, policy) for policy in policies]
    return [best(column) for column in zip(*table, strict=True)]


def distance(values, exact):
    """The exact max-norm distance between two vectors."""
    return max(abs(Fraction(a) - Fraction(b)) for a, b in zip(values, exact, strict=True))


def plain_bound(mdp, values):
    """The textbook error bound, from scipy alone."""
    scores = mdp.rewards + mdp.discount * (mdp.transitions @ values)
    best = (np.maximum if mdp.sense == "max" else np.minimum).reduceat(scores, mdp.state_ptr[:-1])
    return np.abs(best - values).max() / (1 - mdp.discount)


def rare_jumps(states, moves, discount, chance=1e-3):
    """Long cycles or, with several likely `moves`, random blocks; and a rare jump to anywhere."""
    rng, pairs = np.random.default_rng(0), 2 * states
    likely = rng.permutation(states).repeat(2)[:, None]
    if moves > 1:
        likely = np.arange(pairs)[:, None] // 600 * 300 + rng.integers(300, size=(pairs, moves))
    targets = np.c_[likely, rng.integers(states, size=pairs)]
    chances = np.tile([*[(1 - chance) / moves] * moves, chance], pairs)
    matrix = sp.csr_array(
        (chances, targets.ravel(), np.arange(pairs + 1) * (moves + 1)), (pairs, states)
    )
    return gl.MDP(matrix, rng.random(pairs), np.arange(0, pairs + 1, 2), discount=discount)
