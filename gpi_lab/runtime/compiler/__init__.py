"""numba's compiler, less the work that does not make a kernel faster.

Each file takes a short cut through one stage. They reach into numba's insides, so `jit.py` takes
them only with versions that were tested, and `pipeline.py` drops them wherever they fail.
"""
