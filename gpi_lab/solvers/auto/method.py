"""The loop of `auto`: improve the policy, then evaluate it only as well as it deserves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from gpi_lab.bellman.backup import typical_noise
from gpi_lab.engine.methods import DISCOUNT, ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import first_values, record_advantages
from gpi_lab.linear.extrapolation import shift, spread
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Rows
from gpi_lab.model.view import view
from gpi_lab.solvers.auto.answer import Answer
from gpi_lab.solvers.auto.patience import Patience
from gpi_lab.solvers.auto.route import Route
from gpi_lab.solvers.pi import PI

# An evaluation shrinks the residual by the share of states that just switched, within these limits.
_ROUGHEST, _FINEST = 0.1, 1e-4
# And by this much if none did.
_SETTLED = 2e-6
# Each tolerance is below the last, so that a run which wanders turns into exact policy iteration.
_TIGHTENING = 0.7
# Leaves room for the certificate's allowance for rounding.
_MARGIN = 0.9


@dataclass(frozen=True)
class Auto:
    """Inexact policy iteration that suits its strategies to the model, and drops any that stall.

    `Solution.method` names the strategies that ran.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.Auto()).values.round(2)
        array([26.24, 29.48, 33.48])
    """

    name: ClassVar[str] = "auto"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows = view(mdp).rows
        warm = run.policy_given or run.values is not None
        values = first_values(mdp, run) if warm else rows.rewards[mdp.state_ptr[:-1] + run.policy]
        yield Iterate(values, run.policy, steps=0, estimate=None if warm else math.inf, greedy=True)
        answer = Answer(run.policy)
        yield from self._inexact_steps(rows, run, values, warm, answer)
        # The certificate is not met, and only exact evaluation, to the last bit, can still help.
        yield from PI().iterates(mdp, replace(run, policy=answer.policy, values=answer.values))

    def _inexact_steps(
        self, rows: Rows, run: Run, values: Floats, warm: bool, answer: Answer
    ) -> Iterator[Iterate]:
        gap = 1 - rows.discount
        final_residual = _MARGIN * run.tolerance * gap
        evaluation_tolerance = math.inf  # Tightened as fewer states switch.
        patience = Patience()
        route = Route(rows, run.policy, values, final_residual, warm)
        run.details["strategies"] = route.taken

        def reported(shift: float, residual: float) -> Iterate:
            before = answer.policy.copy() if run.record else answer.policy
            answer.update(route.values, shift, route.policy, route.rank)
            if run.record:
                record_advantages(rows, run, before, answer.policy, answer.values)
            return Iterate(
                answer.values,
                answer.policy,
                switches=answer.switches,
                estimate=rows.discount * residual / gap,
                greedy=True,
            )

        while True:
            found = route.improve()
            residual = spread(rows, found.low, found.high)
            yield reported(shift(rows, found.low, found.high), residual)

            patience.note_step(answer.switches, residual)
            enough = max(final_residual, 2 * typical_noise(rows, answer.size))
            if patience.is_exhausted or not residual > enough:
                break
            forcing = min(max(answer.switches / rows.n_states, _FINEST), _ROUGHEST)
            forcing = forcing if answer.switches else _SETTLED
            forcing = _ROUGHEST if evaluation_tolerance == math.inf else forcing
            evaluation_tolerance = min(forcing * residual, _TIGHTENING * evaluation_tolerance)
            evaluation_tolerance = max(evaluation_tolerance, final_residual)
            if not route.evaluate(evaluation_tolerance):
                evaluation_tolerance = math.inf
            elif evaluation_tolerance <= enough:
                patience.note_exact_values(route.values)
            if evaluation_tolerance == enough and not answer.switches and route.backups_are_dear:
                # Most likely nothing will switch, and the certificate's backup can be the last.
                yield reported(0.0, evaluation_tolerance)
