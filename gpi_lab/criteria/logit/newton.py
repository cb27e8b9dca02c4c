"""Newton's method for V = TV, which is policy iteration on mixed policies.

The derivative of T is γP for the present choice probabilities, so a step solves
(I - γP) δ = TV - V. It is solved only as well as the progress so far deserves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import extent, magnitude, typical_noise
from gpi_lab.criteria.logit.operator import SoftOperator
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import first_values
from gpi_lab.linear.evaluation import first_solvers
from gpi_lab.linear.extrapolation import shift, spread
from gpi_lab.linear.fallback import FallbackSolver
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats

# Backups alone serve for as long as each leaves at most this share of the residual.
_FAST_RATE = 0.35
# A linear solve leaves between these shares of the residual.
_ROUGHEST, _FINEST = 0.1, 1e-4
# Leaves room for the certificate's allowance for rounding.
_MARGIN = 0.9
# Below this many times its noise, the residual is computed again in twice the precision.
_NEAR_NOISE = 16
# Near its noise, so many steps that fail to halve the residual end the run.
_PATIENCE = 2
# An action is left out of P if its probability is below this, times 1 - γ.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Newton:
    """`auto` for logit choice."""

    name: ClassVar[str] = "auto"
    operator: SoftOperator

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        operator, rows, gap = self.operator, self.operator.rows, 1 - mdp.discount
        values, probabilities = first_values(mdp, run), run.policy
        yield Iterate(values, steps=0, estimate=None if values.any() else math.inf)

        steps = _NewtonSteps(operator, _MARGIN * run.tolerance * gap)
        run.details["strategies"] = steps.taken
        residual = least = math.inf
        steps_without_progress = 0
        while steps_without_progress <= _PATIENCE:
            backed_up = np.empty_like(values)
            found = operator.backup(values, probabilities, backed_up)
            previous, residual = residual, spread(rows, found.low, found.high)
            estimate = mdp.discount * residual / gap
            shifted = backed_up + shift(rows, found.low, found.high)
            if residual > _NEAR_NOISE * typical_noise(rows, magnitude(shifted)):
                yield Iterate(shifted, estimate=estimate)
                if residual <= _FAST_RATE * previous and not steps.taken:
                    values = backed_up
                    continue
                change = backed_up - values
            else:
                change, probabilities = operator.exact_residual(values)
                residual = max(map(abs, extent(change)))
                yield Iterate(values, estimate=residual / gap)
                if not residual:
                    return
                steps_without_progress += not residual < least / 2
                least = min(least, residual)
            values = values + steps.correction(probabilities, change, residual, previous)


class _NewtonSteps:
    """Solves for the corrections, and remembers which linear solver works."""

    def __init__(self, operator: SoftOperator, final_residual: float) -> None:
        self.taken: list[str] = []
        self._operator = operator
        self._final_residual = final_residual
        self._linear: FallbackSolver | None = None
        self._only_pairs = np.zeros(operator.n_states, dtype=np.int64)
        self._roughest = _ROUGHEST

    def correction(
        self, probabilities: Floats, change: Floats, residual: float, previous: float
    ) -> Floats:
        """About (I - γP)⁻¹ change. The last step cut the residual from `previous`."""
        least = _NEGLIGIBLE * (1 - self._operator.discount)
        chain = self._operator.chain(probabilities, change, least)
        if self._linear is None:
            self._linear = FallbackSolver(chain, first_solvers(chain), self._final_residual)
        self._linear.use(chain)
        if residual >= previous:  # Rough solves can go round in circles. Exact ones cannot.
            self._roughest *= 0.7
        forcing = min(max((residual / previous) ** 2, _FINEST), self._roughest)
        goal = min(max(forcing * residual, self._final_residual / 2), residual / 4)
        correction, solver = self._linear.solve(self._only_pairs, change.copy(), goal)
        if str(solver) not in self.taken:
            self.taken.append(str(solver))
        return correction
