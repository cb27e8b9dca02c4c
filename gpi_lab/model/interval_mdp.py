"""A model whose probabilities are intervals, as model checkers' files give them."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from gpi_lab.model.base import Model
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.intervals import Intervals, checked_intervals
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.terminals import pick_rows, placeholder_layout


class IntervalMDP(Model):
    """What `load` gives for an interval model. `solve` finds its worst case.

    `criteria.Robust(optimistic=True)` asks for the best case. Anything that needs one probability
    for each transition refuses it. Its states, labels, discount and sense are as in `MDP`.

    Attributes:
        nominal: An `MDP` with the model's rewards and sets, whose probabilities lie equally far
            along each of a pair's intervals.
        lower: The least probabilities, as a matrix like `nominal.transitions`.
        upper: The greatest ones.
    """

    _without_rows = (
        "This is an interval model, and here one probability for each transition is needed. Solve "
        "it for its worst or its best case. In Python, solution.nature and model.nominal are "
        "ordinary models."
    )

    def __init__(self, nominal: Any, intervals: Intervals) -> None:
        self.nominal = nominal
        self.lower, self.upper = intervals
        self._naming, self._sense, self._rows = nominal._naming, nominal._sense, nominal._rows
        self._start, self._terminal_states = nominal._start, nominal._terminal_states

    @property
    def variables(self) -> Mapping[str, NDArray[Any]]:
        """The states' variables, each with an entry per state."""
        return self.nominal.variables

    def replace(
        self, *, rewards: Any = None, discount: float | None = None, sense: str | None = None
    ) -> "IntervalMDP":
        """The same intervals, with these changes as in `MDP.replace`.

        Returns:
            The new model. This one is unchanged.
        """
        nominal = self.nominal.replace(rewards=rewards, discount=discount, sense=sense)
        return IntervalMDP(nominal, Intervals(self.lower, self.upper))

    def _stored(self) -> NoReturn:
        raise InvalidModelError(self._without_rows)

    def _outline(self) -> Any:
        return self.nominal

    def _all_terminal(self) -> Ints:
        return self.nominal._all_terminal()

    def __repr__(self) -> str:
        return repr(self.nominal).replace("MDP", "IntervalMDP", 1)


def with_intervals(make: Callable[..., Any], upper: sp.csr_array) -> Callable[..., Any]:
    """What takes the place of `make`, which is `MDP`, when the transitions are the lower ends."""

    def build(lower: sp.csr_array, rewards: Floats, state_ptr: Ints, **options: Any) -> IntervalMDP:
        if options.pop("rescale", False):
            raise InvalidModelError("This is an interval model, to which rescale does not apply.")
        nominal = make(_between(lower, upper), rewards, state_ptr, rescale=True, **options)
        _, source = placeholder_layout(state_ptr, nominal._all_terminal())
        try:
            ends = pick_rows(lower, source), pick_rows(upper, source)
            return IntervalMDP(nominal, checked_intervals(nominal, *ends))
        except InvalidModelError as error:
            error.pair = None if error.pair is None else int(source[error.pair])
            raise

    return build


def _between(lower: sp.csr_array, upper: sp.csr_array) -> sp.csr_array:
    """Rows that sum to 1 if the intervals allow it. If not, the check that follows says why."""
    ones = np.ones(lower.shape[1])
    least, most = lower @ ones, upper @ ones
    share = np.divide(1 - least, most - least, out=np.zeros_like(least), where=most > least)
    share = share.clip(0, 1)[:, None]
    return sp.csr_array(abs(lower.multiply(1 - share) + upper.multiply(share)))
