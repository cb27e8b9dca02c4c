"""Evaluating one policy: the solvers of V = r + γPV."""
