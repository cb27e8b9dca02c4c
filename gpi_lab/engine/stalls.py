"""Tell a run that gets nowhere from one that is merely slow."""

import math

from gpi_lab.bellman.bound import Certificate

# A residual of up to this many rounding errors of the largest value may be all noise.
NOISE_IN_ROUNDINGS = 32
_PATIENCE = 1000
_SHORT_PATIENCE = 10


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
        self.idle = 0

    def note(self, bound: float, values_sum: float | None) -> bool:
        """Take a bound or an estimate, and the sum after a switch. Say if it is time to judge."""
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
