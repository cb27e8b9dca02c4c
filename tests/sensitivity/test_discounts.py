import numpy as np
import pytest
import sympy
from priced_models import loss, tied_model

import gpi_lab as gl
from gpi_lab.sensitivity import discount_range
from theory_checks import optimal_ranges
from theory_checks.models.conversion import to_exact


@pytest.mark.parametrize("seed", range(25))
def test_the_range_is_the_exact_one(seed):
    mdp = tied_model(seed, ragged=False, actions=2, discount=0.61)[0]
    mdp = mdp.replace(rewards=np.random.default_rng(seed).integers(-4, 5, mdp.n_pairs))
    ranges = optimal_ranges(to_exact(mdp, discount=sympy.Symbol("g")))
    (exact,) = [each for each in ranges if each.low < 0.61 < each.high]
    found = discount_range(mdp)
    assert tuple(found) == pytest.approx((float(exact.low), float(exact.high)), abs=1e-6)


def test_a_narrow_window_of_another_policy_is_not_stepped_over():
    # Leaving pays -(g - 0.7)(g - 0.7001), which is positive only between the two.
    rows = [
        (0, "stay", 3, 1, 0),
        (0, "leave", 1, 1, -0.7 * 0.7001),
        (1, "on", 2, 1, 1.4001),
        (2, "on", 3, 1, -1),
        (3, "on", 3, 1, 0),
    ]
    early, late = (discount_range(gl.MDP.from_table(rows, discount=g)) for g in (0, 0.99))
    assert (*early, *late) == pytest.approx((0, 0.7, 0.7001, 1), abs=1e-6)
    assert (early.below, early.above, late.below) == (None, (0, "leave"), (0, "leave"))


def test_a_larger_model_changes_just_beyond_each_end():
    mdp = gl.gallery.tandem_queue(capacity=15, discount=0.99)
    policy = gl.solve(mdp, tolerance=None)
    for end, outwards in zip(discount_range(mdp, policy), (-2e-6, 2e-6), strict=True):
        assert loss(mdp.replace(discount=end - outwards), policy.policy) < 1e-10
        assert loss(mdp.replace(discount=end + outwards), policy.policy) > 1e-9


def test_a_policy_that_is_not_optimal_is_refused():
    with pytest.raises(ValueError, match="not optimal at the model's discount.* 'wait' is better"):
        discount_range(gl.gallery.forest(), [1, 1, 1])
