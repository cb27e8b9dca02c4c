"""Notice when more inexact steps will not help."""

import math

from gpi_lab.model.rows import Floats

# After this many steps that neither switch a state nor halve the residual, only rounding is left.
_IDLE_STEPS = 3
# Exact steps raise the values. After this many that do not, rounding leads the policy in circles.
_WANDERING_STEPS = 9


class Patience:
    """Counts the steps since the last sign of progress."""

    def __init__(self) -> None:
        self._residual = self._least_residual = math.inf
        self._greatest_sum = -math.inf
        self._idle = self._wandering = 0

    @property
    def is_exhausted(self) -> bool:
        return self._idle >= _IDLE_STEPS or self._wandering >= _WANDERING_STEPS

    def note_step(self, switches: int, residual: float) -> None:
        self._idle = 0 if switches or residual < self._residual / 2 else self._idle + 1
        self._residual = residual

    def note_exact_values(self, values: Floats) -> None:
        """The policy has been evaluated as well as it ever will be."""
        total = float(values.sum())
        is_better = total > self._greatest_sum or self._residual < self._least_residual / 2
        self._wandering = 0 if is_better else self._wandering + 1
        self._greatest_sum = max(self._greatest_sum, total)
        self._least_residual = min(self._least_residual, self._residual)
