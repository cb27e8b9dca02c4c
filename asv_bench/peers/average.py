"""Time gpi-lab and its peers to the long-run average reward, for models with one gain."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpi_lab as gl
from asv_bench.peers import contenders
from asv_bench.peers.timing import Timing, race

Call = Callable[[], float]


def compare(
    model: Any, result: dict[str, Any], limit: float, finish: bool
) -> Iterator[tuple[str, Timing]]:
    """We get the gallery's model as it is, and the peers its stored rows to maximise."""
    model, sign = model.replace(discount=1), 1 if model.sense == "max" else -1
    mdp = model if isinstance(model, gl.MDP) else model.to_mdp()
    mdp = mdp.replace(rewards=sign * mdp.rewards, sense="max")
    reference = gl.solve(mdp, criterion=gl.criteria.Average(), tolerance=1e-8).values
    # stormpy offers only a relative precision of 1e-6 here, so that is accepted from everyone.
    scale = max(1.0, float(mdp.rewards.max() - reference[0]))

    def error(_: gl.MDP, gain: float) -> float:
        return float(np.abs(reference - gain).max()) / scale

    def ours(_: gl.MDP, tolerance: float) -> Call:
        def call() -> float:
            solution = gl.solve(model, criterion=gl.criteria.Average(), tolerance=tolerance)
            return sign * float(solution.values[0]) if solution.converged else np.nan

        return call

    return race(mdp, mdp, ours, _PEERS, error, result, limit, finish)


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
