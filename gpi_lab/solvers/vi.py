"""Value iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import estimated_bound, first_values, operator_of
from gpi_lab.model.mdp import MDP


@dataclass(frozen=True)
class VI:
    """Value iteration: replace V by TV, starting from zero."""

    name: ClassVar[str] = "vi"
    needs: ClassVar[frozenset[str]] = frozenset()

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        operator, policy = operator_of(mdp, run), run.policy
        values, spare = first_values(mdp, run), np.empty(mdp.n_states)
        yield Iterate(values, policy, steps=0, greedy=True)
        while step := operator.backup(values, policy, spare).residual:
            values, spare = spare, values
            yield Iterate(
                values,
                policy,
                estimate=estimated_bound(mdp.discount, mdp.discount * step),
                greedy=True,
            )
