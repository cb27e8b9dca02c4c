"""`auto` for a grid model: as few passes over all pairs as will do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.backup import magnitude, typical_noise
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import first_values
from gpi_lab.grids.mixing import Mixing
from gpi_lab.grids.operator import GridOperator
from gpi_lab.grids.structure import size
from gpi_lab.linear.evaluation import first_solvers
from gpi_lab.linear.extrapolation import shift, spread
from gpi_lab.linear.fallback import FallbackSolver
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import EPSILON, Floats, Ints, frozen
from gpi_lab.solvers.pi import PI

# An evaluation shrinks the residual by the share of states that just switched, within these limits.
_ROUGHEST, _FINEST = 0.1, 1e-4
_TIGHTENING = 0.7
# Leaves room for the certificate's allowance for rounding.
_MARGIN = 0.9
# After this many steps that neither switch a state nor halve the residual, only rounding is left.
_PATIENCE = 2
# Writing a policy's rows and solving them costs about as much as this many steps with them.
_STEPS_IN_EVALUATION = 60
# Policy iteration usually needs about this many evaluations.
_EVALUATIONS = 5
# An entry of a policy's row costs about as much as this many vectorised sums.
_SUMS_PER_ENTRY = 8
_MOST_GUESSES = 100


@dataclass(frozen=True)
class GridAuto:
    """Backups for as long as they converge quickly, and then inexact policy iteration."""

    name: ClassVar[str] = "auto"
    operator: GridOperator

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        operator, outline, gap = self.operator, self.operator.outline, 1 - self.operator.discount
        values, policy = first_values(mdp, run), run.policy
        guesses = _MOST_GUESSES if operator.may_guess else 0
        is_warm = run.policy_given or run.values is not None
        estimate = None if is_warm and not guesses else math.inf
        yield Iterate(values, policy, steps=0, estimate=estimate, greedy=True)

        final_residual = _MARGIN * run.tolerance * gap
        evaluation, mixing = _Evaluation(operator, final_residual), Mixing()
        run.details["strategies"] = evaluation.taken
        residual, steps_without_progress = math.inf, 0
        common = 0.0  # It is kept out of the values, and its yield out of the rewards.
        while True:
            if more := operator.common_part(values, final_residual):
                common, values, mixing = common + more, values - more, Mixing()
            found = operator.search(values, policy, exact=not guesses)
            if common:
                found = found._replace(
                    values=found.values - gap * common, held=found.held - gap * common
                )
            before, policy = policy, np.empty_like(policy)
            step = operator.improve(found, values, before, policy)
            if run.record:
                (states,) = (policy != before).nonzero()
                gains = found.values[states] - found.held[states]
                run.record(states, before[states], policy[states], gains)
            previous, residual = residual, spread(outline, step.low, step.high)
            searched, values = values, found.values + shift(outline, step.low, step.high)
            estimate = operator.discount * residual / gap
            whole = values + common if common else values
            yield Iterate(whole, policy, switches=step.switches, estimate=estimate, greedy=True)

            progressed = step.switches or residual < previous / 2 or not evaluation.has_begun
            steps_without_progress = 0 if progressed else steps_without_progress + 1
            noise = 2 * typical_noise(outline, magnitude(searched)) + EPSILON * abs(common) / 4
            is_spent = steps_without_progress > _PATIENCE or not residual > noise
            if guesses and (is_spent or guesses == 1 or estimate <= run.tolerance):
                # The guesses have settled, but the driver's full pass did not accept their values.
                guesses, residual, steps_without_progress = 0, math.inf, 0
                evaluation.goal = math.inf
            elif is_spent:
                break
            elif guesses or evaluation.pays(residual, max(final_residual, noise)):
                guesses = max(guesses - 1, 0)
                values = evaluation.solve(policy, values, gap * common, residual, step.switches)
            else:
                values = mixing.after(searched, values)
        if residual > noise and evaluation.fits:  # Only exact evaluation can still help.
            yield from PI().iterates(mdp, replace(run, policy=policy, values=whole))


class _Evaluation:
    """Decides when a policy's rows are worth writing out, and solves them."""

    def __init__(self, operator: GridOperator, final_residual: float) -> None:
        self.taken = ["guessed improvement"] if operator.may_guess else ["backups"]
        self.has_begun, self.fits, self.goal = False, True, math.inf
        self._operator, self._final_residual = operator, final_residual
        self._linear: FallbackSolver | None = None
        self._residuals: list[float] = []

        structure = operator.tables.structure
        width = structure.widest_row
        sums: float = operator.tables.n_pairs * width
        if structure.sums_ahead:
            rows = size(structure.outer) * size(structure.inner)
            sums = (
                rows
                * size(structure.certain)
                * width
                / min(size(structure.certain), _SUMS_PER_ENTRY)
            )
        steps_in_backup = (sums + operator.tables.n_pairs) / (operator.n_states * width)
        self._backups_in_evaluation = _STEPS_IN_EVALUATION / steps_in_backup

    def pays(self, residual: float, enough: float) -> bool:
        """Whether policy iteration would end sooner than backups, at their present rate."""
        self._residuals.append(residual)
        # The rate is that of the later half of the backups, since single ones vary widely.
        span = len(self._residuals) // 2
        if self.has_begun or len(self._residuals) < self._backups_in_evaluation:
            return self.has_begun
        rate = self._operator.discount
        if span:
            rate = min((residual / self._residuals[-1 - span]) ** (1 / span), rate)
        backups_left = math.log(enough / residual) / math.log(rate) if rate else 0
        return self.fits and backups_left > _EVALUATIONS * (1 + self._backups_in_evaluation)

    def solve(
        self, policy: Ints, values: Floats, charge: float, residual: float, switches: int
    ) -> Floats:
        """Nearer the values of a policy that pays `charge` a step, if its rows fit in memory."""
        if not self.fits:
            return values
        try:
            chain, only_pairs = self._operator.system(policy)
        except InvalidModelError:  # The policy's pairs were just searched, so only room is lacking.
            self.has_begun = self.fits = False
            return values
        chain = chain._replace(rewards=frozen(chain.rewards - charge))
        if self._linear is None:
            self._linear = FallbackSolver(chain, first_solvers(chain), self._final_residual)
        self._linear.use(chain)
        forcing = min(max(switches / len(policy), _FINEST), _ROUGHEST)
        finest = min(self._final_residual / 2, residual / 4)
        self.goal = max(min(forcing * residual, _TIGHTENING * self.goal), finest)
        self.has_begun = True
        values, solver = self._linear.solve(only_pairs, values.copy(), self.goal)
        if str(solver) not in self.taken:
            self.taken.append(str(solver))
        return values
