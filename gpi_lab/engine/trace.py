"""The record of a run, kept only on request."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpi_lab.model.mdp import MDP
from gpi_lab.runtime import clock

if TYPE_CHECKING:
    import pandas as pd


class Trace:
    """Two pandas tables that say what a run did."""

    def __init__(self, mdp: MDP) -> None:
        self._mdp = mdp
        self._iterations: list[tuple[int, float, int, float, float]] = []
        self._switches: list[tuple[Any, ...]] = []
        self._overhead = 0.0

    @cached_property
    def iterations(self) -> "pd.DataFrame":
        """One row per iteration: `iteration`, `seconds`, `switches`, `error_bound`, `mean_value`.

        Iteration 0 is the starting point. Seconds and switches are totals so far, and seconds
        leave out the time spent on this table. The asynchronous methods have a bound only where
        the run computed one, and NaN elsewhere.
        """
        import pandas as pd

        columns = ["iteration", "seconds", "switches", "error_bound", "mean_value"]
        return pd.DataFrame(self._iterations, columns=columns)

    @cached_property
    def switches(self) -> "pd.DataFrame":
        """One row per switch, in order: `iteration`, `state`, `old_action`, `new_action`, `gain`.

        States and actions are labels. The gain is how much the state's value improved: by that
        switch alone, or by the whole step for `pi`. For `mpi` and `auto` it is the advantage.
        """
        import pandas as pd

        empty = np.empty(0, dtype=np.int64)
        parts = zip((empty,) * 5, *self._switches, strict=True)
        iteration, states, old, new, gains = (np.concatenate(part) for part in parts)
        first, labels = self._mdp.state_ptr[states], self._mdp.action_labels
        return pd.DataFrame(
            {
                "iteration": iteration,
                "state": np.asarray(self._mdp.state_labels[states]),
                "old_action": np.asarray(labels[first + old]),
                "new_action": np.asarray(labels[first + new]),
                "gain": gains.astype(float),
            }
        )

    def _record(self, states: Any, old: Any, new: Any, gains: Any) -> None:
        positions = [np.array(part, dtype=np.int64, ndmin=1) for part in (states, old, new)]
        iteration = self._iterations[-1][0] + 1 if self._iterations else 1
        gains = np.array(gains, dtype=float, ndmin=1)
        self._switches.append((np.full(len(gains), iteration), *positions, gains))

    def _note(
        self, iteration: int, seconds: float, switches: int, assess: Callable[[], Any]
    ) -> None:
        """Add an iteration. `assess` gives its bound and values, whose time is not counted."""
        entered = clock.now()
        bound, values = assess()
        finite = values[~np.isinf(values)]  # At discount 1, some states may never end.
        mean = float(finite.mean()) if finite.size else math.nan
        self._iterations.append((iteration, seconds - self._overhead, switches, bound, mean))
        self._overhead += clock.now() - entered
