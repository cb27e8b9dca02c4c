"""The small linear programs that mix policies within limits."""

import numpy as np

from gpi_lab.model.rows import Floats

_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def best_shares(totals: Floats, excesses: Floats) -> tuple[Floats, Floats]:
    """The shares with the least total whose excess is at most 0 in each row, and the dual."""
    k, n = excesses.shape
    best = int(np.argmin(totals))
    if (excesses[:, best] <= 0).all():
        return np.eye(n)[best], np.zeros(k)
    if k == 1:
        return _best_chord(totals, excesses[0])
    # The solver's tolerances are absolute, so each row is scaled to the size of what is at stake.
    scales = np.abs(excesses).max(axis=1)
    scales[scales == 0] = 1
    losses = totals - totals[best]
    unit = np.median(losses) or losses.max() or 1.0
    shares, duals = linear_program(
        losses / unit, excesses / scales[:, None], np.zeros(k), np.ones((1, n)), np.ones(1)
    )
    return shares / shares.sum(), duals * unit / scales


def linear_program(
    costs: Floats, upper: Floats, limits: Floats, equal: Floats, sums: Floats
) -> tuple[Floats, Floats]:
    """A vertex x ≥ 0 of least cost with `upper @ x ≤ limits` and `equal @ x = sums`, and prices."""
    from scipy.optimize import linprog

    for options in (_HIGHS, _HIGHS | {"presolve": False}, {}):
        found = linprog(costs, upper, limits, equal, sums, method="highs-ds", options=options)
        if found.success:
            return found.x.clip(min=0), (-found.ineqlin.marginals).clip(min=0)
    raise ArithmeticError(f"Mixing policies within the limits failed in HiGHS: {found.message}")


def _best_chord(totals: Floats, excesses: Floats) -> tuple[Floats, Floats]:
    """`best_shares` for one limit, exactly: the lowest chord from within the limit to beyond it."""
    within, beyond = np.flatnonzero(excesses <= 0)[:, None], np.flatnonzero(excesses > 0)
    spans = excesses[beyond] - excesses[within]
    slopes = (totals[within] - totals[beyond]) / spans
    heights = totals[within] + slopes * excesses[within]
    first = int(heights.min(axis=1).argmin())
    second = int(slopes[first].argmax())
    shares = np.zeros(len(totals))
    shares[beyond[second]] = -excesses[within[first, 0]] / spans[first, second]
    shares[within[first, 0]] = 1 - shares[beyond[second]]
    return shares, np.array([max(slopes[first, second], 0.0)])
