"""Chains that mix, or are absorbed, more slowly than a residual can show."""

from fractions import Fraction
from functools import reduce
from itertools import accumulate
from operator import mul

import numpy as np
import pytest
import scipy.sparse as sp

import gpi_lab as gl
from gpi_lab.chains import absorption, aggregation, stationary
from gpi_lab.chains.long_run import LongRun

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["factorised", "iterated"])
def either_way(request, monkeypatch):
    if request.param == "iterated":
        for module in stationary, absorption:
            monkeypatch.setattr(module, "reduced", lambda *_, **__: None)


def line(up, down):
    return sp.diags_array([down, up], offsets=[-1, 1]).tocsr()


def balanced(up, down):
    logs = np.r_[0, np.cumsum(np.log(up.astype(np.longdouble) / down))]
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).astype(float)


def side_by_side(lines):
    """Independent walks, of which one moves at a time. The first varies slowest."""
    return reduce(lambda slow, fast: sp.kronsum(fast, slow, format="csr"), lines)


def long_run(jumps, ending=None):
    return LongRun(sp.csr_array(jumps), np.zeros(jumps.shape[0]) if ending is None else ending)


def hills(rng, n, pieces, steepest):
    slopes = rng.uniform(-steepest, steepest, pieces)[np.sort(rng.integers(pieces, size=n - 1))]
    return 0.1 / (1 + np.exp(-slopes)), 0.1 / (1 + np.exp(slopes))


@pytest.mark.parametrize("seed", range(12))
def test_hilly_lines_obey_detailed_balance_in_any_numbering(seed, either_way):
    rng = np.random.default_rng(seed)
    n = rng.integers(1001, 4000)
    up, down = hills(rng, n, 3 + 5 * seed, [0.05, 1, 5][seed % 3])
    order = rng.permutation(n) if seed % 2 else np.arange(n)
    found = long_run(line(up, down)[order][:, order]).shares
    assert found == pytest.approx(balanced(up, down)[order], rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(("side", "dimensions"), [(60, 2), (16, 3), (8, 4)])
def test_wells_in_several_dimensions_have_the_product_form(side, dimensions, either_way):
    rng = np.random.default_rng(side)
    walks = [hills(rng, side, 5, 200 / side) for _ in range(dimensions)]
    exact = reduce(np.kron, [balanced(*walk) for walk in walks])
    found = long_run(side_by_side([line(*walk) for walk in walks])).shares
    assert found == pytest.approx(exact, rel=1e-9, abs=1e-300)


def test_tangled_blocks_on_a_ring_of_rare_moves():
    rng, size, blocks = np.random.default_rng(0), 2000, 5
    shuffles = [sp.eye_array(size, format="csr")[rng.permutation(size)] for _ in range(4)]
    rare = 10.0 ** -rng.uniform(20, 22, blocks)
    ring = sp.csr_array((rare, (np.arange(blocks), np.roll(np.arange(blocks), -1))))
    moves = sp.block_diag([sum(shuffles) / 4] * blocks) + sp.kron(ring, sp.eye_array(size))
    exact = np.repeat(1 / rare / (1 / rare).sum() / size, size)
    assert long_run(moves).shares == pytest.approx(exact, rel=1e-10)


def test_cycles_that_do_not_settle_give_way_to_factors_or_warn(monkeypatch):
    walk = np.full(11, 0.1), np.full(11, 0.15)
    moves = side_by_side([line(*walk)] * 3)
    factorise = stationary.reduced
    monkeypatch.setattr(aggregation, "_MOST_CYCLES", 2)
    monkeypatch.setattr(stationary, "reduced", lambda *a, **k: factorise(*a, **k) if k else None)
    assert long_run(moves).shares == pytest.approx(reduce(np.kron, [balanced(*walk)] * 3))
    monkeypatch.setattr(stationary, "reduced", lambda *_, **__: None)
    with pytest.warns(gl.ConvergenceWarning, match="did not settle"):
        assert long_run(moves).shares.sum() == pytest.approx(1)


def drawn_inwards(n, pull, wells=1):
    """A walk that is absorbed at both ends, with the exact chance that it is at the upper one."""
    lower = np.arange(1, n - 1) * 2 * wells // (n - 1) % 2 == 0
    up, down = np.where(lower, 1 / 8, 1 / 8 / pull), np.where(lower, 1 / 8 / pull, 1 / 8)
    ratios = [Fraction(d) / Fraction(u) for u, d in zip(up, down, strict=True)]
    sums = [0, *accumulate(accumulate(ratios, mul, initial=Fraction(1)))]
    return line(np.r_[0, up], np.r_[down, 0]), np.array([float(s / sums[-1]) for s in sums])


@pytest.mark.parametrize(("n", "wells"), [(140, 1), (3000, 1), (600, 3)])
def test_the_gain_where_absorption_takes_1e20_steps_and_more(n, wells, either_way):
    moves, exact = drawn_inwards(n, 2, wells)
    assert long_run(moves).gain(np.arange(n) == n - 1.0) == pytest.approx(exact, rel=1e-9)


def test_slow_absorption_in_four_dimensions():
    moves, exact = drawn_inwards(12, 2**14)
    others = [line(np.full(7, 0.1), np.full(7, 0.12))] * 3
    gain = long_run(side_by_side([moves, *others])).gain(np.repeat(np.arange(12) == 11.0, 512))
    assert gain == pytest.approx(np.repeat(exact, 512), rel=1e-9)


def test_the_bias_counts_every_step_before_a_rare_ending(either_way):
    moves = gl.gallery.garnet(states=3000, actions=1).transitions
    chain, rewards = long_run(moves, np.full(3000, 1e-20)), np.full(3000, 3.0)
    assert not chain.gain(rewards).any()
    assert chain.bias(rewards, np.zeros(3000)) == pytest.approx(3e20, rel=1e-9)


@pytest.mark.parametrize("n", [200, 6000])
def test_the_bias_between_two_wells_is_huge_or_infinite(n, either_way):
    lower = np.arange(n - 1) < n // 2
    up = np.where(lower, 1 / 8, 1 / 4)
    chain, rewards = long_run(line(up, up[::-1])), np.where(np.arange(n) < n // 2, -1.0, 1.0)
    bias = chain.bias(rewards, np.zeros(n))
    if n > 2000:
        assert (bias[0], bias[-1], np.isnan(bias).any()) == (-np.inf, np.inf, False)
        return
    # What is earned below an edge has to flow back across it.
    shares = balanced(up, up[::-1])
    steps = (np.cumsum(shares)[:-1] / shares[:-1] / up)[: n // 2]
    assert -bias[0] == pytest.approx(steps.sum() - steps[-1] / 2, rel=1e-9)
    assert bias[-1] == pytest.approx(-bias[0], rel=1e-9)
