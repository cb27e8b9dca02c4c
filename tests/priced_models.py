"""Small seeded models with a direction, whose numbers are so round that many things tie."""

import numpy as np

import gpi_lab as gl


def tied_model(seed, states=4, actions=3, discount=None, ragged=True):
    """Probabilities in halves, and rewards and a direction in small whole numbers."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, actions + 1, states) if ragged else np.full(states, actions)
    pairs = counts.sum()
    moves = np.zeros((pairs, states))
    for _ in range(2):
        moves[np.arange(pairs), rng.integers(states, size=pairs)] += 0.5
    mdp = gl.MDP(
        moves,
        rng.integers(-1, 2, pairs),
        np.append(0, counts.cumsum()),
        discount=discount or rng.choice([0.5, 0.9, 0.99]),
        sense=rng.choice(["max", "min"]).item(),
    )
    return mdp, rng.integers(-1, 2, pairs).astype(float)


def moved(mdp, direction, t):
    return mdp.replace(rewards=mdp.rewards + t * direction)


def loss(mdp, policy):
    """How much worse than optimal a policy is, in the worst state."""
    return np.abs(gl.evaluate(mdp, policy) - gl.solve(mdp, "pi", tolerance=None).values).max()
