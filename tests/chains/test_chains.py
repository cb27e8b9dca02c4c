import numpy as np
import pytest
import scipy.sparse as sp
from oracles import random_model

import gpi_lab as gl

pytestmark = pytest.mark.filterwarnings("error")


def plain_chain(moves, **options):
    n = np.shape(moves)[0]
    mdp = gl.MDP(moves, np.zeros(n), np.arange(n + 1), **{"discount": 0.9} | options)
    return gl.chain(mdp, np.zeros(n, dtype=int))


def birth_and_death(n, up):
    stay = np.zeros(n)
    stay[[0, -1]] = 1 - up, up
    return sp.diags_array([[1 - up] * (n - 1), stay, [up] * (n - 1)], offsets=[-1, 0, 1])


def mixed_policy(mdp, seed):
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.dirichlet(np.ones(count)) for count in np.diff(mdp.state_ptr)])


def test_transitions_mix_the_chosen_rows_and_cannot_be_changed(two_states):
    chain = gl.chain(two_states, {0: {0: 0.25, 1: 0.75}, 1: 1})
    assert chain.transitions.toarray().tolist() == [[0.25, 0.75], [1, 0]]
    with pytest.raises(ValueError, match="read-only"):
        chain.transitions.data[0] = 1


def test_each_closed_class_has_a_row_and_transient_states_none():
    moves = np.zeros((6, 6))
    moves[0, [1, 2]] = 0.5
    moves[1, 4] = moves[4, 1] = moves[5, 5] = moves[3, 2] = 1
    moves[2, [2, 3]] = 0.75, 0.25
    expected = [[0, 0.5, 0, 0, 0.5, 0], [0, 0, 0.8, 0.2, 0, 0], [0, 0, 0, 0, 0, 1]]
    assert plain_chain(moves).stationary() == pytest.approx(np.array(expected))


def test_a_class_that_ends_is_not_recurrent():
    moves = [[0.5, 0, 0], [0, 1, 0], [0, 0, 1]]
    assert plain_chain(moves, ending=[0.5, 0, 0], terminal=2).stationary().tolist() == [[0, 1, 0]]
    assert plain_chain([[0.5]], ending=[0.5]).stationary().shape == (0, 1)


@pytest.mark.parametrize("seed", range(20))
def test_stationary_rows_span_the_fixed_vectors(seed):
    mdp = random_model(seed, states=12, actions=2, branching=1 + seed % 2)
    chain = gl.chain(mdp, mixed_policy(mdp, seed) if seed % 3 == 0 else gl.random_policy(mdp, seed))
    moves, rows = chain.transitions.toarray(), chain.stationary()
    assert len(rows) == 12 - np.linalg.matrix_rank(moves - np.eye(12), tol=1e-10)
    assert rows @ moves == pytest.approx(rows, abs=1e-14)
    assert rows.sum(axis=1) == pytest.approx(1)
    assert ((rows > 0).sum(axis=0) <= 1).all()


def test_weakly_coupled_parts_keep_their_balance():
    moves = [[0.5, 0.5, 0, 0], [0.5, 0.5, 1e-20, 0], [0, 0, 0.5, 0.5], [3e-20, 0, 0.5, 0.5]]
    assert plain_chain(moves).stationary()[0] == pytest.approx([3 / 8, 3 / 8, 1 / 8, 1 / 8])


@pytest.mark.parametrize("n", [900, 20_000])
@pytest.mark.parametrize("up", [0.1, 0.5, 0.9])
def test_a_queue_is_geometric_even_beyond_the_range_of_floats(n, up):
    logs = np.arange(n) * np.log(up / (1 - up))
    exact = np.exp(logs - logs.max())
    (found,) = plain_chain(birth_and_death(n, up)).stationary()
    assert found == pytest.approx(exact / exact.sum(), rel=1e-6, abs=1e-13)


def two_wells(n):
    """A walk that is drawn to both ends. The upper one holds 1.5 times the time of the lower."""
    up = np.where(np.arange(n) < n // 2, 0.4, 0.6)
    down = 1 - up
    up[n // 2 - 1] *= 0.75
    down[n // 2] *= 0.5
    up[-1] = down[0] = 0
    return sp.diags_array([down[1:], 1 - up - down, up[:-1]], offsets=[-1, 0, 1])


@pytest.mark.parametrize("n", [100, 1200, 20_000])
def test_a_class_that_is_nearly_split_keeps_its_balance(n):
    (shares,) = plain_chain(two_wells(n)).stationary()
    assert shares[n // 2 :].sum() == pytest.approx(0.6, rel=1e-11)


def test_large_classes_of_different_kinds_side_by_side():
    ring = sp.eye_array(3000, k=1) + sp.eye_array(3000, k=-2999)
    expander = gl.gallery.garnet(states=20_000, actions=1).transitions
    chain = plain_chain(sp.block_diag([ring, expander, birth_and_death(2000, 0.4), [[1]]]))
    rows = chain.stationary()
    assert rows.sum(axis=1) == pytest.approx([1] * 4)
    assert rows[0, :3000] == pytest.approx(1 / 3000)
    assert np.abs(rows @ chain.transitions - rows).sum() < 1e-10


def test_very_many_classes_need_the_sparse_form():
    chain = plain_chain(sp.eye_array(300_000))
    with pytest.raises(MemoryError, match="sparse=True"):
        chain.stationary()
    assert (chain.stationary(sparse=True) != sp.eye_array(300_000)).nnz == 0


@pytest.mark.parametrize("seed", range(10))
def test_occupancy_is_a_row_of_q_and_prices_the_policy(seed):
    mdp = random_model(seed, states=7, terminal=[6] if seed % 2 else [], sense="min")
    policy, start = mixed_policy(mdp, seed), np.random.default_rng(seed).dirichlet(np.ones(7))
    chain = gl.chain(mdp, policy)
    q = np.linalg.inv(np.eye(7) - 0.9 * chain.transitions.toarray())
    assert chain.occupancy(2) == pytest.approx(q[2])
    assert chain.occupancy({0: 0.5, 3: 0.5}) == pytest.approx((q[0] + q[3]) / 2)
    uses = chain.occupancy(start, per_pair=True)
    assert uses @ mdp.rewards == pytest.approx(start @ gl.evaluate(mdp, policy))


@pytest.mark.parametrize(
    "mdp", [gl.gallery.garnet(20_000, 2), gl.gallery.tandem_queue(70)], ids=str
)
def test_occupancy_of_a_large_chain(mdp):
    policy = gl.random_policy(mdp, 0)
    uses = gl.chain(mdp, policy).occupancy(5, per_pair=True)
    assert uses.sum() == pytest.approx(1 / (1 - mdp.discount), rel=1e-9)
    assert uses @ mdp.rewards == pytest.approx(gl.evaluate(mdp, policy)[5], rel=1e-9)


def test_undiscounted_visits_are_infinite_only_in_reachable_recurrent_states():
    moves = [[0.5, 0.25, 0.25, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    chain = plain_chain(moves, discount=1, terminal=2, start=0)
    assert chain.occupancy().tolist() == [2, np.inf, 0.5, 0]
    assert chain.occupancy(3).tolist() == [0, 0, 0, np.inf]


def test_simulated_frequencies_approach_the_stationary_ones():
    mdp = random_model(4, states=5, branching=4)
    policy = mixed_policy(mdp, 0)
    chain = gl.chain(mdp, policy)
    path = chain.simulate(0, 200_000, seed=1)
    (shares,) = chain.stationary()
    assert (len(path.states), len(path.actions), path.ended) == (200_001, 200_000, False)
    assert np.bincount(path.positions) / 200_001 == pytest.approx(shares, abs=0.01)
    gain = shares.repeat(np.diff(mdp.state_ptr)) * policy @ mdp.rewards
    assert path.rewards.mean() == pytest.approx(gain, abs=0.02)
    assert chain.simulate(0, 500, seed=1).states == path.states[:501]
    assert chain.simulate(0, 500, seed=2).states != path.states[:501]


def test_an_episode_stops_in_a_terminal_state_under_its_labels():
    rows = [("a", "go", "b", 1, 3), ("b", "on", "end", 1, 4)]
    mdp = gl.MDP.from_table(rows, discount=0.9, terminal="end", start="a")
    chain = gl.chain(mdp, [0, 0, 0])
    path = chain.simulate(steps=10**15)
    assert (path.states, path.actions, path.ended) == (["a", "b", "end"], ["go", "on"], True)
    assert path.rewards.tolist() == [3, 4]
    assert chain.simulate("end").states == ["end"]
    assert (chain.simulate("a", 0).states, chain.simulate("a", 1).ended) == (["a"], False)


def test_episodes_that_end_by_chance_have_geometric_lengths():
    chain, rng = plain_chain([[0.75]], ending=[0.25]), np.random.default_rng(0)
    paths = [chain.simulate(0, 1000, rng) for _ in range(2000)]
    assert all(path.ended and len(path.states) == len(path.actions) for path in paths)
    assert np.mean([len(path.actions) for path in paths]) == pytest.approx(4, abs=0.3)


def test_bad_arguments_are_named(two_states):
    chain = gl.chain(two_states, [0, 0])
    with pytest.raises(ValueError, match="no start"):
        chain.occupancy()
    with pytest.raises(ValueError, match="start state 7"):
        chain.simulate(7)
    with pytest.raises(ValueError, match="steps"):
        chain.simulate(0, -1)
    with pytest.raises(MemoryError, match="fewer"):
        chain.simulate(0, 10**15)
