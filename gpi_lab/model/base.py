"""What every kind of model has, whether or not it stores its transitions."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.labels import Labels
from gpi_lab.model.naming import Naming
from gpi_lab.model.notebook import SHOWN_ROWS, as_html
from gpi_lab.model.rows import Floats, Ints, Rows, frozen

_SHOWN_ACTIONS = 6


class Model:
    """States and pairs with their labels. Results, policies and checkpoints need no more."""

    # What to tell a user who hands this kind of model to code that reads stored rows.
    _without_rows = ""
    _rows: Rows = None  # type: ignore[assignment]  # `checked_model` guards those who read it.
    _naming: Naming
    _sense: str
    _start: Floats | None = None
    _terminal_states: Ints = frozen(np.empty(0, np.int64))

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self._naming.state_ptr) - 1

    @property
    def n_pairs(self) -> int:
        """The number of state-action pairs."""
        return int(self._naming.state_ptr[-1])

    @property
    def state_ptr(self) -> Ints:
        """State s owns pairs `state_ptr[s]:state_ptr[s + 1]`."""
        return frozen(self._naming.state_ptr)

    @property
    def discount(self) -> float:
        """The weight of the next step relative to this one."""
        return self._rows.discount

    @property
    def sense(self) -> str:
        """`"max"` for rewards, `"min"` for costs."""
        return self._sense

    @property
    def state_labels(self) -> Labels:
        """The label of each state."""
        return self._naming.states

    @property
    def action_labels(self) -> Labels:
        """The action's label for each pair."""
        return self._naming.actions

    @property
    def start(self) -> Floats | None:
        """The probability of starting in each state, if the model has one."""
        return None if self._start is None else frozen(self._start)

    @property
    def variables(self) -> Mapping[str, NDArray[Any]]:
        """The states' variables, each with an entry per state."""
        raise NotImplementedError

    def index(self, state: Any) -> int:
        """The position of the state with this label."""
        return self._naming.index(state)

    def _repr_html_(self) -> str:
        ends = self._naming.state_ptr[: SHOWN_ROWS + 2].tolist()
        columns: dict[str, list[Any]] = {"state": self.state_labels[: len(ends) - 1].tolist()}
        columns["actions"] = [
            ", ".join(map(str, self._first_actions(first, end))) for first, end in pairwise(ends)
        ]
        return as_html(repr(self), columns)

    def _first_actions(self, first: int, end: int) -> list[Any]:
        given, count = self._naming.given_actions, min(end - first, _SHOWN_ACTIONS)
        shown = [*range(count)] if given is None else given[first : first + count].tolist()
        return shown + [f"… {end - first:,} in all"] * (end - first > count)

    def _check_file(self) -> None:
        """Refuse to go on if the model is mapped from a file that has since been written over."""

    def _stored(self) -> Any:
        return self

    def _parts(self) -> tuple[Any, Any]:
        return self, None

    def _outline(self) -> Any:
        return self._stored()

    def _discounting(self) -> dict[str, float]:
        return {"discount": self.discount}

    def _all_terminal(self) -> Ints:
        return self._terminal_states
