"""Tell a run that gets nowhere from one that is merely slow."""

import math

import numpy as np

from gpi_lab.bellman.bound import Certificate
from gpi_lab.engine.team import Team
from gpi_lab.model.rows import EPSILON, Floats, Mask

# A residual of up to this many rounding errors of the largest value may be all noise.
NOISE_IN_ROUNDINGS = 32
_PATIENCE = 1000
_SHORT_PATIENCE = 10
# The bound says little of values that are smaller than the largest by this factor.
CONTRAST = 1e4


def at_noise_level(certificate: Certificate) -> bool:
    """Whether rounding alone can explain the bound."""
    return certificate.error_bound <= NOISE_IN_ROUNDINGS * certificate.resolution


class StallWatch:
    """Counts the iterates since the last sign of progress.

    The bound can stay flat or rise for long while policies still improve, so a switch that lifts
    the values' sum to a new high is a sign of progress too.
    """

    def __init__(self, tolerance: float, time_constant: float) -> None:
        self.tolerance, self.time_constant = tolerance, time_constant
        self.best_bound, self.best_sum = math.inf, -math.inf
        self.count = self.idle = 0

    def note(self, bound: float, values_sum: float | None) -> bool:
        """Take a bound or an estimate, and the sum after a switch. Say if it is time to judge."""
        self.count += 1
        self.idle += 1
        if bound < self.best_bound:
            self.best_bound, self.idle = bound, 0
        if values_sum is not None and values_sum > self.best_sum:
            self.best_sum, self.idle = values_sum, 0
        # At 10, 20, 40, ... idle iterates, so that judging costs little.
        rounds, rest = divmod(self.idle, _SHORT_PATIENCE)
        return rounds > 0 and rest == 0 and rounds & (rounds - 1) == 0

    def is_hopeless(self, certificate: Certificate) -> bool:
        """Whether to give up, when `note` said that it is time to judge."""
        if at_noise_level(certificate) and 0 < self.tolerance < certificate.resolution / 8:
            return True
        if at_noise_level(certificate):
            return self.idle >= min(self.time_constant, _PATIENCE)
        # A backup shrinks the residual by one part in the time constant, which rounding can hide.
        roundings = certificate.error_bound / max(certificate.resolution, math.ulp(0.0))
        return self.idle >= _PATIENCE + 4 * self.time_constant / roundings


class SmallValues:
    """Watches the values that are too small to show in a bound which the largest ones set."""

    def __init__(self, tolerance: float, time_constant: float, team: Team) -> None:
        self.tolerance = max(tolerance, EPSILON**2)  # A value may be on its way to exactly 0.
        self.time_constant, self.team = time_constant, team
        self.seen: Floats | None = None
        self.seen_at = 0

    def are_moving(self, values: Floats, count: int, idle: int) -> bool:
        """Whether some have changed since the last call, at a pace that matters.

        `count` numbers the iterate, and `idle` is how long the bound has stood still.
        """
        values = np.where(np.isfinite(values), values, 0.0)
        before, iterates = self.seen, count - self.seen_at
        self.seen, self.seen_at = values, count
        sizes = np.abs(values)
        largest = self.team.greatest(sizes.max(initial=0.0))[0]
        small = sizes < largest / CONTRAST
        if before is None:
            return self._anywhere(sizes[small] > 0)
        changes = values - before
        # At this pace, a value has about `time_constant` iterates' worth of change to come.
        matters = self.tolerance * min(iterates / self.time_constant, 1.0)
        moved = small & (
            np.abs(changes) > np.maximum(matters, NOISE_IN_ROUNDINGS * EPSILON * sizes)
        )
        if not self._anywhere(moved):
            return False
        # Rounding can move values to and fro for ever. So unless they only rise, they get twice the
        # time in which backups shrink the largest value to the tolerance.
        enough = 2 * self.time_constant * (math.log(largest) - math.log(self.tolerance))
        return idle < enough or not self._anywhere(changes[moved] < 0)

    def _anywhere(self, flags: Mask) -> bool:
        return bool(self.team.total(bool(flags.any())))
