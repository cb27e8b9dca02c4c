"""The certificate: how far values, and a policy, can be from optimal.

T contracts by ρ, the discount times the largest row sum. Hence, in the max norm,
|V - V*| ≤ |TV - V| / (1 - ρ). With x⁺ for max(x, 0), also V* ≤ V + max(TV - V)⁺ / (1 - ρ) and
V^π ≥ V - max(V - T^π V)⁺ / (1 - ρ), whose difference bounds the policy's loss.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import Backup, backup, magnitude, row_error
from gpi_lab.bellman.compensated import exact_residual, residual_error
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows

_NO_ERROR = 1e-250


class Certificate(NamedTuple):
    """Proven bounds for some values, and the policy that goes with them."""

    error_bound: float
    policy_loss: float
    policy: Any
    # The bound that a residual of one rounding error gives: float64 cannot do much better.
    resolution: float
    # The most that any error can be relative to its value, if more is known than `error_bound`.
    relative_error: float | None = None


def relative_error(errors: Floats | float, values: Floats) -> float:
    """The largest ratio of an error to the size of its value. What underflow leaves is no error."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.divide(errors, np.abs(values))
    return float(np.max(ratios, where=np.greater(errors, _NO_ERROR), initial=0.0)) * (
        1 + 8 * EPSILON
    )


def contraction_gap(rows: Rows) -> float:
    """A lower bound on 1 - ρ. It is not positive where T need not contract."""
    excess = max(rows.greatest_sum - 1, 0.0)
    return ((1 - rows.discount) - excess * (1 + EPSILON)) * (1 - 4 * EPSILON)


def certify(
    rows: Rows, values: Floats, policy: Ints, *, greedy: bool = False, tolerance: float = 0.0
) -> Certificate:
    """Bound the error of `values`, and the loss of `policy` or, with `greedy`, of the greedy one.

    The slower, compensated pass runs only where it can decide whether `tolerance` is met.
    """
    size, gap = magnitude(values), contraction_gap(rows)
    if not (math.isfinite(size) and gap > 0):
        # With the discount within rounding of 1, no values at all can be certified.
        return Certificate(math.inf, math.inf, policy, 0.0 if gap > 0 else math.inf)
    scratch, chosen = np.empty(rows.n_states), np.empty_like(policy)
    found = backup(rows, values, policy, scratch, chosen=chosen, keep_ties=False)
    if greedy:
        policy, found = chosen, found._replace(policy_low=found.low)
    underflow = (rows.widest + 4) * TINY if size else 0.0
    allowance = row_error(rows, size) + underflow
    bounds = bounds_from(found, allowance, gap)
    if bounds[0] > tolerance and found.residual <= tolerance * gap + allowance:
        found = exact_residual(rows, values, policy, scratch)
        bounds = bounds_from(found, residual_error(rows, size) + underflow, gap)
    return Certificate(*bounds, policy, EPSILON * size / gap)


def bounds_from(found: Backup, allowance: float, gap: float) -> tuple[float, float]:
    """The error bound and the policy's loss, from residuals that are off by up to `allowance`."""
    # Rounding that is relative to the residual itself, here and in the kernels.
    scale = (1 + 8 * EPSILON) / gap
    loss = max(found.high, 0.0) + max(-found.policy_low, 0.0) + 2 * allowance
    return (found.residual + allowance) * scale, loss * scale
