"""Evaluate a series of policies by the cheapest solver that works, and the next when it stalls."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property

import numpy as np

from gpi_lab.linear.changing_chain import ChangingChain
from gpi_lab.linear.dense_solve import dense_values
from gpi_lab.linear.elimination import Elimination
from gpi_lab.linear.extrapolation import ExactSteps, Steps, extrapolate
from gpi_lab.linear.lu import Factors, FillError, factorize
from gpi_lab.linear.relaxation import Relaxation
from gpi_lab.linear.rough_steps import LastStep, RoughSteps
from gpi_lab.model.rows import Floats, Ints, Rows

# Up to here dense elimination is quicker than setting anything else up.
DENSE_STATES = 150
# A policy's rows are copied together if that takes few bytes, or a small part of the model's.
_MANY_BYTES, _SMALL_PART = 500e6, 0.15
# Rows with more entries than this are read as quickly where they are.
_LONG_ROW = 64
_PATIENCE = 200
_STEPS_IN_ALL = 3  # Times the patience.


class Solver(StrEnum):
    """The ways to evaluate a policy."""

    DENSE = "dense"
    EXTRAPOLATION = "extrapolation"
    SLIDING_SWEEPS = "sliding sweeps"
    BICGSTAB = "bicgstab"
    ELIMINATION = "elimination"
    LIKELY_MOVES = "likely moves"
    MULTIGRID = "multigrid"
    LU = "lu"
    SWEEPS = "sweeps"


EXACT_SOLVERS = Solver.DENSE, Solver.ELIMINATION, Solver.LU
# What follows when the cheap solvers fail. The last one never does.
HEAVY_SOLVERS = Solver.LIKELY_MOVES, Solver.MULTIGRID, Solver.LU, Solver.SWEEPS


class FallbackSolver:
    """Tries solvers in order. One that fails is dropped, as the next policy is much like this."""

    def __init__(
        self, rows: Rows, solvers: Sequence[Solver], target: float = 0.0, patience: int = _PATIENCE
    ) -> None:
        """Extrapolation fails if the residual `target` is over `patience` steps away."""
        self.rows, self.target, self._chain = rows, target, ChangingChain(rows)
        self._rough_chain: ChangingChain | None = None
        self._eliminate = Elimination()
        self._factors: tuple[Ints, Factors] | None = None
        self._order: Ints | None = None  # Of the last LU.
        self.restart(solvers, patience)

    def use(self, rows: Rows) -> None:
        """Go on with other rows. If only the rewards differ, all that is set up stays."""
        old, self.rows = self.rows, rows
        if rows is old:
            return
        self._chain, self._rough_chain = ChangingChain(rows), None
        if rows.probs is not old.probs or rows.discount != old.discount:
            self._factors = None
        if "_relaxation" in vars(self):
            self._relaxation.use(rows)

    def restart(self, solvers: Sequence[Solver], patience: int = _PATIENCE) -> None:
        """Go on with other solvers."""
        self.solvers, self.patience, self._steps = list(dict.fromkeys(solvers)), patience, 0

    def solve(
        self, policy: Ints, values: Floats, goal: float, last: LastStep | None = None
    ) -> tuple[Floats, Solver | None]:
        """Bring the residual to `goal`, or well on its way there, perhaps in place.

        Knowing the `last` step allows quicker plain steps, which gain at most 6 digits.
        Return the values and the solver that did it, which is None if no solver is left.
        """
        while self.solvers:
            values, worked = self._attempt(self.solvers[0], policy, values, goal, last)
            if worked:
                return values, self.solvers[0]
            del self.solvers[0]
            last = self._rough_chain = None
        return values, None

    def steps(self, policy: Ints, values: Floats, last: LastStep | None = None) -> Steps:
        """Plain steps, on a copy of the policy's rows where that pays and takes little memory."""
        rows = self.rows
        width, share = len(rows.probs) / len(rows.rewards), rows.n_states / len(rows.rewards)
        copied = share * len(rows.probs) * (8 if last is not None else 12)
        if width > _LONG_ROW or copied > max(_MANY_BYTES, _SMALL_PART * 12 * len(rows.probs)):
            return ExactSteps(rows, policy, values)
        if last is None:
            return ExactSteps(self._chain.of(policy), None, values)
        self._rough_chain = self._rough_chain or ChangingChain(rows, np.float32)
        return RoughSteps(self._rough_chain.of(policy), values, last)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.rows, self.target)

    def _attempt(
        self, solver: Solver, policy: Ints, values: Floats, goal: float, last: LastStep | None
    ) -> tuple[Floats, bool]:
        match solver:
            case Solver.DENSE:
                return dense_values(self.rows, policy), True
            case Solver.EXTRAPOLATION:
                return self._extrapolate(policy, values, goal, last)
            case Solver.ELIMINATION:
                exact = self._eliminate(self._chain.of(policy))
                return (values, False) if exact is None else (exact, True)
            case Solver.LU:
                chain = self._chain.of(policy)
                try:
                    return self._factorized(policy, chain).solve(chain.rewards), True
                except FillError:
                    return values, False
            case Solver.SLIDING_SWEEPS:
                return values, self._relaxation.sliding_sweeps(policy, values, goal)
            case Solver.BICGSTAB:
                return values, self._relaxation.bicgstab(policy, values, goal)
            case Solver.LIKELY_MOVES:
                return values, self._relaxation.likely_moves(policy, values, goal)
            case Solver.MULTIGRID:
                return values, self._relaxation.multigrid(policy, values, goal)
            case Solver.SWEEPS:
                return values, self._relaxation.sweeps(policy, values, goal)

    def _factorized(self, policy: Ints, chain: Rows) -> Factors:
        if self._factors is None or not np.array_equal(self._factors[0], policy):
            self._factors = None  # Free the old ones first.
            self._factors = policy.copy(), factorize(chain, self._order)
            self._order = self._factors[1].plan.order
        return self._factors[1]

    def _extrapolate(
        self, policy: Ints, values: Floats, goal: float, last: LastStep | None
    ) -> tuple[Floats, bool]:
        if self.target and self._steps > _STEPS_IN_ALL * self.patience:
            return values, False  # Each policy is easy, but there are too many of them.
        steps = self.steps(policy, values, last)
        values, met, count = extrapolate(self.rows, steps, goal, self.target, self.patience)
        self._steps += count
        return values, met
