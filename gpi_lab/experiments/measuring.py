"""What Figures 5 and 6 measure on one model, as rows of a table."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from gpi_lab.bellman.backup import action_values, best_positions
from gpi_lab.engine.protocol import Iterate, Method, Run
from gpi_lab.engine.solution import Solution
from gpi_lab.experiments.plans import Trial
from gpi_lab.model.mdp import MDP
from gpi_lab.model.view import view
from gpi_lab.queries import evaluate
from gpi_lab.solvers.asynchronous import AsyncGPI, AsyncVI
from gpi_lab.solvers.gpi import GPI
from gpi_lab.solvers.streams import Uniform
from gpi_lab.solving import solve

Row = dict[str, Any]

# As in the paper, SPI runs only on the two smallest sizes.
MOST_STATES_FOR_SPI = 200
# An asynchronous run ends when this share of its first gap to the optimal mean value is left.
GAP_LEFT = 0.01
_POINTS_PER_SWEEP = 20
_MOST_TIMINGS, _ENOUGH_SECONDS = 3, 0.2


@dataclass(frozen=True)
class TextbookPI:
    """Policy iteration that reads every row, and evaluates by a dense LU.

    It makes `pi`'s switches at the cost that the paper assumes. `pi` itself skips hopeless rows
    and evaluates iteratively where it can.
    """

    name: ClassVar[str] = "textbook-pi"

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        policy, firsts, switches = run.policy, mdp.state_ptr[:-1], 0
        while True:
            pairs = firsts + policy
            system = np.eye(mdp.n_states) - mdp.discount * mdp.transitions[pairs].toarray()
            values = np.linalg.solve(system, mdp.rewards[pairs])
            yield Iterate(
                values, policy, switches=switches, steps=min(switches, 1), estimate=np.inf
            )
            scores = action_values(view(mdp).rows, values)
            best = best_positions(view(mdp).rows, scores)
            better = scores[firsts + best] - scores[pairs] > 1e-14 * np.abs(values).max()
            if not (switches := int(better.sum())):
                return
            policy = np.where(better, best, policy)


@dataclass(frozen=True)
class _Thinned:
    """A method that reports after several updates, so that watching it costs little time."""

    method: Method
    states: int

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        total = steps = switches = 0
        for iterate in self.method.iterates(mdp, run):
            total += iterate.steps
            steps, switches = steps + iterate.steps, switches + iterate.switches
            # Later points lie further apart, as on the figure's logarithmic axis.
            due = steps >= max(self.states, total) // _POINTS_PER_SWEEP
            if due or total == 0 or iterate.estimate != math.inf:
                yield replace(iterate, steps=steps, switches=switches, estimate=math.inf)
                steps = switches = 0


def sweeps_and_switches(trial: Trial) -> list[Row]:
    """Figure 5: run each method from the same first policy until no switch remains."""
    mdp = trial.model()
    methods: list[Any] = ["pi", TextbookPI(), GPI(order="index", way="dense")]
    methods += ["spi"] * (trial.states <= MOST_STATES_FOR_SPI)
    run = partial(solve, mdp, initial_policy=trial.first_policy(mdp), tolerance=None)
    solutions = [_fastest(partial(run, method)) for method in methods]
    for solution in solutions:
        apart = np.abs(solution.values - solutions[0].values).max()
        if apart > solution.error_bound + solutions[0].error_bound:
            raise RuntimeError(f"{solution.method} and pi differ by {apart:.3g} on {trial.name}.")
    return [
        {
            "method": solution.method,
            "sweeps": solution.iterations,
            "switches": solution.switches,
            "seconds": solution.seconds,
            "error_bound": solution.error_bound,
        }
        for solution in solutions
    ]


def value_curves(trial: Trial) -> list[Row]:
    """Figure 6: the mean value along one stream of states, from the same first policy's values."""
    mdp = trial.model()
    first, stream = trial.first_policy(mdp), Uniform(seed=trial.stream_seed)
    optimum = float(solve(mdp, "pi", tolerance=None).values.mean())
    goal = optimum - GAP_LEFT * (optimum - evaluate(mdp, first).mean())
    run = partial(
        solve,
        mdp,
        initial_policy=first,
        tolerance=None,
        callback=lambda progress: progress.values.mean() >= goal,
        trace=True,
    )
    rows = []
    for method in AsyncGPI(stream, way="dense"), AsyncVI(stream):
        trace = _fastest(partial(run, _Thinned(method, trial.states))).trace
        assert trace is not None
        points = trace.iterations.rename(columns={"iteration": "updates"})
        points = points[["updates", "seconds", "mean_value"]].assign(optimal_mean=optimum)
        rows += [{"method": method.name} | point for point in points.to_dict("records")]
    return rows


def _fastest(run: Callable[[], Solution]) -> Solution:
    """The quickest of up to three runs, if they are short."""
    runs: list[Solution] = []
    while len(runs) < _MOST_TIMINGS and sum(one.seconds for one in runs) < _ENOUGH_SECONDS:
        runs.append(run())
    return min(runs, key=lambda one: one.seconds)
