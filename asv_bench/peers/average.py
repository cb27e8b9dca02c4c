"""Time gpi-lab and its peers to the long-run average reward, for models with one gain."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpi_lab as gl
from asv_bench.peers import contenders
from asv_bench.peers.timing import Timing, race

Call = Callable[[], float]


def compare(
    mdp: gl.MDP, result: dict[str, Any], limit: float, finish: bool
) -> Iterator[tuple[str, Timing]]:
    """An answer counts if it is within the tolerance of a gain that is certified far closer."""
    sign = 1 if mdp.sense == "max" else -1
    mdp = mdp.replace(rewards=sign * mdp.rewards, sense="max", discount=1)
    reference = gl.solve(mdp, criterion=gl.criteria.Average(), tolerance=1e-8)
    # stormpy offers only a relative precision of 1e-6 here, so that is accepted from everyone.
    scale = max(1.0, float(mdp.rewards.max() - reference.values[0]))

    def error(_: gl.MDP, gain: float) -> float:
        return float(np.abs(reference.values - gain).max()) / scale

    return race(mdp, mdp, _ours, _PEERS, error, result, limit, finish)


def _ours(mdp: gl.MDP, tolerance: float) -> Call:
    def call() -> float:
        solution = gl.solve(mdp, criterion=gl.criteria.Average(), tolerance=tolerance)
        return float(solution.values[0]) if solution.converged else np.nan

    return call


def _relative_vi(mdp: gl.MDP, tolerance: float) -> Call:
    """The textbook's loop in scipy, until the span of a step proves the tolerance."""

    def call() -> float:
        bias = np.zeros(mdp.n_states)
        while True:
            step = _residual(mdp, bias)
            if np.ptp(step) <= 2 * tolerance:
                return float(step.max() + step.min()) / 2
            bias += step - step[0]

    return call


def _mdpsolver(mdp: gl.MDP, tolerance: float) -> Call:
    """It returns a bias, from which one backup reads the gain."""
    solve = contenders.mdpsolver(mdp, tolerance, algorithm="mpi", criterion="average")

    def call() -> float:
        step = _residual(mdp, solve())
        return float(step.max() + step.min()) / 2

    return call


def _storm(mdp: gl.MDP, tolerance: float) -> Call:
    """It stalls on negative numbers, so it gets the rewards' shortfall from their best as costs."""
    import stormpy

    best = float(mdp.rewards.max())
    model = contenders.storm_model(mdp, best - mdp.rewards)
    query, settings = stormpy.parse_property("Rmin=? [LRA]"), stormpy.Environment()
    return lambda: best - stormpy.model_checking(model, query, environment=settings).get_value(0)


def _residual(mdp: gl.MDP, bias: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(mdp.rewards + mdp.transitions @ bias, mdp.state_ptr[:-1]) - bias


_PEERS = {"mdpsolver": _mdpsolver, "relative-vi": _relative_vi, "storm": _storm}
