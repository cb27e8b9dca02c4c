"""How an answer depends on its inputs: paths, ranges, trade-offs, indices and budgets."""

from gpi_lab.sensitivity.budgets import constrained
from gpi_lab.sensitivity.indices import NotIndexableError, gittins_indices, whittle_indices
from gpi_lab.sensitivity.paths import path
from gpi_lab.sensitivity.ranges import discount_range, reward_range
from gpi_lab.sensitivity.tradeoffs import tradeoff

__all__ = [
    "NotIndexableError",
    "constrained",
    "discount_range",
    "gittins_indices",
    "path",
    "reward_range",
    "tradeoff",
    "whittle_indices",
]
