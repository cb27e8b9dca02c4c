import numpy as np
import pytest

import gpi_lab as gl
from gpi_lab.engine.blame import blame


def blamed(values, tolerance=1e-6, discount=0.95):
    rows = [(f"s{k}", "stay", f"s{k}", 1, 0) for k in range(len(values))]
    return blame(gl.MDP.from_table(rows, discount=discount), np.array(values, float), tolerance)


@pytest.mark.parametrize("tolerance", [1e-6, 1e-30, 0.0])
@pytest.mark.parametrize("discount", [0.95, 1])
def test_one_huge_value_is_named(tolerance, discount):
    assert blamed([-42, -2e21, -40, -np.inf], tolerance, discount) == (
        "The limit comes from the value of state 's1' (-2e+21); "
        "no other finite value exceeds 42 in size."
    )


def test_the_largest_of_many_are_named():
    sentence = blamed([1, 1e20, -1e30, 1e15, 1e25, 1e12])
    assert "states 's2' (-1e+30), 's4' (1e+25), 's1' (1e+20) and 2 more;" in sentence


def test_a_huge_value_among_zeros_is_named():
    assert "state 's2' (1e+308)" in blamed([0, 0, 1e308])


@pytest.mark.parametrize(
    "values",
    [
        [1e20, -3e20, 2e21],
        [0, 1e12, 2e12],
        np.linspace(1, 1e10, 200),
        [1e-9, 1, 1000],
        [np.inf, 5, 6],
        [np.inf, -np.inf, np.nan],
        [0, 0],
    ],
)
def test_nothing_is_blamed_if_all_are_alike_or_small_enough(values):
    assert blamed(values) == ""
