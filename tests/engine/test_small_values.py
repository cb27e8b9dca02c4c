"""Beside a huge value, every method gets the other states right before it stops."""

import numpy as np
import pytest
from oracles import random_model

import gpi_lab as gl

ROWS = [
    (0, "starve", 0, 1, -1e20),
    (1, "spend", 0, 1, -1),
    (1, "save", 2, 1, -4),
    (1, "keep", 1, 1, -3),
    (2, "spend", 0, 1, -0.5),
    (2, "keep", 2, 1, -2),
    (2, "dip", 1, 1, -1.5),
]


@pytest.mark.parametrize("method", gl.solvers.METHODS)
def test_a_floor_on_consumption(method):
    with pytest.warns(gl.ConvergenceWarning, match="comes from the value of state 0"):
        solution = gl.solve(gl.MDP.from_table(ROWS, discount=0.95), method)
    assert solution.values == pytest.approx([-2e21, -42, -40], rel=1e-7)
    assert solution.actions == ["starve", "save", "keep"]


def with_penalties(seed):
    """Some states stay put at a huge loss, or some pairs have one."""
    rng = np.random.default_rng(seed)
    base = random_model(seed, 60, 4, 1 + seed // 4 % 2)
    P, rewards = base.transitions.toarray(), base.rewards.copy()
    if seed % 4 < 2:
        for state in rng.choice(60, 4, replace=False):
            pairs = slice(*base.state_ptr[state : state + 2])
            P[pairs], rewards[pairs] = np.eye(60)[state], -(10.0 ** rng.choice([10, 20, 40, 100]))
    else:
        penalised = rng.random(len(rewards)) < 0.3
        rewards[penalised] = -(10.0 ** rng.integers(0, 40, penalised.sum()))
    return gl.MDP(P, rewards, base.state_ptr, discount=0.95)


def fixed_point(mdp):
    """Backups subtract nothing, so at their fixed point each state is right to its own size."""
    values = np.zeros(mdp.n_states)
    for _ in range(6000):
        worth = mdp.rewards + mdp.discount * (mdp.transitions @ values)
        values, before = np.maximum.reduceat(worth, mdp.state_ptr[:-1]), values
        if np.array_equal(values, before):
            break
    return values


@pytest.mark.filterwarnings("ignore::gpi_lab.ConvergenceWarning")
@pytest.mark.parametrize("method", ["vi", "gauss-seidel", "spi", "lp"])
def test_each_value_is_right_to_its_own_size(method):
    for seed in (1, 4, 5, 6, 9, 11, 15, 19, 21):
        mdp = with_penalties(seed)
        first = gl.random_policy(mdp, seed=1) if seed % 3 == 0 else None
        solution = gl.solve(mdp, method, initial_policy=first)
        assert np.allclose(solution.values, fixed_point(mdp), rtol=1e-9, atol=2e-6)


def test_a_small_value_that_never_settles_does_not_hold_the_run():
    class Restless:
        def iterates(self, mdp, run):
            for step in range(10**6):
                yield gl.solvers.Iterate(np.array([-2e21, -42 + step % 7, -40]))

    with pytest.warns(gl.ConvergenceWarning):
        assert gl.solve(gl.MDP.from_table(ROWS, discount=0.95), Restless()).iterations < 10_000
