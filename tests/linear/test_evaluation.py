import numpy as np
import pytest
import scipy.sparse as sp
from oracles import distance, exact_values, random_model, rare_jumps
from scipy.sparse.csgraph import connected_components

from gpi_lab import gallery, random_policy
from gpi_lab.bellman.gather import policy_chain, renumbered
from gpi_lab.graphs.components import components
from gpi_lab.graphs.orders import back_from_best
from gpi_lab.linear import lu
from gpi_lab.linear.changing_chain import ChangingChain
from gpi_lab.linear.elimination import Elimination
from gpi_lab.linear.evaluation import policy_values, polished, solve_linear
from gpi_lab.linear.fallback import FallbackSolver, Solver

MODELS = {
    "random": lambda: random_model(0, 400, branching=3, discount=0.8),
    "wide": lambda: random_model(0, 200, branching=40, discount=0.8, terminal=[5]),
    "deterministic": lambda: random_model(1, 400, branching=1, discount=0.8),
    "plane": lambda: gallery.tandem_queue(capacity=20, discount=0.8),
    "rare jumps": lambda: rare_jumps(400, 1, 0.8),
    "resets": lambda: gallery.replacement(states=400, discount=0.8),
}
GIVES_UP_ON = {
    Solver.ELIMINATION: {"random", "wide"},
    Solver.SLIDING_SWEEPS: {"plane", "resets", "rare jumps"},
    Solver.LIKELY_MOVES: MODELS.keys() - {"rare jumps"},
}


def by_lapack(mdp, policy):
    pairs = mdp.state_ptr[:-1] + policy
    system = np.eye(mdp.n_states) - mdp.discount * mdp.transitions[pairs].toarray()
    return np.linalg.solve(system, mdp.rewards[pairs])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("solver", Solver)
def test_each_move_evaluates_a_series_of_policies(solver, name):
    mdp = MODELS[name]()
    linear, values = FallbackSolver(mdp._rows, [solver]), np.zeros(mdp.n_states)
    for seed in range(3):
        policy = random_policy(mdp, seed)
        values, used = linear.solve(policy, values, 1e-11)
        if used is None:
            assert name in GIVES_UP_ON[solver]
            return
        assert np.abs(values - by_lapack(mdp, policy)).max() < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_components_and_elimination_on_random_graphs(seed):
    mdp = random_model(seed, 5 + 4 * seed, 2, 1 + seed % 3, terminal=range(0, seed, 3))
    policy = random_policy(mdp, seed)
    chain = policy_chain(mdp._rows, policy)
    order, starts = components(chain)
    rank = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[np.argsort(order)]
    count, labels = connected_components(chain.matrix(), connection="strong")
    assert len(set(zip(rank, labels, strict=True))) == count == len(starts) - 1
    sources, targets = chain.matrix().nonzero()
    assert (rank[sources] >= rank[targets]).all()
    assert np.allclose(Elimination()(chain), by_lapack(mdp, policy), rtol=0, atol=1e-12)


def test_one_elimination_serves_chains_of_any_size():
    eliminate = Elimination()
    for seed, n in enumerate([30, 30, 8, 60, 60]):
        mdp = random_model(seed, n, 2, 4)
        policy = random_policy(mdp, seed)
        values = eliminate(policy_chain(mdp._rows, policy))
        assert values == pytest.approx(by_lapack(mdp, policy))


def test_a_failed_elimination_leaves_nothing_behind_for_a_chain_of_its_size():
    eliminate, policy = Elimination(), np.zeros(3000, dtype=np.int64)
    assert eliminate(policy_chain(gallery.garnet(3000, 1, 4)._rows, policy)) is None
    cycles = gallery.garnet(3000, 1, 1)
    ring = cycles.replace(transitions=sp.eye_array(3000, format="csr")[np.roll(range(3000), 1)])
    assert eliminate(policy_chain(ring._rows, policy)) == pytest.approx(by_lapack(ring, policy))


def test_renumbering_keeps_the_values_even_of_rows_that_lose_their_order():
    mdp = gallery.dense_random(states=20, actions=2)
    policy, order = random_policy(mdp, 0), np.array([0, *range(18, 0, -1), 19], dtype=np.uint32)
    linear = FallbackSolver(renumbered(mdp._rows, order)[0], [Solver.EXTRAPOLATION])
    values, _ = linear.solve(policy[order], np.zeros(20), 1e-12)
    assert np.allclose(values, by_lapack(mdp, policy)[order], rtol=0, atol=1e-10)


def test_breadth_first_order_lists_every_state_once():
    rows = random_model(0, 300, 1, 1)._rows
    order = back_from_best(rows, rows.rewards)
    assert sorted(order) == list(range(300))
    assert order[0] == rows.rewards.argmax()


@pytest.mark.parametrize("discount", [0.999, 1 - 1e-7])
def test_slow_diffusion_is_evaluated_to_rounding(discount):
    mdp = gallery.shuffled(gallery.tandem_queue(capacity=90, discount=discount))
    policy = random_policy(mdp, 0)
    values, pairs = policy_values(mdp._rows, policy), mdp.state_ptr[:-1] + policy
    residual = mdp.rewards[pairs] + discount * (mdp.transitions[pairs] @ values) - values
    assert np.abs(residual).max() <= 1e-14 * np.abs(values).max()


def test_polishing_rounds_correctly():
    mdp = random_model(2, 6, discount=1 - 1e-8)
    policy = random_policy(mdp, 0)
    values = polished(mdp._rows, policy, policy_values(mdp._rows, policy))
    assert distance(values, exact_values(mdp, policy)) <= np.spacing(np.abs(values).max())


def test_a_random_walk_ends_when_theory_says():
    n = 2000
    solvers = sp.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(n, n), format="csr")
    position = np.arange(1, n + 1)
    assert np.allclose(solve_linear(solvers, 1.0, np.ones(n)), position * (n + 1 - position))


def test_the_fill_is_known_before_factorising():
    plane = gallery.tandem_queue(capacity=40)
    factors = lu.factorize(policy_chain(plane._rows, random_policy(plane, 0)))
    stored = factors._lu.L.nnz + factors._lu.U.nnz - plane.n_states
    assert factors.plan.entries / 3 < stored <= 1.2 * factors.plan.entries
    expander = gallery.garnet(states=150_000, actions=1)
    with pytest.raises(lu.FillError, match="GB"):
        lu.factorize(expander._rows)


@pytest.mark.parametrize("name", MODELS)
def test_a_patched_chain_equals_a_fresh_one(name):
    mdp, rng = MODELS[name](), np.random.default_rng(0)
    changing, policy = ChangingChain(mdp._rows), random_policy(mdp, 0)
    for seed in range(12):
        policy = np.where(rng.random(mdp.n_states) < 0.01, random_policy(mdp, seed), policy)
        patched, fresh = changing.of(policy), policy_chain(mdp._rows, policy)
        assert np.array_equal(patched.matrix().toarray(), fresh.matrix().toarray())
        assert np.array_equal(patched.rewards, fresh.rewards)
