"""Each state's value is right for its own size, however huge the others are."""

from fractions import Fraction

import numpy as np
import pytest
from oracles import exact_values, random_model

import gpi_lab as gl
from gpi_lab.model.view import view
from gpi_lab.resolvent.protocol import finish
from gpi_lab.resolvent.ways import hold_q
from gpi_lab.solvers import GPI, AsyncGPI

pytestmark = pytest.mark.filterwarnings("ignore::gpi_lab.ConvergenceWarning")

WAYS = ["dense", "cached", "nested"]
METHODS = [*(GPI(way=way) for way in WAYS), *(AsyncGPI(way=way) for way in WAYS[:2]), "pi", "auto"]
STARVING = [
    (0, "starve", 0, 1, -1e20),
    (1, "spend", 0, 1, -1),
    (1, "save", 2, 1, -4),
    (1, "keep", 1, 1, -3),
    (2, "spend", 0, 1, -0.5),
    (2, "keep", 2, 1, -2),
    (2, "dip", 1, 1, -1.5),
]


def uneven_model(seed, states=12):
    """A random model with a state of ruin, or with huge penalties on some pairs."""
    rng, mdp = np.random.default_rng(seed), random_model(seed, states, 4, 1 + seed % 2)
    moves, rewards = mdp.transitions.toarray(), mdp.rewards.copy()
    if seed % 3:
        costly = rng.random(mdp.n_pairs) < 0.3
        rewards[costly] = -(10.0 ** rng.choice([6, 12, 20, 40, 100], costly.sum()))
    else:
        ruin = slice(0, mdp.state_ptr[1])
        moves[ruin], rewards[ruin] = np.eye(states)[0], -1e20
    return gl.MDP(moves, rewards, mdp.state_ptr, discount=0.95)


def savings_with_a_floor(levels=8):
    """Those with no assets earn nothing, and consume a floor whose utility is -5e19."""
    rows = [
        (
            (assets, income),
            saved,
            (saved, later),
            0.75 if later == income else 0.25,
            -0.5 / eaten**2,
        )
        for assets in range(levels)
        for income in (0, 1)
        for saved in range(levels)
        if (left := 1.02 * assets + income * (assets > 0) - saved) >= 0
        for eaten in [max(left, 1e-10)]
        for later in (0, 1)
    ]
    return gl.MDP.from_table(rows, discount=0.95)


def exact_action_values(mdp, values):
    return [
        Fraction(reward)
        + Fraction(mdp.discount) * sum(Fraction(row[t]) * values[t] for t in np.flatnonzero(row))
        for reward, row in zip(mdp.rewards, mdp.transitions.toarray(), strict=True)
    ]


def exact_policy_iteration(mdp):
    policy, improved = None, [0] * mdp.n_states
    while improved != policy:
        policy, values = improved, exact_values(mdp, improved)
        worth = np.split(np.array(exact_action_values(mdp, values)), mdp.state_ptr[1:-1])
        improved = [int(np.argmax(actions)) for actions in worth]
    return values


def assert_close(values, exact):
    np.testing.assert_allclose(np.array(values, float), np.array(exact, float), 1e-11, 1e-11)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_state_that_starves(method):
    solution = gl.solve(gl.MDP.from_table(STARVING, discount=0.95), method)
    assert_close(solution.values, [-2e21, -42, -40])
    assert list(solution.actions) == ["starve", "save", "keep"]


@pytest.mark.parametrize("seed", [*range(18), "savings"])
def test_values_and_actions_match_exact_arithmetic(seed):
    mdp = savings_with_a_floor() if seed == "savings" else uneven_model(seed)
    best, first = exact_policy_iteration(mdp), gl.random_policy(mdp, seed=0)
    answers = [gl.solve(mdp, method, initial_policy=first, tolerance=None) for method in METHODS]
    for way in WAYS[:2]:
        answers.append(gl.LivePolicy(mdp, first, way=way))
        answers[-1].optimize()
    for answer in answers:
        assert_close(answer.values, best)
    for policy in {tuple(answer.policy) for answer in answers}:
        assert_close(exact_values(mdp, policy), best)


@pytest.mark.parametrize("way", WAYS[:2])
@pytest.mark.parametrize("seed", range(6))
def test_a_live_policy_is_right_after_each_question_switch_and_edit(seed, way):
    rng, live = np.random.default_rng(seed), gl.LivePolicy(uneven_model(seed, 8), way=way)
    for state in rng.integers(8, size=12).tolist():
        policy = live.policy
        policy[state] = action = int(rng.integers(len(live.gains(state))))
        exact = exact_values(live.mdp, policy)
        assert_close(live.values_if(state, action), exact)
        live.switch(state, action)
        assert_close(live.values, exact)
        live.edit(state, action, reward=rng.choice([-1e30, 1.0]))
        assert_close(live.values, exact_values(live.mdp, policy))


@pytest.mark.parametrize("way", WAYS[:2])
def test_a_stream_that_ends_early_leaves_the_values_of_its_policy(way):
    mdp = gl.MDP.from_table(STARVING, discount=0.95)
    solution = gl.solve(mdp, AsyncGPI([2], way=way))
    assert_close(solution.values, exact_values(mdp, solution.policy))
    assert abs(solution.values[2]) < 100


@pytest.mark.parametrize("way", WAYS)
def test_many_sweeps_of_small_gains_are_no_stall(way):
    chain = gl.gallery.slow_chain(30)
    moves = np.pad(chain.transitions.toarray(), (0, 1))
    moves[-1, -1] = 1
    rewards, state_ptr = [*chain.rewards, -1e40], [*chain.state_ptr, len(moves)]
    mdp = gl.MDP(moves, rewards, state_ptr, discount=0.5)
    solution = gl.solve(mdp, GPI(way=way, order="index"))
    assert solution.iterations > 20
    assert_close(solution.values, exact_values(mdp, [1] * 30 + [0]))


def test_nested_blocks_give_up_a_base_that_has_become_huge():
    mdp = gl.MDP.from_table(STARVING, discount=0.95)
    blocks, order = hold_q(view(mdp).rows, np.zeros(3, np.int64), ("nested",))
    finish(blocks.prepare())
    blocks.margin *= 2  # Now it takes the first values as its base.
    for _ in range(3):
        finish(blocks.sweep(order))
        finish(blocks.settle())
    assert_close(blocks.values, [-2e21, -42, -40])
