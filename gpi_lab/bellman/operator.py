"""The seam between a method and the Bellman equation that it solves."""

from typing import Any, Protocol

from gpi_lab.bellman.backup import Backup, backup, best_positions, row_error
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows


class Operator(Protocol):
    """One equation V = TV, with rewards to maximise. It need not store a matrix.

    A policy is an array that only the operator reads: positions, say, or probabilities.
    """

    n_states: int
    discount: float

    def first_policy(self) -> Any:
        """A new array with the policy that is greedy for the rewards."""
        ...

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        """Write TV to `out`, and improve `policy`: in place, or into `chosen`."""
        ...

    def error_after(self, error: float, size: float, new_size: float) -> float:
        """A bound on the error of a computed TV, whose V was off by at most `error`.

        No entry of V is larger than `size`, and none of the result larger than `new_size`.
        """
        ...

    def system(self, policy: Any) -> tuple[Rows, Ints]:
        """The linear equations V = r + γPV of a policy: some rows, and each state's among them."""
        ...


class MaxOperator:
    """The best action's value, over stored rows."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.n_states = rows.n_states
        self.discount = rows.discount

    def first_policy(self) -> Ints:
        return best_positions(self.rows, self.rows.rewards)

    def backup(
        self,
        values: Floats,
        policy: Any,
        out: Floats,
        *,
        chosen: Any = None,
        keep_ties: bool = True,
    ) -> Backup:
        return backup(self.rows, values, policy, out, chosen=chosen, keep_ties=keep_ties)

    def error_after(self, error: float, size: float, new_size: float) -> float:
        rows = self.rows
        underflow = (rows.widest + 4) * TINY if size else 0.0
        rounding = row_error(rows, size) + underflow
        carried = rows.discount * rows.greatest_sum * error
        return (carried + rounding + EPSILON * new_size) * (1 + 4 * EPSILON)

    def system(self, policy: Ints) -> tuple[Rows, Ints]:
        return self.rows, policy
