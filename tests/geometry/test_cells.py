from itertools import product

import numpy as np
import pytest
from matplotlib.path import Path
from oracles import exact_optimum, random_model
from polytopes import BOUNDED_CELL_OUTSIDE, BOW_TIE, SINGLE_POINT, area, point_set, written
from scipy.optimize import linprog
from scipy.spatial import KDTree

from gpi_lab import geometry
from gpi_lab.geometry import cell_bound, cells, contains, locate, lp_region, polygon
from gpi_lab.model.view import view


def signs_by_search(mdp):
    """Every allowed pattern of strict signs that some vector has, by one LP each."""
    counts = np.diff(mdp.state_ptr)
    slopes = mdp.discount * mdp.transitions.toarray() - np.repeat(np.eye(mdp.n_states), counts, 0)
    allowed = [[p for p in product((-1, 1), repeat=k) if abs(sum(p)) < k] for k in counts]
    for pattern in product(*allowed):
        signs = np.concatenate(pattern)
        rows = np.column_stack([-signs[:, None] * slopes, np.ones(mdp.n_pairs)])
        margin = linprog(
            -np.eye(len(counts) + 1)[-1], rows, signs * mdp.rewards, bounds=(None, 1e6)
        )
        if -margin.fun > 1e-8:
            yield signs.tolist()


def whole_number_model(seed, states, actions):
    """Small whole rewards and sure moves make many hyperplanes meet or coincide."""
    rng = np.random.default_rng(seed)
    draw = lambda: f"{rng.integers(3)}>{rng.integers(states) + 1}"  # noqa: E731
    return written("|".join(" ".join(draw() for _ in range(actions)) for _ in range(states)))


def test_the_bow_tie_is_two_triangles_that_meet_at_a_point():
    mdp = written(BOW_TIE)
    assert polygon(mdp).tolist() == [[-1, -2], [0, -2], [0, 0], [1, 2], [0, 2], [0, 0]]
    upper, lower = cells(mdp)
    assert point_set(upper.vertices) == {(0, 0), (1, 2), (0, 2)}
    assert point_set(lower.vertices) == {(0, 0), (-1, -2), (0, -2)}
    assert (upper.volume, lower.volume) == pytest.approx((1, 1))


@pytest.mark.parametrize("copies", [1, 2, 3])
def test_copies_of_the_bow_tie_double_the_cells(copies):
    text = "|".join(f"0>{s} 0>{s + 1} | -1>{s + 1} 1>{s + 1}" for s in range(1, 2 * copies, 2))
    assert [cell.volume for cell in cells(written(text))] == pytest.approx([1] * 2**copies)


def test_a_bounded_cell_may_lie_outside():
    mdp = written(BOUNDED_CELL_OUTSIDE)
    (only,) = cells(mdp)
    assert point_set(only.vertices) == point_set(polygon(mdp)) == {(0, 2), (1, 2), (2, 4), (0, 4)}
    assert not contains(mdp, np.mean([[0, 0], [0, 2], [1, 2]], axis=0))


def test_duplicate_actions_change_nothing():
    mdp = written("0>1 0>2 0>1 0>2 | -1>2 1>2 1>2")
    assert np.array_equal(polygon(mdp), polygon(written(BOW_TIE)))
    assert [cell.signs.tolist() for cell in cells(mdp)] == [
        [-1, 1, -1, 1, -1, 1, 1],
        [1, -1, 1, -1, -1, 1, 1],
    ]


@pytest.mark.parametrize("text", [SINGLE_POINT, "1>2 | 1>1", "1>2 1>2 | 1>1 1>1"])
def test_a_polytope_that_is_a_single_point(text):
    (only,) = cells(written(text))
    assert (only.dimension, only.volume, only.signs.any()) == (0, 0, False)
    assert only.vertices.tolist() == polygon(written(text)).tolist() == [[2, 2]]


def test_a_polytope_that_is_a_segment():
    mdp = written("0>1 1>1 2>1 | 1>1")
    assert polygon(mdp).tolist() == [[0, 1], [4, 3]]
    assert [point_set(cell.vertices) for cell in cells(mdp)] == [{(2, 2), (4, 3)}, {(0, 1), (2, 2)}]
    assert [(cell.dimension, cell.volume) for cell in cells(mdp)] == [(1, 0), (1, 0)]


@pytest.mark.parametrize("seed", range(6))
def test_polygons_agree_with_50_000_sampled_policies(seed):
    mdp = random_model(seed, 2, 2 + seed % 3, ragged=False, discount=0.7)
    outline = polygon(mdp)
    samples = geometry.sample_policies(mdp, 50_000, seed=seed, concentration=0.4).values
    size = np.ptp(outline, axis=0).max()
    shape = Path(np.vstack([outline, outline[:1]]), closed=True)
    strays = samples[~shape.contains_points(samples)]
    assert all(locate(mdp, stray, tolerance=1e-10).kind == "boundary" for stray in strays)
    # The samples also fill the polygon: none of its vertices or inner points is far from one.
    probes = np.random.default_rng(0).uniform(outline.min(0), outline.max(0), (500, 2))
    inside = shape.contains_points(probes)
    assert [contains(mdp, probe) for probe in probes] == inside.tolist()
    assert KDTree(samples).query(np.vstack([outline, probes[inside]]))[0].max() < 0.02 * size


@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 0.99999])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_the_cells_fill_the_polygon(discount, scale):
    for seed in range(4):
        mdp = random_model(seed, 2, 5, ragged=False, discount=discount, scale=scale)
        found = cells(mdp)
        total = sum(cell.volume for cell in found)
        assert total == pytest.approx(area(polygon(mdp)), rel=1e-6, abs=0)
        assert total == pytest.approx(sum(area(cell.vertices) for cell in found), rel=1e-6, abs=0)


@pytest.mark.parametrize(("states", "actions"), [(1, 4), (2, 3), (3, 2), (5, 2)])
def test_cells_are_those_that_an_exhaustive_search_finds(states, actions):
    for seed in range(3):
        generic = random_model(seed, states, actions, ragged=False)
        for mdp in generic, whole_number_model(seed, states, actions):
            found = cells(mdp)
            full = [cell.signs.tolist() for cell in found if cell.dimension == states]
            assert full == list(signs_by_search(mdp))
            assert 1 <= len(found) <= cell_bound(mdp)
            for cell in found:
                assert np.array_equal(locate(mdp, cell.vertices.mean(axis=0)).signs, cell.signs)
                assert all(contains(mdp, vertex, tolerance=1e-9) for vertex in cell.vertices)


def test_the_bound_takes_the_smaller_count():
    assert cell_bound(random_model(0, 4, 2, ragged=False)) == 2**4
    assert cell_bound(random_model(0, 2, 4, ragged=False)) == 21
    assert cell_bound(written("1>2 | 1>1")) == 1


def test_limits_are_stated():
    with pytest.raises(ValueError, match="up to 6 dimensions"):
        cells(random_model(0, 7, 2, ragged=False))
    with pytest.raises(ValueError, match="21 cells, more than max_cells=20"):
        cells(random_model(0, 2, 4, ragged=False), max_cells=20)
    with pytest.raises(ValueError, match="affine_slice"):
        polygon(random_model(0, 3))
    with pytest.raises(ValueError, match="up to 10,000 pairs"):
        cell_bound(random_model(0, 4000, ragged=False))


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("states", [1, 2, 3])
def test_the_lp_region_meets_the_polytope_only_at_the_optimum(states, sense):
    mdp = random_model(4, states, 3, ragged=False, sense=sense)
    best = np.array(exact_optimum(mdp), dtype=float)
    vertices = lp_region(mdp, best - 5, best + 5)
    shared = [vertex for vertex in vertices if contains(mdp, vertex, tolerance=1e-9)]
    np.testing.assert_allclose(shared, [best])
    normals, offsets = geometry.hyperplanes(mdp)
    assert (view(mdp).sign * (vertices @ normals.T - offsets) > -1e-9).all()
    away = best - view(mdp).sign * 3
    assert lp_region(mdp, away - 1, away + 1).shape == (0, states)


def test_the_lp_region_of_the_bow_tie():
    vertices = lp_region(written(BOW_TIE), [-4, -4], [4, 4])
    assert point_set(vertices) == {(1, 2), (4, 2), (4, 4), (2, 4)}
    assert area(vertices) == pytest.approx(5)
