"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpi_lab.engine.status import Status
from gpi_lab.model.labels import Labels
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

    from gpi_lab.engine.trace import Trace


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """Values and a policy, with proven bounds on how far they are from optimal.

    Attributes:
        mdp: The model that was solved.
        values: The value of each state, in the order of `mdp.state_labels`.
        policy: The position of the chosen action within each state.
        error_bound: No entry of `values` is further than this from the optimal value.
        policy_loss: The policy's own values are no further than this from the optimal ones.
        status: Why the run ended.
        method: What ran.
        iterations: How many iterations it made.
        switches: How often a state changed its action; 0 for a method that holds no policy.
        seconds: How long it took.
        details: Counts and by-products that depend on the method.
        trace: The record of the run, if `solve` was asked for one.
    """

    mdp: MDP
    values: Floats
    policy: Ints
    error_bound: float
    policy_loss: float
    status: Status
    method: str
    iterations: int
    switches: int
    seconds: float
    details: Mapping[str, Any] = field(default_factory=dict)
    trace: "Trace | None" = None

    @property
    def converged(self) -> bool:
        """Whether `error_bound` met the tolerance or, without one, no switch remained."""
        return self.status == Status.CONVERGED

    @cached_property
    def actions(self) -> Labels:
        """The label of the chosen action in each state; None in a terminal state."""
        return self.mdp._naming.chosen(self.policy)

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame of state, action and value. Named tuples are split into their fields."""
        import pandas as pd

        columns: dict[str, Any] = {}
        for title, labels in ("state", self.mdp.state_labels), ("action", self.actions):
            for name, column in label_columns(title, labels).items():
                taken = name != title and name in (*columns, "state", "action", "value")
                columns[f"{title}_{name}" if taken else name] = column
        return pd.DataFrame(columns | {"value": self.values})

    def __repr__(self) -> str:
        return (
            f"<Solution: {self.status} by {self.method}, {len(self.values):,} states, "
            f"error bound {self.error_bound:.2g}, {self.iterations:,} iterations, "
            f"{self.seconds:.3g} s>"
        )


def label_columns(title: str, labels: Labels) -> dict[str, Any]:
    """One column of labels or, if they are all one kind of named tuple, a column per field."""
    column = np.asarray(labels)
    kinds = set(map(type, column)) - {type(None)} if column.dtype == object else set()
    fields = getattr(kinds.pop(), "_fields", None) if len(kinds) == 1 else None
    if not fields:
        return {title: column}
    return {name: [getattr(label, name, None) for label in column] for name in fields}
