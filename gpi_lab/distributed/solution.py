"""One rank's slice of a solution, with the bounds that hold for the whole."""

import os
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.engine.solution import RunResult
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints
from gpi_lab.model.wording import counted


class Gathered(NamedTuple):
    """The values and the positions of the chosen actions, for all states."""

    values: Floats
    policy: Ints


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DistributedSolution(RunResult):
    """A `Solution` whose `values`, `policy` and `actions` cover only this rank's `states`.

    The bounds, the status and the counts are those of the whole model.
    """

    model: DistributedMDP

    @property
    def states(self) -> range:
        """The positions of this rank's states in the whole model."""
        return self.model.states

    @property
    def _states(self) -> MDP:
        return self.model._local

    def gather(self) -> Gathered | None:
        """All states' `values` and `policy` on rank 0, and None elsewhere. Call it on all."""
        ranks = self.model._ranks
        with ranks.working():
            with ranks.together():
                n_states = self.model.n_states if ranks.rank == 0 else 0
                whole = Gathered(np.empty(n_states), np.empty(n_states, dtype=np.int64))
            counts = ranks.comm.gather(len(self.states))
            for own, target in zip((self.values, self.policy), whole, strict=True):
                ranks.comm.Gatherv(own, (target, counts) if ranks.rank == 0 else None)
        return whole if ranks.rank == 0 else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, as `gpi_lab.save_solution` does. Call it on every rank."""
        from gpi_lab.distributed.output import write_solution

        with self.model._ranks.working():
            write_solution(self, self.model, path)

    def __repr__(self) -> str:
        return (
            f"<DistributedSolution: {self.status} by {self.method}, {self.states} of "
            f"{self.model.n_states:,} states, error bound {self.error_bound:.2g}, "
            f"{counted(self.iterations, 'iteration')}, {self.seconds:.3g} s>"
        )
