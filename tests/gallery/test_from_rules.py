"""The published answers of the models on a grid."""

import numpy as np
import pytest

import gpi_lab as gl


def gain(model, steps=150):
    """The average reward, as the step from one long horizon to the next."""
    values = gl.solve_finite_horizon(model, steps).values
    assert np.ptp(values[0] - values[1]) < 1e-5
    return values[0, 0] - values[1, 0]


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [((2, 1), 1510.470056), ((2, 1, "newest"), 1603.597427), ((3, 2), 1504.697999)],
)
def test_perishable(arguments, cost):
    assert gl.solve(gl.gallery.perishable(*arguments)).values[0] == pytest.approx(cost, abs=2e-6)


def test_the_order_when_the_newest_are_sold_first():
    model = gl.gallery.perishable(sold_first="newest")
    orders = model.on_grid(gl.solve(model))["order"]
    assert (orders[:6].T == [3, 3, 3, 2, 1, 0]).all()


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [
        ((1, 4), 4.0407),
        ((2, 4), 4.3953),
        ((2, 39), 9.1064),
        ((2, 19, "geometric"), 20.8906),
        ((3, 9), 6.5314),
    ],
)
def test_lost_sales(arguments, cost):
    assert gain(gl.gallery.lost_sales(*arguments)) == pytest.approx(cost, abs=6e-5)


def test_two_perishables():
    assert gain(gl.gallery.two_perishables(2, 2, 2, 4, 4)) == pytest.approx(1.5435, abs=2e-4)
    assert gain(gl.gallery.two_perishables(2, 7, 3, 14, 6), 40) == pytest.approx(4.523, abs=6e-4)


def test_household():
    model = gl.gallery.household(points=1000, interest=0.0278)
    (shares,) = gl.chain(model, gl.solve(model)).stationary()
    assert shares @ model.variables["assets"] == pytest.approx(5.95864, abs=6e-6)


def test_growth_is_near_its_closed_form():
    model = gl.gallery.growth(points=1000)
    chosen = model.on_grid(gl.solve(model, tolerance=1e-10))["investment"]
    productivity, capital = model.states.values()
    exact = 0.95 / 3 * productivity[:, None] * capital ** (1 / 3)
    assert np.abs(chosen - exact).max() < capital[1] - capital[0]
