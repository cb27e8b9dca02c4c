"""The two loops behind a backup, against scipy."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.bellman.backup import action_values, backup, far_or_none, policy_step
from gpi_lab.runtime import prefetch


def tied_model(seed):
    """Small whole numbers, so that many actions tie exactly; one state has very many."""
    rng, n = np.random.default_rng(seed), 300
    counts = np.r_[rng.integers(1, 6, n - 1), 9000]
    pairs = counts.sum()
    parts = np.full(2 * pairs, 0.5), rng.integers(n, size=2 * pairs), np.arange(pairs + 1) * 2
    rewards, state_ptr = rng.integers(4, size=pairs), np.r_[0, counts.cumsum()]
    return gl.MDP(sp.csr_array(parts, (pairs, n)), rewards, state_ptr, discount=0.5)


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize("keep_ties", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_backup_takes_the_first_best_action_or_keeps_a_tie(seed, keep_ties, skips):
    mdp = tied_model(seed)
    values = 4.0 * np.random.default_rng(seed).integers(2, size=mdp.n_states)
    scores = np.split(mdp.rewards + 0.5 * (mdp.transitions @ values), mdp.state_ptr[1:-1])
    before = np.diff(mdp.state_ptr).astype(np.int64) - 1
    policy, out = before.copy(), np.empty(mdp.n_states)
    found = backup(mdp._rows, values, policy, out, keep_ties=keep_ties, skips=skips)
    best, own = np.array([[each.max(), each[-1]] for each in scores]).T
    expected = np.where(keep_ties & (own == best), before, [each.argmax() for each in scores])
    assert np.array_equal(out, best)
    assert np.array_equal(policy, expected)
    changes = best - values
    assert found == (changes.min(), changes.max(), (own - values).min(), sum(expected != before))


def test_fetching_ahead_changes_nothing_where_the_values_outgrow_the_cache():
    mdp = gl.gallery.garnet(states=520_000, actions=2, branching=2)
    values, policy = np.linspace(0, 1, mdp.n_states), np.ones(mdp.n_states, np.int64)
    scores = (mdp.rewards + mdp.discount * (mdp.transitions @ values)).reshape(-1, 2)
    out = np.empty(mdp.n_states)
    policy_step(mdp._rows, policy, values, out)
    assert np.abs(out - scores[:, 1]).max() < 1e-15
    for skips in False, True:
        backup(mdp._rows, values, policy, out, skips=skips)
        assert np.abs(out - scores.max(axis=1)).max() < 1e-15


def test_only_scattered_rows_among_many_states_are_fetched_ahead():
    scattered, local = gl.gallery.garnet(100_000, 2, 3), gl.gallery.tandem_queue(300)
    wide = gl.gallery.dense_random(20, 2)
    found = [far_or_none(mdp._rows, 10**7) for mdp in (scattered, local, wide)]
    assert found == [True, None, False]
    assert far_or_none(scattered._rows, scattered.n_states) is None


def test_fetching_ahead_changes_no_result(monkeypatch):
    mdp = gl.gallery.garnet(2000, 10, 5)
    plain = gl.solve(mdp)
    monkeypatch.setattr(prefetch, "_UNCACHED_STATES", 0)
    monkeypatch.setattr(prefetch, "_FAR", 1)
    assert far_or_none(mdp._rows, mdp.n_states)
    assert gl.solve(mdp).values == pytest.approx(plain.values, rel=1e-12)
    expected = mdp.rewards + mdp.discount * (mdp.transitions @ plain.values)
    assert action_values(mdp._rows, plain.values) == pytest.approx(expected, rel=1e-14)
