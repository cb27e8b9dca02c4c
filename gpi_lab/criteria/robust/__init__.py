"""Planning against probabilities that are known only to lie in a set."""

from gpi_lab.criteria.robust.criterion import Robust

__all__ = ["Robust"]
