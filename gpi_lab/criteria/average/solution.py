"""The gain of each state, with the bias beside it."""

from dataclasses import dataclass
from functools import cached_property

from gpi_lab.chains.chain import long_run_of
from gpi_lab.engine.solution import Solution
from gpi_lab.model.rows import Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageSolution(Solution):
    """A `Solution` whose `values` are each state's gain: its long-run average reward."""

    @cached_property
    def bias(self) -> Floats:
        """For each state, the total by which the policy's rewards from there exceed its gain.

        It solves g + h = r + Ph, and has a mean of 0 in each recurrent class. It is computed when
        first read, and is not certified.
        """
        long_run, rewards = long_run_of(self.mdp, self.policy)
        return long_run.bias(rewards, long_run.gain(rewards))
