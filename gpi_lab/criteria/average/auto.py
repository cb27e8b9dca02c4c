"""`auto` for the average: a few discounted solves, with a discount that tends to 1.

Given a guess (g, h), add δh - g to each state's rewards and solve at the discount 1 - δ. The values
V of that model make (1 - δ)V a bias whose residual is g + δ(V - h). So each stage is a step of
Rockafellar's proximal point method, and gains as many digits as δ is below the rate of mixing.
The values stay as small as the bias, so δ can go far below what a discount could. Every policy's
system is regular, whatever its periods and classes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.average.problem import AverageProblem
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run, StopRun
from gpi_lab.linear.fallback import Solver
from gpi_lab.model.rows import EPSILON, Floats

# Poor first policies can be nearly singular, so the first stage keeps a real discount.
_FIRST_GAP = 1e-4
# From one stage to the next, the gap shrinks by a factor between these.
_LEAST_CUT, _MOST_CUT = 10.0, 1e5
# Multigrid stalls on a nearly singular system while the policy is still far off.
_MOST_CUT_UNDER_MULTIGRID = 1e3
_MOST_STAGES = 100
_LEAST_GAP = 1e-13
# A stage that leaves more than this share of the radius suggests that the gain differs by state.
_SUSPICIOUS = 0.01
_NOISE_IN_ROUNDINGS = 16


@dataclass(frozen=True)
class VanishingDiscount:
    """Each stage is the discounted `auto`, with all its strategies and linear solvers."""

    name: ClassVar[str] = "auto"
    needs: ClassVar[frozenset[str]] = frozenset()
    # Finding the end components can cost more than solving, so it waits for a reason.
    splits_late: ClassVar[bool] = True
    problem: AverageProblem

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        problem, gap, gain = self.problem, _FIRST_GAP, 0.0
        taken = run.details["strategies"] = ["vanishing discount"]
        bias = np.zeros(mdp.n_states) if run.values is None else run.values
        yield Iterate(bias, steps=0, estimate=math.inf if run.values is None else None)
        radius, is_warm = math.inf, run.values is not None
        for _ in range(_MOST_STAGES):
            stage = Run(policy=run.policy, tolerance=run.tolerance / 2 / gap, record=run.record)
            stage.values, stage.policy_given = bias.copy() if is_warm else None, run.policy_given
            values = yield from self._stage(stage, gap, bias, gain)
            taken += [name for name in stage.details.get("strategies", ()) if name not in taken]
            groups, run.policy, is_warm = problem.groups, stage.policy, True
            residual = gap * (values - bias)
            gain, bias = gain + groups.middle(residual), values - groups.middle(values)
            before, radius = radius, groups.radius(residual)
            estimate = radius if radius > run.tolerance > 0 else None
            yield Iterate((1 - gap) * bias, steps=0, estimate=estimate)

            if before == math.inf:
                before = problem.reward_radius()
            if radius > _SUSPICIOUS * before and problem.split(run):
                gap, gain, radius, is_warm = _FIRST_GAP, 0.0, math.inf, False
                bias = np.zeros(mdp.n_states)
                continue
            noise = EPSILON * magnitude(bias)
            least_gap = max(_LEAST_GAP, _NOISE_IN_ROUNDINGS * problem.defect)
            # The first stage to get here may still carry the rounding of a large shift.
            if max(radius, before) <= noise:
                return
            if gap <= least_gap and radius > noise and not radius < before / 2:
                raise StopRun(problem.when_stuck, problem.advice[problem.when_stuck])
            # The next residual is at most about the next gap times this stage's change.
            cut = 4 * radius / max(run.tolerance, noise) if radius > run.tolerance else 0.0
            most = _MOST_CUT_UNDER_MULTIGRID if Solver.MULTIGRID in taken else _MOST_CUT
            next_gap = max(gap / min(max(cut, _LEAST_CUT), most), least_gap)
            gap, bias = next_gap, bias * ((1 - gap) / (1 - next_gap))

    def _stage(self, stage: Run, gap: float, bias: Floats, gain: Any) -> Any:
        """Yield the iterates of one discounted solve, and return its values."""
        values, groups = bias, self.problem.groups
        for iterate in self.problem.discounted(gap, gap * bias - gain, stage):
            values, stage.policy = iterate.values, iterate.policy
            if iterate.steps:
                yield Iterate(values, switches=iterate.switches, estimate=math.inf)
            if iterate.estimate is not None and iterate.estimate < math.inf:
                noise = _NOISE_IN_ROUNDINGS * EPSILON * magnitude(values) / gap
                # Below the residual that the discount leaves, more accuracy is wasted.
                enough = max(stage.tolerance, groups.radius(values - bias), noise)
                if iterate.estimate <= enough:
                    break
        return values
