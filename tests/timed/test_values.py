"""Values in real time, against exact fractions that know nothing of uniformising."""

import warnings
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import product

import numba
import numpy as np
import pytest
import scipy.sparse as sp
import sympy
from oracles import random_model

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")
AVERAGE = gl.criteria.Average()
N = 4
STATE_PTR = np.arange(0, 2 * N + 1, 2)
exact = np.vectorize(Fraction, otypes=[object])


def solved(matrix, right):
    found = sympy.Matrix(matrix).to_DM().to_field().inv().to_Matrix() * sympy.Matrix(right)
    return np.array([Fraction(x.p, x.q) for x in found])


def discounted(rates, rewards, rho, policy):
    """(ρ - Q)V = r."""
    rows = STATE_PTR[:-1] + policy
    rates = exact(rates[rows])
    return solved(np.diag(rates.sum(axis=1) + Fraction(rho)) - rates, exact(rewards[rows]))


def gain(rates, rewards, policy):
    """The limit of ρV, from which this differs by far less than float64 resolves."""
    rho = Fraction(1, 10**80)
    return rho * discounted(rates, rewards, rho, policy)


def check(model, worth, criterion=None, **settings):
    """The bounds hold against every policy's exact worth. Return the solution."""
    solution = gl.solve(model, criterion=criterion, **settings)
    every = np.array([worth(policy) for policy in product(range(2), repeat=N)])
    best = every.max(axis=0) if model.sense == "max" else every.min(axis=0)
    assert abs(exact(solution.values) - best).max() <= solution.error_bound
    assert abs(worth(solution.policy) - best).max() <= solution.policy_loss
    found = gl.evaluate(model, solution, criterion=criterion)
    assert found == pytest.approx(worth(solution.policy).astype(float), abs=solution.error_bound)
    return solution


def random_rates(seed, decades=2):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-decades / 2, decades / 2, (2 * N, N))
    return rates * (rng.random(rates.shape) < [0.25, 0.6][seed % 2]), rng.normal(size=2 * N)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["auto", "pi", "vi", "lp"])
def test_rates_under_a_discount_and_on_average(seed, method):
    rates, rewards = random_rates(seed, 1)
    model = gl.TimedMDP(rates, rewards, STATE_PTR, sense=["max", "min"][seed % 3 == 0])
    assert check(model, lambda p: gain(rates, rewards, p), AVERAGE, method=method).converged
    model = model.replace(discount_rate=0.3)
    assert check(model, lambda p: discounted(rates, rewards, 0.3, p), method=method).converged


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("limits", [{"tolerance": None}, {"max_iterations": 1}], ids=str)
def test_bounds_hold_at_the_last_digit_early_and_with_rates_far_apart(seed, limits):
    rates, rewards = random_rates(seed, [1, 6, 12, 13][seed // 4])
    model, rho = gl.TimedMDP(rates, rewards, STATE_PTR), 1e-3 / 3
    with warnings.catch_warnings(action="ignore", category=gl.ConvergenceWarning):
        check(model, lambda p: gain(rates, rewards, p), AVERAGE, **limits)
        model = model.replace(discount_rate=rho)
        check(model, lambda p: discounted(rates, rewards, rho, p), **limits)


def test_rates_1e12_apart_give_the_gain_and_say_what_is_not_certified():
    model = gl.TimedMDP([[0, 1e12, 0], [1e12, 0, 1], [2, 0, 0]], [1, 3, 9], [0, 1, 2, 3])
    with pytest.warns(gl.ConvergenceWarning, match="precision_limit"):
        solution = gl.solve(model, criterion=AVERAGE)
    assert abs(solution.values - 3.4).max() <= solution.error_bound < 0.1
    assert gl.evaluate(model, solution, criterion=AVERAGE) == pytest.approx(3.4, rel=1e-11)
    with pytest.raises(gl.InvalidModelError, match="lost in rounding"):
        gl.solve(model.replace(discount_rate=1e-6))


@pytest.mark.parametrize("seed", range(8))
def test_durations_under_a_discount_and_on_average(seed):
    mdp = random_model(seed, N, 2, ragged=False, discount=1)
    rng = np.random.default_rng(seed)
    times, running = 10 ** rng.uniform(-1, 1, 2 * N), rng.normal(size=2 * N)
    moves = exact(mdp.transitions.toarray())
    moves /= moves.sum(axis=1, keepdims=True)
    model = gl.TimedMDP.from_durations(mdp, times, reward_rates=running)
    rates, rewards = (
        moves / exact(times)[:, None],
        exact(mdp.rewards) / exact(times) + exact(running),
    )
    check(model, lambda policy: gain(rates, rewards, policy), AVERAGE, tolerance=None)

    with localcontext(prec=50):
        kept = exact([(-Decimal(time) / 8).exp() for time in times])
    lumps = exact(mdp.rewards) + exact(running) * (1 - kept) * 8

    def worth(choices):
        return solved(np.eye(N, dtype=int) - choices @ (kept[:, None] * moves), choices @ lumps)

    model, pick = model.replace(discount_rate=1 / 8), np.eye(2 * N, dtype=int)
    solution = check(model, lambda policy: worth(pick[STATE_PTR[:-1] + policy]), tolerance=None)
    mixed = np.tile([0.25, 0.75], N)
    expected = worth(exact(np.kron(np.eye(N), [0.25, 0.75]))).astype(float)
    assert gl.evaluate(model, mixed) == pytest.approx(expected)
    ahead = (lumps + kept * (moves @ exact(solution.values))).astype(float)
    assert gl.action_values(model, solution.values) == pytest.approx(ahead)


def queue_events(jobs, speed):
    return [(1.0 * (jobs < 20), jobs + 1, 0.0), (speed * (jobs > 0), jobs - 1, 0.0)]


def queue_speeds(jobs):
    return [1.25, 3.0]


def queue_cost(jobs, speed):
    return jobs + 4 * (speed == 3)


def queue(door):
    pairs = list(product(range(21), queue_speeds(0)))
    if door == "table":
        rows = [
            (*pair, target, rate, 0, queue_cost(*pair))
            for pair in pairs
            for rate, target, _ in queue_events(*pair)
            if rate
        ]
        return gl.TimedMDP.from_table(rows, sense="min")
    if door in ("arrays", "generator"):
        rates = np.zeros((42, 21))
        for at, pair in enumerate(pairs):
            for rate, target, _ in filter(lambda event: event[0], queue_events(*pair)):
                rates[at, target] = rate
            rates[at, pair[0]] = -rates[at].sum() * (door == "generator")
        costs = [queue_cost(*pair) for pair in pairs]
        options = {"sense": "min", "action_labels": queue_speeds(0)}
        return gl.TimedMDP(sp.csr_array(rates), costs, range(0, 43, 2), **options)
    wrap = numba.njit if door == "compiled" else lambda function: function
    rules = wrap(queue_speeds), wrap(queue_events)
    return gl.TimedMDP.from_function(*rules, [0], reward_rate=queue_cost, sense="min")


@pytest.mark.parametrize("door", ["arrays", "generator", "table", "rules", "compiled"])
def test_the_queue_costs_what_its_best_threshold_does(door):
    def cost(threshold):
        speeds = np.where(np.arange(21) >= threshold, 3, 1.25)
        weights = np.cumprod(np.r_[1, 1 / speeds[1:]])
        return weights @ queue_cost(np.arange(21), speeds) / weights.sum()

    best = min(range(21), key=cost)
    solution = gl.solve(queue(door), criterion=AVERAGE, tolerance=1e-9)
    assert solution.values == pytest.approx(cost(best), abs=1e-9)
    assert round(cost(best), 6) == 1.545455
    assert solution.actions.tolist() == [1.25] * best + [3] * (21 - best)


def test_gpi_finds_the_same_queue_policy():
    for criterion, rho in (AVERAGE, 0), (None, 0.1):
        model = queue("arrays").replace(discount_rate=rho)
        by_gpi, by_auto = (gl.solve(model, name, criterion=criterion) for name in ("gpi", "auto"))
        assert by_gpi.values == pytest.approx(by_auto.values, abs=2e-6)


def test_the_bias_is_in_real_time_and_serves_as_a_start():
    model = queue("arrays")
    solution = gl.solve(model, criterion=AVERAGE, tolerance=1e-10)
    rates, bias = model.rates.toarray(), solution.bias
    change = model.rewards + rates @ bias - rates.sum(axis=1) * bias.repeat(2)
    assert change.reshape(21, 2).min(axis=1) == pytest.approx(solution.values)
    assert gl.greedy(model, bias, criterion=AVERAGE).tolist() == solution.policy.tolist()
    assert gl.solve(model, "vi", criterion=AVERAGE, initial_values=bias).iterations == 0
    assert gl.solve(model, "pi", criterion=AVERAGE, initial_values=solution).switches == 0


def test_event_rewards_count_at_their_rates_even_on_a_loop():
    rates = [[3, 1], [2, 0]]
    by_move = gl.TimedMDP(rates, [1, 0], [0, 1, 2], event_rewards=[[10, 100], [-1, np.nan]])
    by_pair = gl.TimedMDP(rates, [1, 0], [0, 1, 2], event_rewards=[10, -1], ending=[0, 4])
    assert (by_move.rewards.tolist(), by_pair.rewards.tolist()) == ([131, -2], [41, -6])

    def events(state, action):
        return [(3, 0, 10), (1, 1, 100)] if state == 0 else [(2, 0, -1), (4, None, 5, True)]

    model = gl.TimedMDP.from_function(lambda _: ["a"], events, [0])
    assert model.rewards == pytest.approx([130, 18])
    assert gl.solve(model).values == pytest.approx([199.5, 69.5])


@pytest.mark.parametrize("rho", [0, 0.5])
def test_a_terminal_value_is_paid_on_arrival(rho):
    model = gl.TimedMDP([[0, 6], [0, 0]], [3, 0], [0, 1, 2], terminal={1: 10}, discount_rate=rho)
    assert gl.solve(model).values == pytest.approx([63 / (6 + rho), 10])
    mdp = gl.MDP([[0, 1], [0, 1]], [3, 0], [0, 1, 2], terminal={1: 10}, discount=1)
    model = gl.TimedMDP.from_durations(mdp, 2, discount_rate=rho)
    assert gl.solve(model).values == pytest.approx([3 + 10 * np.exp(-2 * rho), 10])
    undiscounted = gl.solve(model.replace(discount_rate=0), criterion=AVERAGE)
    assert undiscounted.bias == pytest.approx([13, 10])


@pytest.mark.parametrize("seed", range(6))
def test_the_chance_of_a_goal_and_the_cost_until_it(seed):
    rng = np.random.default_rng(seed)
    rates, costs = 10 ** rng.uniform(-6, 6, (2 * N, N)), rng.random(2 * N)
    model = gl.TimedMDP(rates, costs, STATE_PTR, sense="min")

    def until(policy, rewards, free):
        rows = exact(rates[STATE_PTR[:-1] + policy])
        system = (np.diag(rows.sum(axis=1)) - rows)[:free, :free]
        return solved(system, exact(rewards[STATE_PTR[:-1] + policy][:free]))

    limits = {"tolerance": 1e-9, "relative": True}
    check(model, lambda p: np.r_[until(p, costs, 3), 0], gl.criteria.RewardUntil(3), **limits)
    check(model, lambda p: np.r_[until(p, rates[:, 3], 2), 0, 1], gl.criteria.Reach(3, 2), **limits)


def test_a_chain_counts_time_and_not_events():
    model = gl.TimedMDP(
        [[0, 1], [0, 5], [3, 0]], [8, 8, 0], [0, 2, 3], named_rewards={"down": [0, 0, 1]}, start=0
    )
    chain = gl.chain(model, [0, 0])
    assert chain.stationary()[0] == pytest.approx([0.75, 0.25])
    assert chain.averages() == {"reward": pytest.approx([6, 6]), "down": pytest.approx([0.25] * 2)}
    assert chain.transitions.toarray().tolist() == [[0, 1], [1, 0]]
    mixed = [0.75, 0.25, 1]  # The rate of breaking is 2.
    assert gl.chain(model, mixed).stationary()[0] == pytest.approx([0.6, 0.4])
    path = gl.chain(model, mixed).simulate(steps=40_000, seed=0)
    assert np.diff(path.times).reshape(-1, 2).mean(axis=0) == pytest.approx(
        [1 / 2, 1 / 3], rel=0.03
    )
    assert path.rewards.sum() / path.times[-1] == pytest.approx(4.8, rel=0.03)
    spent = gl.chain(model.replace(discount_rate=0.5), mixed).occupancy()
    assert spent == pytest.approx(np.linalg.inv([[2.5, -2], [-3, 3.5]])[0])


def test_a_mixed_policy_draws_at_each_decision_of_a_semi_markov_model():
    model = gl.TimedMDP.from_durations(gl.MDP([[1], [1]], [3, 8], [0, 2], discount=1), [1, 4])
    chain = gl.chain(model, [0.5, 0.5])
    assert chain.averages()["reward"] == pytest.approx(11 / 5)
    assert gl.evaluate(model, [0.5, 0.5], criterion=AVERAGE) == pytest.approx(11 / 5)
    path = chain.simulate(0, 50, seed=0)
    assert np.diff(path.times) == pytest.approx(np.where(path.rewards < 5, 1, 4))
