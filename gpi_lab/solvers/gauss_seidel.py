"""Gauss-Seidel value iteration."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpi_lab.bellman.sweeps import gauss_seidel_sweep
from gpi_lab.engine.methods import DISCOUNT, ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.engine.steps import estimated_bound, first_values, lower_bound
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import as_indices
from gpi_lab.model.view import view


@dataclass(frozen=True)
class GaussSeidel:
    """Value iteration in place, in index order, starting from a lower bound.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.GaussSeidel()).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Puterman, "Markov Decision Processes: Discrete Stochastic Dynamic Programming", Wiley, 1994.
    """

    name: ClassVar[str] = "gauss-seidel"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS, DISCOUNT})

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        rows, order = view(mdp).rows, as_indices(np.arange(mdp.n_states))
        values = first_values(mdp, run, lower_bound(rows, run.policy))
        yield Iterate(values, steps=0)
        while step := gauss_seidel_sweep(rows, order, values):
            yield Iterate(values, estimate=estimated_bound(mdp.discount, mdp.discount * step))
