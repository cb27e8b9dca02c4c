"""Value iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.backup import backup
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import bound_after_step, first_values
from gpi_lab.model.mdp import MDP


@dataclass(frozen=True)
class VI:
    """Value iteration: replace V by TV, starting from zero."""

    name: ClassVar[str] = "vi"

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows, policy = mdp._rows, run.policy
        values, spare = first_values(rows, run), np.empty(mdp.n_states)
        yield Iterate(values, policy, steps=0, greedy=True)
        while step := backup(rows, values, policy, spare).residual:
            values, spare = spare, values
            yield Iterate(values, policy, estimate=bound_after_step(rows, step), greedy=True)
