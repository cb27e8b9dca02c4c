"""Pictures of models and runs. Each function draws on matplotlib Axes, and returns them."""

from gpi_lab.plots.curves import convergence
from gpi_lab.plots.files import save
from gpi_lab.plots.grids import policy_grid, value_grid
from gpi_lab.plots.policies import policy_curves
from gpi_lab.plots.polytopes import polytope
from gpi_lab.plots.prices import path, tradeoff

__all__ = [
    "convergence",
    "path",
    "policy_curves",
    "policy_grid",
    "polytope",
    "save",
    "tradeoff",
    "value_grid",
]
