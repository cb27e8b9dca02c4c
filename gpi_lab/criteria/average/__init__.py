"""The long-run average reward."""

from gpi_lab.criteria.average.criterion import Average
from gpi_lab.criteria.average.solution import AverageSolution

__all__ = ["Average", "AverageSolution"]
