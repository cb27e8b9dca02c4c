"""Bounds for a component in which good policies last so long that no residual proves anything.

Each attempt starts from the values and the policy in `work`. It leaves radii there, or returns
False.
"""

import math
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.shortest_path import evaluation
from gpi_lab.criteria.shortest_path.component import Component
from gpi_lab.criteria.shortest_path.evaluation import Chain
from gpi_lab.criteria.shortest_path.iteration import Work, count_work, difference
from gpi_lab.criteria.shortest_path.rationals import exact_optimum
from gpi_lab.model.rows import EPSILON, Floats
from gpi_lab.runtime.jit import kernel, u64

_1 = u64(1)
_MOST_WORK = 30_000_000
_MOST_FILL = 5_000_000
# As a reward for each step, this covers whatever underflow loses.
_LOST = 1e-290
# The steps of the grid for `by_plateaus`, as powers of 2 relative to the largest value.
_GRIDS, _COARSEST = (-40, -34), -28
# A bound that is this share of the largest value is given up, in the hope of a better one.
USELESS = 2.0**-14
_MOST_SWEEPS = 4096
# A brief attempt ends once it has made this many sweeps, and read this many entries.
_BRIEF_SWEEPS, _BRIEF_WORK = 48, 10_000_000


def by_elimination(part: Component, chain: Chain, work: Work) -> bool:
    """A component without choices is as accurate as its elimination."""
    n = int(work.status[0]["n"])
    if part.state_ptr[n] > n or (found := _eliminated(part, chain, work)) is None:
        return False
    work.values[:n], work.radii[:n] = found
    return True


def _eliminated(part: Component, chain: Chain, work: Work) -> tuple[Floats, Floats] | None:
    """The policy's values and their radii, from an elimination that never subtracts.

    By the matrix-tree theorem, each value is a ratio of two sums of products, with one factor from
    each row. So a relative error δ in a row moves a value by 2δ of what it would be with every
    reward made positive. Each operation of the elimination is such an error in one row.
    """
    status = work.status[0]
    n = int(status["n"])
    pairs = work.policy[:n]
    fill = min(n * n, _MOST_FILL)
    chain = chain._replace(fill_states=np.empty(fill, np.uint32), fill_weights=np.empty(fill))
    n_parts = evaluation.gather(part, n, work.policy, chain)
    values, radii = np.zeros((2, n))
    chain.right[:n] = part.rewards[pairs]
    evaluation.clear(chain, n)
    done = evaluation.eliminate(chain, 0, n_parts, _MOST_WORK, values)
    if done < 0 or not np.isfinite(values).all():
        return None
    share = relative_error(n, done + int(chain.indptr[n]), float(status["rounding"]))
    chain.right[:n] = share * np.abs(part.rewards[pairs]) + part.errors[pairs]
    chain.right[:n] += _LOST * (1 + magnitude(values))
    evaluation.clear(chain, n)
    evaluation.eliminate(chain, 0, n_parts, _MOST_WORK, radii)
    radii *= 1 + 2 * share
    return (values, radii) if np.isfinite(radii).all() else None


def relative_error(n_rows: int, operations: int, rounding: float) -> float:
    """What the rounding of each row, and then so many operations, can change in all."""
    return math.expm1(2 * n_rows * rounding + 16 * operations * EPSILON)


def by_plateaus(part: Component, chain: Chain, work: Work, *, briefly: bool = True) -> bool:
    """Round the values up to a grid, and raise them on it until no pair has an advantage.

    On a plateau, where steps are free and values nearly equal, a good policy can wander almost for
    ever. On the grid the plateau is exactly flat, so wandering gains nothing.
    """
    status = work.status[0]
    n = int(status["n"])
    values, size = work.values[:n], magnitude(work.values[:n])
    if not size:
        return False
    lower = values - work.own_radii[:n] if status["own_verified"] else np.full(n, -np.inf)
    if magnitude(values - lower) > size * 2.0 ** _GRIDS[-1] and (
        found := _eliminated(part, chain, work)
    ):
        lower = np.fmax(lower, found[0] - found[1])
    useless = USELESS * size + status["limit"]
    if not magnitude(values - lower) < useless:
        return False
    entries = int(part.indptr[part.state_ptr[n]]) + n
    brief = min(max(_BRIEF_SWEEPS, _BRIEF_WORK // entries), _MOST_SWEEPS)
    if not briefly and brief == _MOST_SWEEPS:
        return False
    is_bounded = False
    # A finer grid takes more sweeps, so a long attempt first makes sure of a coarse bound.
    for grid in _GRIDS if briefly else (_COARSEST, *reversed(_GRIDS)):
        step = 2.0 ** (math.frexp(size)[1] + grid)
        upper, sweeps, is_verified = np.ceil(values / step) * step, 0, False
        while not is_verified and sweeps < (brief if briefly else _MOST_SWEEPS):
            count_work(work)
            is_verified, sweeps = _raise(part, work, step, upper), sweeps + 2
            if not magnitude(upper - values) < useless:
                break
        if is_verified:
            widths = np.maximum(upper - values, values - lower)
            work.radii[:n], is_bounded = widths + 2 * EPSILON * (np.abs(values) + widths), True
        if is_verified if briefly else sweeps > _MOST_SWEEPS / 2:
            break
    return is_bounded


@kernel(allocates=False)
def _raise(part: Any, work: Any, step: float, upper: Any) -> bool:
    """Sweep there and back. Say whether a whole sweep found no advantage."""
    status, n = work.status[0], len(upper)
    for sweeps in range(2):
        is_verified = True
        for place in range(n):
            state = u64(n - 1 - place if sweeps % 2 else place)
            worst = 0.0
            for pair in range(u64(part.state_ptr[state]), u64(part.state_ptr[state + _1])):
                total, size = difference(part, pair, part.rewards[pair], upper[state], upper)
                miss = total + status.rounding * size + part.errors[pair]
                worst = max(worst, miss) if miss == miss else np.inf
            if worst > 0:
                # Falling short of a step costs a sweep. Overshooting would lift a whole plateau.
                upper[state] += step * max(np.floor(worst / step), 1.0)
                is_verified = False
        status.work += part.indptr[part.state_ptr[n]]
        if is_verified:
            return True
    return False


def by_rationals(part: Component, chain: Chain, work: Work) -> bool:
    """Policy iteration in exact arithmetic, for a small component whose rewards have one sign.

    Its numbers are rounded, and the argument of `_eliminated` bounds the effect on every policy.
    """
    status = work.status[0]
    n, n_pairs = int(status["n"]), int(part.state_ptr[status["n"]])
    rewards, errors = part.rewards[:n_pairs], part.errors[:n_pairs]
    if (rewards.min() < 0 < rewards.max()) or not np.isfinite(errors).all():
        return False
    # An error that is no small part of its reward comes with a leak, which happens only once.
    is_relative = errors <= 2 * status["rounding"] * np.abs(rewards)
    with np.errstate(divide="ignore"):
        inherited = (errors[~is_relative] / part.leaks[:n_pairs][~is_relative]).max(initial=0.0)
    if inherited == np.inf or (found := exact_optimum(part, work.policy[:n])) is None:
        return False
    work.values[:n], work.policy[:n] = found
    share = relative_error(n + 2, 0, float(status["rounding"]))
    work.radii[:n] = (share * np.abs(work.values[:n]) + inherited + _LOST) * (1 + 2 * share)
    return True


ATTEMPTS = {"elimination": by_elimination, "plateaus": by_plateaus, "rationals": by_rationals}
