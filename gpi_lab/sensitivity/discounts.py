"""Move the discount until some pair overtakes a policy, without stepping over any such place.

At the discount γ + u(1 - γ), the policy's values times 1 - u are the series d₀ + u d₁ + u² d₂ + …,
where d₀ = V, d₁ = MV - V, each later term is M times the last, and M = (1 - γ)QP. M is
substochastic, so no term after d₁ is larger than the one before, which bounds what is left out.
Each advantage, times 1 - u, is then a polynomial in u, and all terms share one linear system.
"""

import numpy as np
from numpy.polynomial import polynomial

from gpi_lab.bellman.backup import action_values, magnitude
from gpi_lab.bellman.gather import picked_rows
from gpi_lab.linear.evaluation import LinearSystem
from gpi_lab.model.rows import Floats, Ints, Rows, frozen
from gpi_lab.sensitivity.lines import advantages

# The series converges for |u| < 1. Going further at once takes more terms than starting again.
_LONGEST_STEP = 0.5
# A step goes this many times as far as the tangents say that the policy lasts.
_OVERSHOOT = 2.0
# Nearer to 1 than this, rounding hides the advantages.
_NEAREST_TO_ONE = 1e-9
# The series serves values down to this share of the largest as well as it does that one.
_WIDEST_SCALES = 1e-6
# A root is approached until the steps are this share of the tolerance.
_LAST_STEP = 1e-3


def last_discount(
    rows: Rows, pairs: Ints, system: LinearSystem, end: float, tolerance: float
) -> tuple[float, int | None]:
    """How far towards `end` these pairs stay optimal, and the pair that is better beyond.

    `system` is theirs, at the model's own discount.
    """
    discount, sign = rows.discount, 1.0 if end else -1.0
    while abs(end - discount) > (max(tolerance, _NEAREST_TO_ONE) if end else 0):
        unit = sign * (1 - discount)
        left = (end - discount) / unit
        least = tolerance / abs(unit)
        if discount != rows.discount:
            rows = rows._replace(discount=discount)
            system = LinearSystem(picked_rows(rows, pairs))
        terms, reach = _series(rows, pairs, system, sign, least, left)
        step, pair = _first_root(terms, reach, _LAST_STEP * least)
        discount = end if step == left else discount + step * unit
        if pair is not None:
            return float(discount), pair
    return end, None


def _series(
    rows: Rows, pairs: Ints, system: LinearSystem, sign: float, least: float, most: float
) -> tuple[Floats, float]:
    """Each pair's advantage less its noise, as a polynomial in |u|, and the |u| it holds up to."""
    discount, counts = rows.discount, np.diff(rows.state_ptr)
    first = advantages(rows, rows.rewards, pairs, system.solve)
    moves = rows._replace(rewards=frozen(np.zeros_like(rows.rewards)), discount=1.0)
    terms = [np.minimum(first.amounts, 0) - first.noise]
    negligible = max(first.noise.min(), _WIDEST_SCALES * first.noise[pairs].max())
    reach, ahead = 0.0, action_values(moves, first.values)
    while True:
        # The part of the next coefficient that is known. It is also the next term's reward.
        known = sign * ((1 - discount) * ahead - (0 if reach else rows.rewards))
        term = system.solve(known[pairs])
        ahead = action_values(moves, term)
        worth = known + discount * ahead
        terms.append(worth - np.repeat(worth[pairs], counts))
        if not reach:
            rising = terms[1] > first.noise
            tangent = np.min(-terms[0][rising] / terms[1][rising], initial=np.inf)
            reach = min(max(_OVERSHOOT * tangent, least), _LONGEST_STEP, most)
        left_out = 2 * magnitude(term) * reach ** len(terms) / (1 - reach)
        if left_out <= negligible:
            terms[0] -= left_out
            return np.array(terms), reach


def _first_root(terms: Floats, reach: float, least_step: float) -> tuple[float, int | None]:
    """Where the first of these polynomials, which start below 0, reaches it, and which one."""
    pairs = np.flatnonzero(terms[0] + polynomial.polyval(reach, terms.clip(min=0)) > 0)
    terms, place = terms[:, pairs], 0.0
    slopes = polynomial.polyder(terms)
    bends = polynomial.polyval(reach, polynomial.polyder(slopes).clip(min=0))
    while pairs.size:
        # Each stays under a parabola, so none can reach 0 before its parabola does.
        depth, slope = -polynomial.polyval(place, terms), polynomial.polyval(place, slopes)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = 2 * depth / (slope + np.sqrt(slope**2 + 2 * bends * depth))
        nearest = int(np.argmin(steps := np.where(depth > 0, np.abs(steps), 0.0)))
        if place + steps[nearest] >= reach:
            break
        ahead = place + max(steps[nearest], least_step, np.spacing(place))
        heights = polynomial.polyval(min(ahead, reach), terms)
        if heights.max() >= 0:
            return place + steps[nearest], int(pairs[heights.argmax()])
        place = ahead
    return reach, None
