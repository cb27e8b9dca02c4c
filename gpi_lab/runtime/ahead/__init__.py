"""Compile ahead of need, in other processes, since numba compiles one function at a time."""
