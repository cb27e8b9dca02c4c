"""Shapes on which careless work grows with the square of the size, or outlasts a time limit."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.graphs import end_components, qualitative
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear import lu, ordering, relaxation
from gpi_lab.linear.fallback import FallbackSolver, Solver
from gpi_lab.runtime import work


def hub(n):
    """State 0 restarts anywhere, and the others wait to go back to it."""
    back = np.random.default_rng(0).uniform(0.1, 0.9, n - 1)
    spokes = sp.hstack([back[:, None], sp.diags_array(1 - back)])
    moves = sp.vstack([np.append(0, np.full(n - 1, 1 / (n - 1)))[None], spokes], "csr")
    return gl.MDP(moves, np.arange(n) % 3, np.arange(n + 1), discount=0.9), back


def corridor(n, discount):
    """Quit for 1, or walk on to a far prize."""
    on = sp.diags_array(
        [[0.1] * (n - 1), [0.1, *[0] * (n - 2), 0.9], [0.9] * (n - 1)], offsets=[-1, 0, 1]
    )
    moves = sp.kron(on, np.array([[0], [1]]), format="csr")
    rewards = np.tile([1, -1e-3], n)
    rewards[-2] = 1e4
    return gl.MDP(moves, rewards, 2 * np.arange(n + 1), ending=[1, 0] * n, discount=discount)


def passes(mdp, **options):
    solution = gl.solve(mdp, **options)
    assert solution.converged
    return solution, solution.details["nonzeros_read"] / mdp.transitions.nnz


def test_a_dense_row_costs_a_few_passes():
    mdp, back = hub(50_000)
    solution, count = passes(mdp, method="pi")
    assert count < 30
    spokes = (mdp.rewards[1:] + 0.9 * back * solution.values[0]) / (1 - 0.9 * (1 - back))
    assert solution.values == pytest.approx([0.9 * spokes.mean(), *spokes], rel=1e-10)


@pytest.mark.parametrize("discount", [1, 1 - 1e-7])
def test_a_corridor_is_crossed_in_passes_that_do_not_grow_with_its_length(discount):
    solution, count = passes(corridor(40_000, discount), tolerance=1e-3)
    assert discount < 1 or "gpi" in solution.method
    assert count < 600
    assert solution.policy.tolist() == [1] * 39_999 + [0]


@pytest.mark.parametrize("discount", [1, 1 - 1e-7])
def test_rare_jumps_do_not_keep_gpi_from_a_corridor(discount):
    plain, n = corridor(20_000, 1), 20_000
    places = 2 * np.arange(n) + 1, np.random.default_rng(0).permutation(n)
    moves = (1 - 1e-9) * plain.transitions + sp.csr_array((np.full(n, 1e-9), places))
    mdp = gl.MDP(moves, plain.rewards, plain.state_ptr, ending=plain.ending, discount=discount)
    solution, count = passes(mdp, tolerance=1e-3)
    assert count < 1500
    assert solution.policy.tolist() == [1] * (n - 1) + [0]


def test_a_ladder_has_a_banded_order_and_a_plane_has_none():
    def path(n):
        return sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n))

    shuffle = np.random.default_rng(0).permutation(3000)
    ladder = sp.csr_array(sp.kronsum(path(3), path(1000)))[shuffle][:, shuffle]
    order = ordering.banded_order(ladder)
    assert np.abs(np.subtract(*ladder[order][:, order].nonzero())).max() <= 12
    assert ordering.banded_order(sp.csr_array(sp.kronsum(path(60), path(60)))) is None


def test_the_time_limit_reaches_the_end_components_of_an_average(monkeypatch):
    monkeypatch.setattr(work, "_OVERDRAFT", 0)
    monkeypatch.setattr(end_components, "_split", None)  # To call it is to fail.
    solution = gl.solve(rooms(100), "pi", criterion=gl.criteria.Average(), time_limit=0)
    assert solution.status == "time_limit"


def test_an_average_has_a_true_bound_if_time_runs_out_among_its_end_components(monkeypatch):
    mdp = rooms(100)
    best = gl.solve(mdp, criterion=gl.criteria.Average())

    def too_late(*_):
        raise work.OutOfTime

    monkeypatch.setattr("gpi_lab.criteria.average.stored.enclose", too_late)
    cut = gl.solve(mdp, "vi", criterion=gl.criteria.Average(), max_iterations=50)
    assert np.abs(cut.values - best.values).max() <= cut.error_bound < 1
    earned = gl.evaluate(mdp, cut.policy, criterion=gl.criteria.Average())
    assert (best.values - earned).max() <= cut.policy_loss


def test_a_time_limit_cuts_a_long_step_short(monkeypatch):
    monkeypatch.setattr(work, "_OVERDRAFT", 100_000)
    mdp = gl.gallery.tandem_queue(capacity=100)
    cut, best = gl.solve(mdp, "pi", time_limit=0), gl.solve(mdp)
    assert (cut.status, cut.iterations) == ("time_limit", 0)
    assert (
        cut.details["nonzeros_read"]
        < gl.solve(mdp, "pi", max_iterations=0).details["nonzeros_read"] / 4
    )
    assert np.abs(cut.values - best.values).max() <= cut.error_bound


def rooms(n):
    """Pace about a room of two states for ever, or be sent one room down or up at random."""
    here = np.arange(n)
    down, up = np.where(here < 2, here, here - 2), np.minimum(here + 2, n - 1)
    up[:2] = down[:2]
    targets = np.c_[here ^ 1, here ^ 1, down, up].ravel()
    moves = sp.csr_array((np.full(4 * n, 0.5), targets, 2 * np.arange(2 * n + 1)))
    return gl.MDP(moves, np.random.default_rng(0).random(2 * n), 2 * np.arange(n + 1), discount=1)


def test_end_components_that_close_one_after_another_take_few_rounds(monkeypatch):
    graph, rounds, split = Graph.of(rooms(4000)), [], end_components._split
    monkeypatch.setattr(end_components, "_split", lambda *a: rounds.append(1) or split(*a))
    found = end_components.end_components(graph, graph.all_pairs())
    assert len(rounds) < 10
    assert (found.representatives == np.arange(4000) // 2 * 2).all()


def test_states_that_are_lost_one_after_another_take_few_passes():
    graph, before = Graph.of(rooms(4000)), work.tally.nonzeros
    goal = np.arange(4000) == 3999
    routes = qualitative.sure_routes(graph, goal, np.zeros(4000, bool), ending_succeeds=False)
    assert work.tally.nonzeros - before < 40 * len(graph.rows.indices)
    assert np.flatnonzero(routes.states).tolist() == [3998, 3999]


@pytest.mark.parametrize("ending_succeeds", [False, True])
def test_peeling_changes_no_answer(monkeypatch, ending_succeeds):
    for seed in range(150):
        rng, n = np.random.default_rng(seed), 40
        targets = (np.arange(n).repeat(4) + rng.integers(-2, 3, 4 * n)).clip(0, n - 1)
        ending = (rng.random(2 * n) < 0.03) / 2
        moves = sp.csr_array(((1 - ending).repeat(2) / 2, targets, 2 * np.arange(2 * n + 1)))
        mdp = gl.MDP(moves, ending, 2 * np.arange(n + 1), ending=ending, discount=1)
        graph, goal, answers = Graph.of(mdp), rng.random(n) < 0.08, []
        for rounds in 0, 10**6:
            monkeypatch.setattr(end_components, "PLAIN_ROUNDS", rounds)
            monkeypatch.setattr(qualitative, "PLAIN_ROUNDS", rounds)
            parts = end_components.end_components(graph, graph.all_pairs())
            sure = qualitative.sure_routes(
                graph, goal, goal & False, ending_succeeds=ending_succeeds
            )
            answers.append([*parts, sure.states, sure.safe & sure.states[graph.owners]])
        np.testing.assert_equal(*answers)


def test_an_order_of_elimination_is_found_once_for_all_policies(monkeypatch):
    orders, order = [], lu.elimination_order
    monkeypatch.setattr(lu, "elimination_order", lambda graph: orders.append(1) or order(graph))
    mdp = gl.gallery.tandem_queue(capacity=70)
    linear = FallbackSolver(mdp._rows, [Solver.LU])
    for seed in range(3):
        policy = gl.random_policy(mdp, seed)
        values, _ = linear.solve(policy, np.zeros(mdp.n_states), 0.0)
        assert values == pytest.approx(gl.evaluate(mdp, policy))
    assert len(orders) == 1


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_policy_that_rounding_leads_in_circles_is_handed_to_exact_steps(seed):
    rng, n = np.random.default_rng(seed), 400
    near = (np.arange(n).repeat(3) + rng.integers(-1, 2, 3 * n)) % n
    targets = np.c_[near, rng.integers(n, size=3 * n)].ravel()
    moves = sp.csr_array((np.tile([1 - 1e-6, 1e-6], 3 * n), targets, 2 * np.arange(3 * n + 1)))
    mdp = gl.MDP(moves, 1000 + rng.random(3 * n), 3 * np.arange(n + 1), discount=1 - 1e-8)
    solution = gl.solve(mdp, tolerance=1e4, max_iterations=150)
    assert solution.converged
    assert solution.values == pytest.approx(gl.solve(mdp, "pi", tolerance=1e4).values, abs=2e4)


def test_multigrid_tries_longer_rounds_before_it_gives_way_to_an_lu(monkeypatch):
    monkeypatch.setattr(relaxation, "_SLOW", relaxation.Pace(0, 0.0))  # Short rounds stall.
    mdp = gl.gallery.tandem_queue(capacity=70)
    policy = gl.random_policy(mdp, seed=0)
    linear = FallbackSolver(mdp._rows, [Solver.MULTIGRID, Solver.LU])
    values, solver = linear.solve(policy, np.zeros(mdp.n_states), 1e-9)
    assert solver == Solver.MULTIGRID
    assert values == pytest.approx(gl.evaluate(mdp, policy))


def test_a_residual_too_small_for_its_own_rounding_is_no_error():
    mdp = gl.gallery.garnet(3000, branching=2, discount=0.99)
    policy = np.zeros(3000, int)
    tiny = gl.evaluate(mdp.replace(rewards=mdp.rewards * 1e-312), policy)
    assert tiny / 1e-312 == pytest.approx(gl.evaluate(mdp, policy))
