"""The default method: inexact policy iteration that picks its strategies from what it measures."""

from gpi_lab.solvers.auto.method import Auto

__all__ = ["Auto"]
