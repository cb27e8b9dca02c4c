from math import inf

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*staying in a free cycle")
METHODS = ["auto", "gpi", "pi", "vi", "lp"]


def table(*rows, **options):
    return gl.MDP.from_table(list(rows), discount=1, **options)


def line(n, *actions):
    """States 0 to n, of which n ends. An action is a reward and (move, probability) pairs."""
    states = np.arange(n + 1)
    matrices = [
        sum(
            sp.csr_array((np.full(n + 1, p), (states, np.clip(states + move, 0, n))), (n + 1,) * 2)
            for move, p in moves
        )
        for _, *moves in actions
    ]
    rewards = np.tile([reward for reward, *_ in actions], (n + 1, 1))
    return gl.MDP.from_action_matrices(matrices, rewards, discount=1, terminal={n: 0})


@pytest.fixture
def wait_or_try():
    return table((0, 0, 0, 1, -1), (0, 1, 0, 0.5, -1), (0, 1, 1, 0.5, -1), terminal=[1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first", [None, [0, 0]])
def test_a_first_policy_that_never_ends_does_no_harm(wait_or_try, method, first):
    solution = gl.solve(wait_or_try, method, initial_policy=first)
    assert solution.values == pytest.approx([-2, 0], abs=1e-6)
    assert solution.actions == [1, None]


@pytest.mark.parametrize("method", METHODS)
def test_an_endless_model_is_unbounded_and_a_tiny_discount_is_short_sighted(two_states, method):
    with pytest.raises(gl.InvalidModelError, match="unbounded: state 0.*average reward"):
        gl.solve(two_states.replace(discount=1), method)
    solution = gl.solve(two_states.replace(discount=1e-9), method, tolerance=1e-12)
    assert solution.values == pytest.approx([1.000000001, 2.000000002], abs=1e-11)
    assert solution.policy.tolist() == [0, 0]


@pytest.mark.parametrize("method", ["spi", "mpi", "gauss-seidel", "async-gpi", "async-vi"])
def test_other_methods_are_refused_with_the_ones_that_work(wait_or_try, method):
    with pytest.raises(ValueError, match=f"'{method}' needs a discount below 1.*auto, gpi"):
        gl.solve(wait_or_try, method)


@pytest.mark.parametrize("way", ["dense", "cached", "nested"])
def test_each_way_of_gpi_works(way):
    mdp = line(150, (-1, (1, 0.9), (-1, 0.1)), (-1.5, (3, 0.6), (0, 0.4)), (0, (0, 1.0)))
    first = np.zeros(mdp.n_states, dtype=int)
    solution = gl.solve(mdp, gl.solvers.GPI(way=way), initial_policy=first)
    assert solution.switches > 20
    assert solution.values == pytest.approx(gl.solve(mdp, "lp").values, abs=2e-6)


def test_a_state_that_cannot_end_is_worst_and_is_avoided():
    rows = [("a", "risk", "trap", 0.01, 0), ("a", "risk", "home", 0.99, 0)]
    rows += [("a", "pay", "home", 1, 50), ("trap", "stay", "trap", 1, 1)]
    mdp = table(*rows, terminal=["home"], sense="min")
    with pytest.warns(gl.ModelWarning, match="from 1 of 3 states, such as 'trap'.* is inf"):
        solution = gl.solve(mdp)
    values = dict(zip(mdp.state_labels, solution.values, strict=True))
    assert values == {"a": 50, "trap": inf, "home": 0}
    assert solution.converged
    assert gl.error_bound(mdp, solution) < 1e-12
    assert gl.error_bound(mdp, values | {"trap": 1e9}) == inf
    assert gl.error_bound(mdp, values | {"home": 3}) >= 3
    with pytest.warns(gl.ModelWarning):
        assert gl.solve(mdp, "vi", initial_values=solution).iterations == 0


def test_a_state_that_can_only_rest_counts_as_ended():
    assert gl.solve(table((0, 0, 1, 1, 3), (1, 0, 1, 1, 0))).values.tolist() == [3, 0]


def test_waiting_for_free_is_no_way_to_avoid_a_cost():
    mdp = table((0, "wait", 0, 1, 0), (0, "go", 1, 1, -5), terminal=[1])
    assert gl.solve(mdp, "vi").values.tolist() == [-5, 0]
    assert gl.greedy(mdp, [-5, 0]).tolist() == [1, 0]
    with pytest.warns(gl.ModelWarning, match="This policy does not end"):
        assert gl.evaluate(mdp, {0: "wait"}).tolist() == [-inf, 0]
    assert gl.evaluate(mdp, {0: {"wait": 0.9, "go": 0.1}}) == pytest.approx([-5, 0])


@pytest.mark.parametrize("method", METHODS)
def test_rewards_that_cancel_but_for_rounding_are_a_free_cycle(method):
    ring = [(0, "on", 1, 1, 0.1), (1, "on", 2, 1, 0.2), (2, "on", 0, 1, -0.3)]
    solution = gl.solve(table(*ring, (2, "off", 3, 1, 1), terminal=[3]), method)
    assert solution.converged
    assert solution.values == pytest.approx([1.3, 1.2, 1, 0])


def test_a_slight_surplus_on_a_cycle_is_unbounded():
    ring = [(0, "on", 1, 1, 1 + 1e-11), (1, "on", 0, 1, -1), (1, "off", 2, 1, 0)]
    with pytest.raises(gl.InvalidModelError, match="state 0 is on a cycle that earns"):
        gl.solve(table(*ring, terminal=[2]))


@pytest.mark.parametrize("method", METHODS)
def test_a_nearly_free_cycle_delays_nothing(method):
    mdp = table((0, "wait", 0, 1, -1e-12), (0, "go", 1, 1, -1), terminal=[1])
    solution = gl.solve(mdp, method)
    assert solution.converged
    assert (solution.values[0], solution.actions[0]) == (pytest.approx(-1), "go")


def test_a_route_that_takes_exponentially_long_is_not_the_first_policy():
    mdp = line(300, (-1, (1, 0.6), (-300, 0.4)), (-1, (1, 0.5), (0, 0.5)))
    solution = gl.solve(mdp, "pi")
    assert solution.converged
    assert solution.values[0] == pytest.approx(1 / 3 - 600)


def test_episodes_too_long_for_float64_are_refused():
    mdp = line(300, (-1, (1, 0.3), (-1, 0.7)))
    for ask in gl.solve, lambda mdp: gl.evaluate(mdp, np.zeros(301, dtype=int)):
        with pytest.raises(gl.InvalidModelError, match="too long for float64"):
            ask(mdp)


def test_a_tiny_reward_for_lasting_very_long_is_found():
    walk = line(80, (0, (1, 1.0)), (0, (1, 0.25), (-1, 0.75)))
    mdp = walk.replace(rewards=1e-18 * (np.arange(walk.n_pairs) % 2))
    with pytest.warns(gl.ConvergenceWarning, match="float64"):
        solution = gl.solve(mdp)
    steps = sum(2 * (3 ** (k + 1) - 1) for k in range(80))
    assert abs(solution.values[0] - 1e-18 * steps) <= solution.error_bound < 1e-28 * steps


@pytest.mark.parametrize("method", ["auto", "pi", "gpi"])
def test_the_chance_of_crossing_a_large_lake_is_certified(method):
    """Far from any hole, a policy can dawdle for 1e15 steps and lose nothing."""
    gym = pytest.importorskip("gymnasium")
    lake = pytest.importorskip("gymnasium.envs.toy_text.frozen_lake").generate_random_map(
        30, 0.9, seed=0
    )
    mdp = gl.MDP.from_gymnasium(gym.make("FrozenLake-v1", desc=lake), discount=1)
    solution = gl.solve(mdp, method)
    assert solution.converged
    assert solution.values == pytest.approx(gl.evaluate(mdp, solution), abs=1e-9)
    patient = gl.solve(mdp.replace(discount=1 - 1e-9), "pi", tolerance=1e-4)
    assert solution.values == pytest.approx(patient.values, abs=2e-4)


def test_value_iteration_is_not_given_up_while_news_still_travels():
    mdp = line(2500, (-2, (1, 1.0)), (-1, (1, 1.0)))
    solution = gl.solve(mdp, "vi", initial_policy=np.zeros(2501, dtype=int))
    assert solution.converged
    assert solution.values[0] == -2500


def test_a_large_sparse_model_with_a_free_action_in_every_state():
    n = 50_000
    solution = gl.solve(line(n, (0, (0, 1.0)), (-1, (1, 0.5), (0, 0.5)), (-3, (1, 1.0))))
    assert solution.converged
    assert solution.values == pytest.approx(-2 * np.arange(n, -1, -1), abs=1e-6)


def test_a_users_methods_run_if_their_needs_are_met():
    class Mine(gl.solvers.PI):
        name = "mine"

    class Plain:
        def iterates(self, mdp, run):
            values = np.zeros(mdp.n_states)
            while True:
                values = np.maximum.reduceat(gl.action_values(mdp, values), mdp.state_ptr[:-1])
                yield gl.solvers.Iterate(values)

    class Demanding(Plain):
        needs = frozenset({"discount"})

    rows = [(0, "try", 0, 0.5, 1), (0, "try", 1, 0.5, 1), (0, "pay", 1, 1, 3)]
    mdp = gl.MDP.from_table(rows, discount=1, sense="min", terminal=[1])
    for method in Mine(), Plain():
        assert gl.solve(mdp, method).values == pytest.approx([2, 0], abs=1e-6)
    with pytest.raises(ValueError, match="'Demanding' needs a discount below 1"):
        gl.solve(mdp, Demanding())
