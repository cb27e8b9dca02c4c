"""A fixed number of steps, solved by backward induction."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpi_lab.bellman.backup import backup, best_positions, magnitude, row_error
from gpi_lab.engine.solution import label_columns
from gpi_lab.model.arguments import checked_count, checked_model
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import read_values
from gpi_lab.model.rows import EPSILON, Floats, Ints
from gpi_lab.runtime.memory import available_bytes, format_bytes

if TYPE_CHECKING:
    import pandas as pd

_TINY = float(np.finfo(np.float64).smallest_subnormal)
_BYTES_PER_STEP_AND_STATE = 16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FiniteHorizonSolution:
    """Optimal values and actions for each step, counted from 0.

    Attributes:
        mdp: The model that was solved.
        values: `values[t, s]` is the best total from state s at step t. The last of its
            `horizon + 1` rows holds the final values.
        policy: `policy[t, s]` is the position of the action to take in state s at step t.
        error_bound: Rounding has moved no entry of `values` further than this.
        seconds: How long it took.
    """

    mdp: MDP
    values: Floats
    policy: Ints
    error_bound: float
    seconds: float

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return len(self.policy)

    @cached_property
    def actions(self) -> list[Labels]:
        """`actions[t][s]` is the label of that action; None in a terminal state."""
        return [self.mdp._naming.chosen(positions) for positions in self.policy]

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame of step, state, action and value. Named tuples are split into fields."""
        import pandas as pd

        mdp = self.mdp
        steps, states = np.divmod(np.arange(self.policy.size), mdp.n_states)
        actions = mdp.action_labels[(mdp.state_ptr[:-1] + self.policy).ravel()]
        columns: dict[str, Any] = {"step": steps}
        for title, labels in ("state", mdp.state_labels[states]), ("action", actions):
            for name, column in label_columns(title, labels).items():
                taken = name != title and name in (*columns, "state", "action", "value")
                columns[f"{title}_{name}" if taken else name] = column
        return pd.DataFrame(columns | {"value": self.values[:-1].ravel()})

    def __repr__(self) -> str:
        return (
            f"<FiniteHorizonSolution: {self.horizon:,} steps, {self.mdp.n_states:,} states, "
            f"error bound {self.error_bound:.2g}, {self.seconds:.3g} s>"
        )


def solve_finite_horizon(
    mdp: MDP, horizon: int, *, final_values: Any = None, progress: bool = False
) -> FiniteHorizonSolution:
    """Find the best action at each of a fixed number of steps. Any discount from 0 to 1 will do.

    Args:
        mdp: The model.
        horizon: The number of steps.
        final_values: What each state is worth, or costs, after the last step: an array, a mapping
            by label or a `Solution`. By default 0, as it always is in a terminal state.
        progress: Show a progress bar on standard error.
    """
    started, rows = time.perf_counter(), checked_model(mdp)._rows
    horizon = checked_count("horizon", horizon, least=0)
    _check_memory(horizon, mdp.n_states)
    values = np.empty((horizon + 1, mdp.n_states))
    policy = np.empty((horizon, mdp.n_states), dtype=np.int64)
    values[-1] = 0 if final_values is None else mdp._sign * read_values(mdp, final_values)
    values[-1, mdp._terminal_states] = 0

    # The next step's choice is a good first guess, which lets the backup skip rows.
    guess, size = best_positions(rows, rows.rewards), magnitude(values[-1])
    error = error_bound = 0.0
    for step in _countdown(horizon, progress):
        backup(rows, values[step + 1], guess, values[step], chosen=policy[step], keep_ties=False)
        rounding = row_error(rows, size) + ((rows.widest + 4) * _TINY if size else 0.0)
        guess, size = policy[step], magnitude(values[step])
        error = rows.discount * rows.greatest_sum * error + rounding + EPSILON * size
        error *= 1 + 4 * EPSILON
        error_bound = max(error_bound, error)

    values *= mdp._sign
    values += 0.0  # Never a negative zero.
    seconds = time.perf_counter() - started
    return FiniteHorizonSolution(
        mdp=mdp, values=values, policy=policy, error_bound=error_bound, seconds=seconds
    )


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
