"""The iterative solvers that work on a policy's sweep system. Each improves `values` in place.

References:
    Saad, "Iterative Methods for Sparse Linear Systems", second edition, SIAM, 2003.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.graphs.traits import short_move
from gpi_lab.linear.bicgstab import BiCGSTAB
from gpi_lab.linear.conjugate_residuals import minimise_residual
from gpi_lab.linear.likely_moves import LikelyMoves, has_rare_moves
from gpi_lab.linear.multigrid import Multigrid
from gpi_lab.linear.system import PolicySystem
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows
from gpi_lab.runtime.memory import available_bytes

# BiCGSTAB has this many steps to get going, and as many again for each digit that it gains.
_STEPS_PER_DIGIT = 6
# A window is so many steps long. Each slide must leave at most this share of the residual.
_WINDOW, _MOVES_PER_STEP, _SLIDING_SHARE = 10, 3, 0.03
_CYCLES_PER_ROUND, _CYCLES_PER_LONG_ROUND = 8, 24
_MOST_ROUNDS = 12
# The groups of an earlier policy still serve while fewer than this share of states have switched.
_STALE_SHARE = 0.005


class Pace(NamedTuple):
    """After the first round, so many rounds must leave at most this share of the residual."""

    rounds: int
    share: float


# Multigrid is the last quick solver, so it gets more patience.
_BRISK, _SLOW, _IN_LONG_ROUNDS = Pace(1, 0.1), Pace(3, 0.5), Pace(1, 0.5)


class Relaxation:
    """Keeps the system, the work arrays and the multigrid levels from one policy to the next.

    Each solver returns whether it is worth going on with.
    """

    def __init__(self, rows: Rows, target: float) -> None:
        self._target = target
        self._equations = PolicySystem(rows)
        self._approximation: Any = None
        self._switched = 0

    def use(self, rows: Rows) -> None:
        """Go on with other rows. The multigrid levels stay if only the rewards differ."""
        old = self._equations.rows
        if rows.probs is old.probs and rows.discount == old.discount:
            self._equations.use_rewards(rows)
        else:
            self._equations, self._approximation = PolicySystem(rows), None

    def bicgstab(self, policy: Ints, values: Floats, goal: float, patience: int = 1) -> bool:
        """BiCGSTAB on Gauss-Seidel sweeps, until the residual meets `goal` or falls too slowly."""
        on_the_way = goal > self._target > 0
        residual, goal, unit = self._start(policy, values, goal)
        solver = BiCGSTAB(self._equations.system, residual, self._space.reshape(-1, len(values)))
        first = left = best = magnitude(solver.residual)
        if on_the_way:
            # Sweeps magnify a smooth residual. On the way, the same share of it is enough.
            true = magnitude(residual * self._equations.system.diagonal)
            goal *= max(first / true, 1.0) if true else 1.0
        steps, promising = 0, True
        while left > goal and promising:
            intact, steps = solver.step(), steps + 1
            left = magnitude(solver.residual)
            best = max(min(best, left), goal)
            if not intact:
                promising = left <= first / 2
                break
            promising = steps < patience * _STEPS_PER_DIGIT * (1 + math.log10(first / best))
        if left <= first:
            solver.x += solver.residual
            values += np.multiply(solver.x, unit, out=solver.x)
        return promising or left <= goal

    def sliding_sweeps(self, policy: Ints, values: Floats, goal: float) -> bool:
        """Sweeps of a sliding window, until the residual meets `goal` or falls too slowly."""
        equations = self._equations
        self._switched += equations.update(policy)
        step, left = _MOVES_PER_STEP * short_move(equations.rows), math.inf
        while True:
            equations.system.slide(equations.right, values, step, _WINDOW)
            previous, left = left, magnitude(equations.residual(values))
            if left <= max(goal, typical_noise(equations.rows, magnitude(values))):
                return True
            if not left < _SLIDING_SHARE * previous:
                return False

    def likely_moves(self, policy: Ints, values: Floats, goal: float) -> bool:
        """Corrections that leave out rare moves, if there are any."""
        self._switched += self._equations.update(policy)
        applies = has_rare_moves(self._equations.system)
        return applies and self._corrected(LikelyMoves, policy, values, goal, _BRISK)

    def multigrid(self, policy: Ints, values: Floats, goal: float) -> bool:
        """Corrections by multigrid cycles, in longer rounds once short ones stall.

        Longer rounds waste less: each must find anew the few slow errors that the groups miss.
        """
        if self._space.shape[1] == _CYCLES_PER_ROUND:
            if self._corrected(Multigrid, policy, values, goal, _SLOW):
                return True
            shape = 2, _CYCLES_PER_LONG_ROUND, len(values)
            if 8 * math.prod(shape) > available_bytes() / 2:
                return False
            self._space = np.empty(shape)
        if self._corrected(Multigrid, policy, values, goal, _IN_LONG_ROUNDS):
            return True
        del self._space  # The LU that follows needs the memory.
        return False

    def _corrected(self, kind: Any, policy: Ints, values: Floats, goal: float, pace: Pace) -> bool:
        """Correct by this kind of approximate Q, for a bounded time, or until it lags the pace."""
        residual, goal, unit = self._start(policy, values, goal)
        change, norms = np.zeros_like(values), [math.sqrt(np.einsum("i,i", residual, residual))]
        stale, stalled = self._switched > _STALE_SHARE * len(values), False
        while len(norms) <= _MOST_ROUNDS and not stalled:
            if stale or not isinstance(self._approximation, kind):
                self._approximation = None  # Free the old one first.
                self._approximation, self._switched = kind(self._equations.system), 0
            met, norm = minimise_residual(self._approximation, residual, change, self._space, goal)
            if not norm <= 2 * norms[0]:  # Overflow, from a coarse level that is singular.
                return False
            if met:
                break
            stale = self._switched > 0 and norm > 0.1 * norms[-1]
            stalled = len(norms) > pace.rounds and norm > pace.share * norms[-pace.rounds]
            norms.append(norm)
        values += unit * change
        return not stalled

    def sweeps(self, policy: Ints, values: Floats, goal: float) -> bool:
        """The last resort: a patient BiCGSTAB, and plain sweeps, which always converge."""
        if not self.bicgstab(policy, values, goal, patience=20):
            for _ in range(100):
                self._equations.system.sweep(self._equations.right, values, 2, backwards=False)
        return True

    @cached_property
    def _space(self) -> Floats:
        return np.empty((2, _CYCLES_PER_ROUND, self._equations.system.size))

    def _start(self, policy: Ints, values: Floats, goal: float) -> tuple[Floats, float, float]:
        """The residual, a goal that it can reach, and their unit, which keeps squares in range."""
        self._switched += self._equations.update(policy)
        residual = self._equations.residual(values)
        unit = magnitude(residual) or 1.0
        residual /= unit
        return residual, max(goal, EPSILON * max(magnitude(values) / 2, unit)) / unit, unit
