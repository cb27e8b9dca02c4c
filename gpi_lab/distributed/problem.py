"""The model as the driver sees it: local kernels on values that PETSc has exchanged."""

import numpy as np

from gpi_lab.bellman.bound import Certificate, certify
from gpi_lab.criteria.discounted import Discounted
from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.engine.protocol import Iterate
from gpi_lab.model.rows import Floats


class Shared(Discounted):
    """The `Problem` for a model shared among ranks. Iterates hold this rank's states."""

    def __init__(self, model: DistributedMDP) -> None:
        super().__init__(model._local)
        self.model, self.ranks, self.rows = model, model._ranks, model._local._rows
        self.total = self.ranks.total
        self.sizes = len(model.states), model.n_states
        self.exchanges = 0
        self._buffer = np.zeros(len(model.states) + len(model._ghosts))
        self._vector = self.ranks.petsc.Vec().createGhostWithArray(
            model._ghosts, self._buffer, self.sizes, comm=self.ranks.comm
        )

    def with_ghosts(self, values: Floats) -> Floats:
        """The values, then those of the other ranks' states that the rows lead to.

        The next call overwrites the result.
        """
        self._buffer[: len(values)] = values
        self._vector.ghostUpdate()
        self.exchanges += 1
        return self._buffer

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        assert iterate.policy is not None
        values = self.with_ghosts(self._settled(iterate.values))
        own = Certificate(0.0, 0.0, iterate.policy, 0.0)
        if len(iterate.values):
            own = certify(self.rows, values, iterate.policy, greedy=True, tolerance=tolerance)
        error, loss, resolution = self.ranks.greatest(
            own.error_bound, own.policy_loss, own.resolution
        )
        # The loss is the most that V is too low plus the most that it is too high, and those may
        # be on different ranks.
        return Certificate(error, loss * min(self.ranks.size, 2), own.policy, resolution)

    def close(self) -> None:
        self._vector.destroy()
