"""Models with rewards of -inf, against plain value iteration in which -inf spreads by itself."""

import pickle

import numpy as np
import pytest
from oracles import random_model
from scipy.special import logsumexp

import gpi_lab as gl
from gpi_lab import MDP

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Every policy risks")


def risky_model(seed, discount=0.8):
    """State 0 is ruined, other pairs here and there too, and some episodes end."""
    rng, sense = np.random.default_rng(seed), ("max", "min")[seed % 2]
    base = random_model(seed, 9, 4, 1 + seed % 3 // 2)
    rewards = np.where(rng.random(base.n_pairs) < 0.15, -np.inf, base.rewards)
    rewards[: base.state_ptr[1]] = -np.inf
    ending = rng.uniform(0.2, 0.4, base.n_pairs) * (discount == 1 or seed % 4 == 0)
    return MDP(
        base.transitions.toarray() * (1 - ending[:, None]),
        rewards if sense == "max" else -rewards,
        base.state_ptr,
        discount=discount,
        sense=sense,
        ending=ending,
    )


def worth(mdp, values):
    P = mdp.discount * mdp.transitions.toarray()
    return mdp.rewards + (P * np.where(P > 0, values, 0)).sum(axis=1)


def iterate(mdp, combine, steps=200, values=None):
    """`combine` makes a state's value of its position and its action values, all maximised."""
    sign = 1 if mdp.sense == "max" else -1
    values = np.zeros(mdp.n_states) if values is None else values
    for _ in range(steps):
        parts = np.split(sign * worth(mdp, values), mdp.state_ptr[1:-1])
        values = sign * np.array([combine(state, part) for state, part in enumerate(parts)])
    return values


def best(_, action_values):
    return action_values.max()


@pytest.mark.parametrize("method", gl.solvers.METHODS)
def test_every_method_is_right_and_certified(method):
    ruined = 0
    for seed in range(8):
        mdp = risky_model(seed)
        right = iterate(mdp, best)
        solution = gl.solve(mdp, method, initial_policy=gl.random_policy(mdp, seed), trace=True)
        finite = np.isfinite(right)
        assert solution.converged
        assert np.array_equal(solution.values[~finite], right[~finite])
        assert (
            np.abs(solution.values[finite] - right[finite]) <= solution.error_bound + 1e-14
        ).all()
        assert np.allclose(iterate(mdp, lambda s, q: q[solution.policy[s]]), right)  # noqa: B023
        ruined += np.count_nonzero(~finite)
    assert 8 < ruined < 50


@pytest.mark.parametrize("discount", [0, 0.8, 1])
@pytest.mark.parametrize("seed", range(6))
def test_every_question_is_right(seed, discount, tmp_path):
    mdp = risky_model(seed, discount)
    right, policy = iterate(mdp, best), gl.random_policy(mdp, seed)
    assert np.allclose(gl.solve(mdp, relative=True).values, right)
    own = iterate(mdp, lambda state, q: q[policy[state]])
    assert np.allclose(gl.evaluate(mdp, policy), own)
    uniform = np.repeat(1 / np.diff(mdp.state_ptr), np.diff(mdp.state_ptr))
    assert np.allclose(gl.evaluate(mdp, uniform), iterate(mdp, lambda _, q: q.mean()))
    assert np.allclose(gl.action_values(mdp, own), worth(mdp, own))
    greedy = gl.greedy(mdp, own)
    assert np.allclose(worth(mdp, own)[mdp.state_ptr[:-1] + greedy], iterate(mdp, best, 1, own))
    assert gl.error_bound(mdp, right) < 1e-6
    assert gl.error_bound(mdp, np.nan_to_num(right, posinf=0, neginf=0)) == np.inf

    plan = gl.solve_finite_horizon(mdp, 4)
    assert plan.error_bound < 1e-12
    for step in range(4):
        assert np.allclose(plan.values[step], iterate(mdp, best, 4 - step))
        chosen = mdp.state_ptr[:-1] + plan.policy[step]
        assert np.allclose(worth(mdp, plan.values[step + 1])[chosen], plan.values[step])
    assert np.allclose(gl.solve_finite_horizon(mdp, 2, final_values=right).values[0], right)

    gl.save(mdp, tmp_path / "model.npz")
    gl.solve(mdp, "vi", max_iterations=2, checkpoint=tmp_path / "run")
    for again in (gl.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(mdp))):
        assert np.allclose(gl.solve(again, checkpoint=tmp_path / "run").values, right, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_logit_never_risks_ruin(seed):
    mdp, logit = risky_model(seed), gl.criteria.Logit()
    right = iterate(mdp, lambda _, q: logsumexp(q), steps=120)
    solution, finite = gl.solve(mdp, criterion=logit, tolerance=1e-12), np.isfinite(right)
    assert np.allclose(solution.values, right)
    assert np.allclose(gl.evaluate(mdp, solution, criterion=logit), right)
    assert np.allclose(np.exp(solution.log_probabilities), solution.probabilities)
    direction = np.random.default_rng(seed).normal(size=mdp.n_pairs)
    nudged = mdp.replace(rewards=mdp.rewards + 1e-6 * direction)
    moved = gl.solve(nudged, criterion=logit, tolerance=1e-12)
    slopes = (moved.values[finite] - solution.values[finite]) / 1e-6
    assert np.allclose(solution.derivative(direction)[finite], slopes, atol=1e-4)
    slopes = solution.probabilities * solution.log_probability_derivative(direction)
    assert np.allclose(slopes, (moved.probabilities - solution.probabilities) / 1e-6, atol=1e-4)


GAMBLE = np.array([[[0.99, 0.01], [1, 0]], [[0, 1], [0, 1]]])
STAKES = np.array([[100, 1], [-np.inf, -np.inf]])


@pytest.mark.filterwarnings("error")
def test_drn_refuses_what_it_could_not_read_back(tmp_path):
    mdp = gl.MDP([[1, 0], [0, 1]], [1, -np.inf], [0, 1, 2], discount=0.5)
    with pytest.raises(gl.InvalidModelError, match="DRN needs finite rewards"):
        gl.save(mdp, tmp_path / "model.drn")


def test_rules_may_lead_to_ruin():
    def outcomes(state, action):
        if state == "pit":
            return [(1, "pit", -np.inf)]
        return [(1, "edge", 1)] if action == "wait" else [(0.5, "edge", 9), (0.5, "pit", 9)]

    mdp = gl.MDP.from_function(lambda _: ["wait", "leap"], outcomes, ["edge"], discount=0.5)
    assert gl.solve(mdp).values.tolist() == pytest.approx([2, -np.inf])


def test_the_ways_to_say_that_a_state_is_ruined():
    without_rows = GAMBLE * [[[1]], [[0]]]
    on_arrival = np.array([[[100, -np.inf], [1, 1]], [[-np.inf] * 2] * 2])
    for mdp in (
        MDP.from_tensor(GAMBLE, STAKES, discount=0.9),
        MDP.from_tensor(GAMBLE, -STAKES, discount=0.9, sense="min"),
        MDP.from_tensor(without_rows, STAKES, discount=0.9),
        MDP.from_tensor(without_rows, on_arrival, discount=0.9),
        MDP.from_tensor(GAMBLE, [[100, 1], [0, 0]], discount=0.9, terminal={1: -np.inf}),
    ):
        solution = gl.solve(mdp)
        assert np.allclose(np.abs(solution.values), [10, np.inf])
        assert solution.actions[0] == 1
    assert gl.solve(MDP.from_tensor(without_rows, STAKES, discount=0.9, terminal=1)).values[1] == 0
    with pytest.warns(gl.ModelWarning, match=r"terminal=\{1: -np.inf"):
        MDP.from_tensor(GAMBLE, STAKES, discount=0.9, terminal=1)
    with pytest.warns(gl.ModelWarning, match="all values are -inf"):
        gl.solve(MDP([[1]], [-np.inf], [0, 1], discount=0.9))


def test_traces_and_occupancies_name_the_users_pairs():
    mdp = MDP(np.ones((3, 1)), [-np.inf, 1, 2], [0, 3], discount=0.5)
    switches = gl.solve(mdp, "pi", initial_policy=[1], trace=True).trace.switches
    assert (switches.old_action.tolist(), switches.new_action.tolist()) == ([1], [2])
    assert np.allclose(gl.solve(mdp, "lp").details["occupancy"], [0, 0, 2])
    assert np.allclose(gl.chain(mdp, [2]).occupancy(0, per_pair=True), [0, 0, 2])


def test_what_is_not_built_for_ruin_refuses_it_by_name():
    mdp = MDP.from_tensor(GAMBLE, STAKES, discount=0.9)
    with pytest.raises(gl.InvalidModelError, match=r"RewardUntil needs finite.*state 1, action 0"):
        gl.solve(mdp.replace(discount=1), criterion=gl.criteria.RewardUntil(0))
    for call in (gl.LivePolicy, lambda mdp: gl.geometry.contains(mdp, [0, 0])):
        with pytest.raises(gl.InvalidModelError, match=r"rewards.clip\(min=-1e9\)"):
            call(mdp)
    live = gl.LivePolicy(mdp.replace(rewards=mdp.rewards.clip(min=-1e9)))
    live.optimize()
    assert live.values[0] == pytest.approx(10)
    with pytest.raises(gl.InvalidModelError, match="must be finite"):
        live.edit(0, 0, reward=-np.inf)
    with pytest.raises(gl.InvalidModelError, match="has -inf"):
        mdp.replace(sense="min")
