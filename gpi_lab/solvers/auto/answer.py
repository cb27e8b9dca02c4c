"""What `auto` reports after each step: its values and policy in the model's own order of states."""

from typing import Any

import numpy as np

from gpi_lab.model.rows import Floats, Indices, Ints
from gpi_lab.runtime.jit import kernel, u64
from gpi_lab.runtime.threads import over_ranges


@kernel(allocates=False)
def _report(
    start: int, stop: int, rank: Any, values: Any, shift: float, policy: Any, answer: Any
) -> tuple[int, float]:
    new_values, new_policy = answer
    switches, size = 0, 0.0
    for state in range(u64(start), u64(stop)):
        place = u64(rank[state]) if len(rank) else state
        switches += new_policy[state] != policy[place]
        new_values[state], new_policy[state] = values[place] + shift, policy[place]
        size = max(size, abs(new_values[state]))
    return switches, size


class Answer:
    """Two arrays that each step overwrites, with that step's switches and the values' size."""

    def __init__(self, policy: Ints) -> None:
        self.values, self.policy = np.empty(len(policy)), policy.copy()
        self.switches, self.size = 0, 0.0

    def update(self, values: Floats, shift: float, policy: Ints, rank: Indices) -> None:
        """Take state s from place `rank[s]`, or from place s if `rank` is empty."""
        n, arrays = len(values), (self.values, self.policy)
        parts = over_ranges(_report, n, 3 * n, rank, values, shift, policy, arrays)
        switches, sizes = zip(*parts, strict=True)
        self.switches, self.size = sum(switches), max(sizes)
