"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gpi_lab.engine.actions import action_table
from gpi_lab.engine.result import Result, Table, frame_of, policy_table
from gpi_lab.engine.status import Status
from gpi_lab.engine.trace import Trace
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.policies import likeliest
from gpi_lab.model.rows import Floats
from gpi_lab.model.view import view
from gpi_lab.model.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_SUMMARY = (
    "criterion",
    "method",
    "status",
    "converged",
    "error_bound",
    "relative_error",
    "policy_loss",
    "iterations",
    "switches",
    "seconds",
    "compile_seconds",
)
_ESTIMATED = (
    "The bound is for the probabilities as estimated from counts. "
    "criteria.Robust(confidence=0.95), or --confidence 0.95, allows for their error."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(Result):
    """The fields that every run of the driver gives. `Solution` describes them."""

    values: Floats
    policy: Any
    error_bound: float
    policy_loss: float
    status: Status
    method: str
    iterations: int
    switches: int
    seconds: float
    compile_seconds: float = 0.0
    details: Mapping[str, Any] = field(default_factory=dict)
    criterion: str | None = None
    relative_error: float | None = None

    @property
    def converged(self) -> bool:
        """Whether `error_bound` met the tolerance or, without one, no switch remained."""
        return self.status == Status.CONVERGED

    @cached_property
    def actions(self) -> Labels:
        """The label of the chosen, or likeliest, action in each state; None in a terminal state."""
        return view(self._states).naming.chosen(likeliest(self._states, self.policy))

    @property
    def _states(self) -> MDP:
        """The model, or the part of it, that `values` and `policy` cover."""
        raise NotImplementedError

    def _table(self, n_states: int | None) -> Table:
        return policy_table(self._states, self.policy, self.values, n_states)

    def _summary(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in _SUMMARY}
        return {name: fact for name, fact in facts.items() if fact is not None}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(RunResult):
    """Values and a policy, with proven bounds on how far they are from optimal.

    Attributes:
        mdp: The model that was solved.
        values: The value of each state, in the order of `mdp.state_labels`.
        policy: The position of the chosen action within each state or, for a mixed policy, the
            probability of each pair.
        error_bound: No entry of `values` is further than this from the optimal value.
        policy_loss: The policy's own values are no further than this from the optimal ones.
        status: Why the run ended.
        method: What ran.
        iterations: How many iterations it made.
        switches: How often a state changed its action; 0 for a method that holds no policy.
        seconds: How long it took, apart from compiling.
        compile_seconds: How long it waited for code to be compiled, as a first run does.
        details: Counts and by-products that depend on the method.
        criterion: The question in words, if a criterion was named.
        relative_error: With `relative=True`, no value is off by more than this share of itself.
        trace: The record of the run, if `solve` was asked for one.
    """

    mdp: MDP
    trace: Trace | None = None

    @property
    def _states(self) -> MDP:
        return self.mdp

    @property
    def _caveat(self) -> str | None:
        return None if getattr(self.mdp, "counts", None) is None else _ESTIMATED

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | ({"caveat": self._caveat} if self._caveat else {})

    def value_at(self, state: Any) -> float:
        """Look a state up by its label.

        Returns:
            Its value.

        Example:
            >>> round(gl.solve(gl.gallery.forest()).value_at(2), 3)
            33.484
        """
        return float(self.values[self.mdp.index(state)])

    def action_at(self, state: Any) -> Any:
        """Look a state up by its label.

        Returns:
            The label of its chosen, or likeliest, action.

        Example:
            >>> gl.solve(gl.gallery.forest()).action_at(2)
            'wait'
        """
        return self.actions[self.mdp.index(state)]

    def action_table(self, *states: Any) -> "pd.DataFrame":
        """Why each action was chosen or not, in the states with these labels, or else in all.

        Returns:
            A frame with a row for each pair. `value` is the worth of taking the action once and
            acting optimally after it, `gap` how much worse that is than the best, and `chosen`
            whether the policy takes it. Gaps up to twice `error_bound` may be ties.

        Example:
            >>> gl.solve(gl.gallery.forest()).action_table(2).round(2)
               state action  value   gap  chosen
            0      2   wait  33.48  0.00    True
            1      2    cut  25.62  7.86   False
        """
        return frame_of(action_table(self, states))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status} by {self.method}, {len(self.values):,} states, "
            f"error bound {self.error_bound:.2g}, {counted(self.iterations, 'iteration')}, "
            f"{self.seconds:.3g} s{f'. {self._caveat}' if self._caveat else ''}>"
        )
