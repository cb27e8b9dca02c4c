"""numba's compiler, less the work that does not make a kernel faster.

Each file takes a short cut through one stage. They reach into numba's insides, so `jit.py` uses
plain numba if they cannot be imported, and `pipeline.py` does for any function on which they fail.
"""
