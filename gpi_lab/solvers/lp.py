"""The MDP as a linear program, solved by HiGHS through cvxpy."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import best_positions
from gpi_lab.engine.methods import ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run, StopRun
from gpi_lab.engine.stalls import NOISE_IN_ROUNDINGS
from gpi_lab.model.alignment import Axis, aligned
from gpi_lab.model.inputs import as_floats
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import EPSILON, Floats, owners_of
from gpi_lab.model.view import view
from gpi_lab.runtime import clock
from gpi_lab.runtime.work import tally
from gpi_lab.runtime.worker import in_worker

# Each round gains several digits, and values can span 600.
_MOST_ROUNDS = 100
# Up to these sizes HiGHS takes under a second, however the factors fill in.
_QUICK_STATES, _QUICK_NONZEROS = 600, 100_000
# By default HiGHS drops entries below 1e-9, which would change the model.
_SETTINGS = {
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class LP:
    """The linear program: ground truth that shares no algorithm with the other methods.

    `Solution.details["occupancy"]` is the dual solution: the discounted number of times that each
    pair is used, when episodes start according to `weights`. Where one solve misses the tolerance,
    a further iteration solves for the remaining error.

    Attributes:
        form: `"primal"` minimises the weighted values subject to V ≥ TV. `"dual"` maximises the
            reward over occupancy measures. Either gives both solutions.
        weights: A positive weight for each state. By default they are equal and sum to 1.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.LP(form="dual")).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
    """

    name: ClassVar[str] = "lp"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS})
    form: str = "primal"
    weights: Any = None

    def __post_init__(self) -> None:
        if self.form not in ("primal", "dual"):
            raise ValueError(f'form must be "primal" or "dual", not {self.form!r}.')

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        weights = self._checked_weights(mdp)
        owners = owners_of(mdp.state_ptr)
        system = sp.eye_array(mdp.n_states, format="csr")[owners] - mdp.discount * mdp.transitions
        values, previous = np.zeros(mdp.n_states), math.inf
        skips_noise = False
        yield Iterate(values, steps=0, estimate=math.inf)
        for _ in range(_MOST_ROUNDS):
            advantages = mdp.rewards - system @ values
            if not skips_noise and _residual(mdp, advantages) > previous / 2:
                skips_noise, previous = True, math.inf
            if skips_noise:
                advantages = _without_noise(mdp, advantages, values)
            residual = _residual(mdp, advantages)
            if residual > previous / 2 or (skips_noise and not residual):
                return
            scale, previous = residual or 1.0, residual
            if view(mdp).rows.contracts:
                # No pair this far behind can be optimal, and huge entries upset the solver.
                advantages = np.maximum(advantages, -4 * scale / (1 - mdp.discount))
            change, use = solve_program(system, advantages / scale, weights, self.form)
            run.details["occupancy"] = use
            values = values + scale * change
            # At discount 1 a greedy policy may never end; the one that is used always does.
            yield Iterate(
                values, best_positions(view(mdp).rows, use), greedy=view(mdp).rows.contracts
            )
            if not residual:
                return

    def _checked_weights(self, mdp: MDP) -> Floats:
        if self.weights is None:
            return np.full(mdp.n_states, 1 / mdp.n_states)
        weights = as_floats("weights", aligned(self.weights, "weights", Axis(mdp.state_labels)))
        if weights.shape != (mdp.n_states,) or not (np.isfinite(weights) & (weights > 0)).all():
            raise ValueError(
                f"weights needs a positive number for each of {mdp.n_states} states. "
                "With a weight of 0, the program's solution need not be the optimal values."
            )
        return weights


def solve_program(
    system: sp.csr_array, rewards: Floats, weights: Floats, form: str
) -> tuple[Floats, Floats]:
    """The x with `system @ x >= rewards` of least weight, and the dual: the occupancy measure."""
    is_long = system.shape[1] > _QUICK_STATES or system.nnz > _QUICK_NONZEROS
    found = in_worker(is_long, _by_highs, system, rewards, weights, form, tally.seconds_left)
    if not isinstance(found, str):
        return found
    if not tally.seconds_left:
        raise StopRun("time_limit")
    raise StopRun("stalled", f"HiGHS found no optimum (status: {found}).")


def _by_highs(
    system: sp.csr_array, rewards: Floats, weights: Floats, form: str, seconds: float
) -> tuple[Floats, Floats] | str:
    """Both solutions, or else the solver's status."""
    deadline = clock.now() + seconds
    import cvxpy

    cp: Any = cvxpy
    mean = weights.mean()
    if form == "primal":
        unknown = cp.Variable(system.shape[1])
        constraint = system @ unknown >= rewards
        program = cp.Problem(cp.Minimize(weights / mean @ unknown), [constraint])
    else:
        unknown = cp.Variable(system.shape[0], nonneg=True)
        constraint = system.T @ unknown == weights / mean
        program = cp.Problem(cp.Maximize(rewards @ unknown), [constraint])
    for algorithm in ("ipm", "simplex"):
        seconds = max(deadline - clock.now(), 0.0)
        settings = _SETTINGS | {"solver": algorithm, "time_limit": seconds}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The status says the same.
            try:
                program.solve(solver="HIGHS", highs_options=settings)
            except (cp.SolverError, ValueError):
                continue
        if program.status == "optimal":
            values, use = unknown.value, constraint.dual_value
            if form == "dual":
                values, use = use, values
            return np.asarray(values), mean * np.maximum(use, 0.0)
    return str(program.status)


def _residual(mdp: MDP, advantages: Floats) -> float:
    return float(np.abs(np.maximum.reduceat(advantages, mdp.state_ptr[:-1])).max())


def _without_noise(mdp: MDP, advantages: Floats, values: Floats) -> Floats:
    """The advantages, with a residual of 0 in each state where rounding can explain it.

    Otherwise the rounding of a huge value sets the scale, and HiGHS cannot see smaller errors.
    """
    best = mdp.state_ptr[:-1] + best_positions(view(mdp).rows, advantages)
    terms = np.abs(mdp.rewards[best]) + mdp.transitions[best] @ np.abs(values) + np.abs(values)
    is_noise = np.abs(advantages[best]) <= NOISE_IN_ROUNDINGS * EPSILON * terms
    return advantages - np.repeat(advantages[best] * is_noise, np.diff(mdp.state_ptr))
