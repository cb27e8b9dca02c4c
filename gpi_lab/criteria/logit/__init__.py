"""Logit choice: each action is taken with a probability that grows with its value."""

from gpi_lab.criteria.logit.criterion import Logit

__all__ = ["Logit"]
