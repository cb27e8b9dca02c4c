"""Evaluate a series of policies by the cheapest solver that works, and the next when it stalls."""

from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property

import numpy as np

from gpi_lab.bellman.backup import policy_step
from gpi_lab.linear.changing_chain import ChangingChain
from gpi_lab.linear.dense_solve import dense_values
from gpi_lab.linear.elimination import eliminate
from gpi_lab.linear.extrapolation import extrapolate
from gpi_lab.linear.lu import Factors, FillError, factorize
from gpi_lab.linear.relaxation import Relaxation
from gpi_lab.model.rows import Floats, Ints, Rows

# Up to here dense elimination is quicker than setting anything else up.
DENSE_STATES = 150
# So many of a policy's nonzeros are copied together only if they are a small part of the model.
_MANY_NONZEROS, _SMALL_PART = 20_000_000, 0.15
_PATIENCE = 200
_STEPS_IN_ALL = 3  # Times the patience.


class Solver(StrEnum):
    """The ways to evaluate a policy."""

    DENSE = "dense"
    EXTRAPOLATION = "extrapolation"
    BICGSTAB = "bicgstab"
    ELIMINATION = "elimination"
    MULTIGRID = "multigrid"
    LU = "lu"
    SWEEPS = "sweeps"


EXACT_SOLVERS = Solver.DENSE, Solver.ELIMINATION, Solver.LU
# What follows when the cheap solvers fail. The last one never does.
HEAVY_SOLVERS = Solver.MULTIGRID, Solver.LU, Solver.SWEEPS


class FallbackSolver:
    """Tries solvers in order. One that fails is dropped, as the next policy is much like this."""

    def __init__(
        self, rows: Rows, solvers: Sequence[Solver], target: float = 0.0, patience: int = _PATIENCE
    ) -> None:
        """Extrapolation fails if the residual `target` is over `patience` steps away."""
        self.rows, self.target, self._chain = rows, target, ChangingChain(rows)
        self._factors: tuple[Ints, Factors] | None = None
        self._order: Ints | None = None  # Of the last LU.
        self.restart(solvers, patience)

    def use(self, rows: Rows) -> None:
        """Go on with other rows. If only the rewards differ, all that is set up stays."""
        old, self.rows = self.rows, rows
        if rows is old:
            return
        self._chain = ChangingChain(rows)
        if rows.probs is not old.probs or rows.discount != old.discount:
            self._factors = None
        if "_relaxation" in vars(self):
            self._relaxation.use(rows)

    def restart(self, solvers: Sequence[Solver], patience: int = _PATIENCE) -> None:
        """Go on with other solvers."""
        self.solvers, self.patience, self._steps = list(dict.fromkeys(solvers)), patience, 0

    def solve(self, policy: Ints, values: Floats, goal: float) -> tuple[Floats, Solver | None]:
        """Bring the residual to `goal`, or well on its way there, perhaps in place.

        Return the values and the solver that did it, which is None if no solver is left.
        """
        while self.solvers:
            values, worked = self._attempt(self.solvers[0], policy, values, goal)
            if worked:
                return values, self.solvers[0]
            del self.solvers[0]
        return values, None

    def step(self, policy: Ints, values: Floats, out: Floats) -> None:
        """Write T^π V to `out`, from the copy of the policy's rows if plain steps are in use."""
        copied = self.solvers[0] == Solver.EXTRAPOLATION
        rows, positions = self._for_steps(policy) if copied else (self.rows, policy)
        policy_step(rows, positions, values, out)

    def _for_steps(self, policy: Ints) -> tuple[Rows, Ints | None]:
        share = self.rows.n_states / len(self.rows.rewards)
        if share > _SMALL_PART and share * len(self.rows.probs) > _MANY_NONZEROS:
            return self.rows, policy
        return self._chain.of(policy), None

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.rows, self.target)

    def _attempt(
        self, solver: Solver, policy: Ints, values: Floats, goal: float
    ) -> tuple[Floats, bool]:
        match solver:
            case Solver.DENSE:
                return dense_values(self.rows, policy), True
            case Solver.EXTRAPOLATION:
                return self._extrapolate(policy, values, goal)
            case Solver.ELIMINATION:
                exact = eliminate(self._chain.of(policy))
                return (values, False) if exact is None else (exact, True)
            case Solver.LU:
                chain = self._chain.of(policy)
                try:
                    return self._factorized(policy, chain).solve(chain.rewards), True
                except FillError:
                    return values, False
            case Solver.BICGSTAB:
                return values, self._relaxation.bicgstab(policy, values, goal)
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

    def _extrapolate(self, policy: Ints, values: Floats, goal: float) -> tuple[Floats, bool]:
        if self.target and self._steps > _STEPS_IN_ALL * self.patience:
            return values, False  # Each policy is easy, but there are too many of them.
        rows, positions = self._for_steps(policy)
        values, met, steps = extrapolate(rows, positions, values, goal, self.target, self.patience)
        self._steps += steps
        return values, met
