"""A fixed number of steps, solved by backward induction."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.posing import posed
from gpi_lab.engine.problem import Criterion
from gpi_lab.engine.result import Result, Table, policy_table
from gpi_lab.model.arguments import checked_count
from gpi_lab.model.base import Model
from gpi_lab.model.errors import ModelWarning
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.view import all_terminal, view
from gpi_lab.model.wording import quoted
from gpi_lab.runtime import clock
from gpi_lab.runtime.alerts import warn
from gpi_lab.runtime.memory import available_bytes, format_bytes

_BYTES_PER_STEP_AND_STATE = 16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FiniteHorizonSolution(Result):
    """Optimal values and actions for each step, counted from 0.

    Attributes:
        mdp: The model that was solved.
        values: `values[t, s]` is the best total from state s at step t. The last of its
            `horizon + 1` rows holds the final values.
        policy: `policy[t, s]` is the position of the action to take in state s at step t.
        error_bound: Rounding has moved no entry of `values` further than this.
        seconds: How long it took, apart from compiling.
        compile_seconds: How long it waited for code to be compiled, as a first run does.
        criterion: The question in words, if a criterion was named.
    """

    mdp: MDP
    values: Floats
    policy: Ints
    error_bound: float
    seconds: float
    compile_seconds: float = 0.0
    criterion: str | None = None

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.policy)

    @cached_property
    def actions(self) -> list[Labels]:
        """`actions[t][s]` is the label of that action; None in a terminal state."""
        return [view(self.mdp).naming.chosen(positions) for positions in self.policy]

    def value_at(self, state: Any, step: int = 0) -> float:
        """Look a state up by its label, at a step from 0 to `horizon`.

        Returns:
            The best total from there.

        Example:
            >>> gl.solve_finite_horizon(gl.gallery.forest(), 3).value_at(2, step=2)
            4.0
        """
        return float(self.values[_checked_step(step, len(self.values)), self.mdp.index(state)])

    def action_at(self, state: Any, step: int = 0) -> Any:
        """Look a state up by its label, at a step before `horizon`.

        Returns:
            The label of the action to take then.

        Example:
            >>> gl.solve_finite_horizon(gl.gallery.forest(), 3).action_at(1, step=2)
            'cut'
        """
        positions = self.policy[_checked_step(step, self.horizon)]
        return view(self.mdp).naming.chosen(positions)[self.mdp.index(state)]

    def _table(self, n_states: int | None) -> Table:
        steps = self.horizon if n_states is None else min(self.horizon, 1)
        return policy_table(self.mdp, self.policy[:steps], self.values[:steps], n_states)

    def _summary(self) -> dict[str, Any]:
        names = "error_bound", "seconds", "compile_seconds", "horizon"
        facts = {name: getattr(self, name) for name in names}
        return facts if self.criterion is None else facts | {"criterion": self.criterion}

    def __repr__(self) -> str:
        return (
            f"<FiniteHorizonSolution: {self.horizon:,} steps, {self.mdp.n_states:,} states, "
            f"error bound {self.error_bound:.2g}, {self.seconds:.3g} s>"
        )


def solve_finite_horizon(
    mdp: Model,
    horizon: int,
    *,
    criterion: Criterion | None = None,
    final_values: Any = None,
    progress: bool = False,
) -> FiniteHorizonSolution:
    """Find the best action at each of a fixed number of steps. Any discount from 0 to 1 will do.

    Args:
        mdp: The model.
        horizon: The number of steps.
        criterion: What is asked within those steps. By default, the sum of discounted rewards.
        final_values: What each state is worth, or costs, after the last step: an array, a mapping
            by label or a `Solution`. By default 0. A terminal state keeps its own value.
        progress: Show a progress bar on standard error.

    Returns:
        A `FiniteHorizonSolution`, with values and actions for each step.

    Example:
        >>> gl.solve_finite_horizon(gl.MDP([[1.0]], [3], [0, 1], discount=1), 2).values
        array([[6.],
               [3.],
               [0.]])
    """
    started, compiled_before = clock.now(), clock.compile_seconds()
    problem = posed(mdp, criterion)
    horizon = checked_count("horizon", horizon, least=0)
    _check_memory(horizon, mdp.n_states)
    values = np.empty((horizon + 1, mdp.n_states))
    policy = np.empty((horizon, mdp.n_states), dtype=np.int64)
    operator, values[-1] = problem.stages(_checked_final_values(problem.mdp, final_values))

    # The next step's choice is a good first guess, which lets the backup skip rows.
    guess, size = operator.first_policy(), _size(values[-1])
    error = error_bound = 0.0
    for step in _countdown(horizon, progress):
        operator.backup(values[step + 1], guess, values[step], chosen=policy[step], keep_ties=False)
        new_size = _size(values[step])
        error = operator.error_after(error, size, new_size)
        error_bound = max(error_bound, error)
        guess, size = policy[step], new_size

    values *= view(problem.mdp).sign
    values += 0.0  # Never a negative zero.
    seconds = clock.now() - started
    return FiniteHorizonSolution(
        mdp=problem.mdp,
        values=values,
        policy=policy,
        error_bound=error_bound,
        seconds=seconds,
        compile_seconds=clock.compile_seconds() - compiled_before,
        criterion=problem.describe(),
    )


def _checked_step(step: Any, n_steps: int) -> int:
    if (step := checked_count("step", step, least=0)) >= n_steps:
        raise ValueError(f"step must be below {n_steps:,}, as steps count from 0, not {step:,}.")
    return int(step)


def _checked_final_values(mdp: MDP, given: Any) -> Any:
    """The final values, with a warning if one for a terminal state goes unused."""
    ended = all_terminal(mdp)
    if given is None or not ended.size:
        return given
    values = read_values(mdp, given, infinite=True)
    own = mdp.rewards[mdp.state_ptr[ended]]
    # A solution's values, which may be passed on, are a little off even there.
    unused = (values[ended] != 0) & ~np.isclose(values[ended], own, atol=1e-6)
    if unused.any():
        state = int(ended[np.argmax(unused)])
        label, value = quoted(mdp.state_labels[state]), values[state]
        warn(
            f"State {label} is terminal and keeps its own value, so its final value of {value:g} "
            f"is not used. To make it worth that, build the model with terminal={{{label}: "
            f"{value:g}, ...}}.",
            ModelWarning,
        )
    return values


def _size(values: Floats) -> float:
    """The largest absolute value. That of a ruined state, -inf, is exact and does not count."""
    size = magnitude(values)
    return size if size < np.inf else magnitude(np.where(values == -np.inf, 0.0, values))


def _check_memory(horizon: int, n_states: int) -> None:
    needed = _BYTES_PER_STEP_AND_STATE * (horizon + 1) * n_states
    if needed > 1 << 24 and needed > (available := available_bytes()):
        raise MemoryError(
            f"Values and actions for {horizon:,} steps of {n_states:,} states need "
            f"{format_bytes(min(needed, 1e30))}, but only {format_bytes(available)} is available. "
            "Solve the last steps first, and pass their values[0] on as final_values."
        )


def _countdown(horizon: int, progress: bool) -> Iterable[int]:
    steps = range(horizon - 1, -1, -1)
    if not progress:
        return steps
    from tqdm import tqdm

    return tqdm(steps, desc="backward induction", unit=" steps", delay=0.5, leave=False)
