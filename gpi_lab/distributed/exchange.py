"""This rank's rows, with the values of other ranks' states that they lead to."""

import numpy as np

from gpi_lab.distributed.model import DistributedMDP
from gpi_lab.model.rows import Floats
from gpi_lab.model.view import view


class Exchange:
    """Lets local kernels run on values that PETSc has fetched from the other ranks."""

    def __init__(self, model: DistributedMDP) -> None:
        self.model = model
        self.ranks = model._ranks
        self.rows = view(model._local).rows
        self.sizes = len(model.states), model.n_states
        self.count = 0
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
        self.count += 1
        return self._buffer

    def close(self) -> None:
        self._vector.destroy()
