"""The one way this package compiles a kernel.

A kernel may use kernels, helpers and constants from any file: its entry in the disk cache is
stamped with all of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba import extending

from gpi_lab.runtime.compiling import load_or_compile
from gpi_lab.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels, whose integer types are numba's to infer and not the type checker's.
# Indexing with an unsigned number spares the test for a negative index.
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64
# numba's own annotation counts the typing context as an argument of each call.
intrinsic: Any = extending.intrinsic

_SHARED_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# The short cuts reach into numba's insides, and every bound rests on the code that they write.
# Add a version once all the tests pass with it.
SHORT_CUTS_ARE_TESTED = numba.version_info.short in {(0, 68)}
if SHORT_CUTS_ARE_TESTED:
    from gpi_lab.runtime.compiler.pipeline import KernelCompiler

    _SHARED_OPTIONS["pipeline_class"] = KernelCompiler


def kernel(
    function: Callable[..., Any] | None = None, /, *, allocates: bool = True, **options: Any
) -> Any:
    """Compile on first call, without the GIL, and keep the result on disk where that is possible.

    Use it bare, or with numba's options: `@kernel(fastmath={"contract"})`. A kernel that never
    `allocates` an array compiles faster, and counts no references.
    """
    if function is None:
        return lambda function: kernel(function, allocates=allocates, **options)
    # Options left unsaid would be those of whichever kernel first calls this one.
    options = {"fastmath": False, "forceinline": False, "_nrt": allocates} | options
    njit: Any = numba.njit
    compiled = njit(nogil=True, **_SHARED_OPTIONS, **options)(function)
    compiled.kernel_options = _SHARED_OPTIONS | options
    compiled._cache = KernelCache(compiled)
    compiled.compile = partial(load_or_compile, compiled)
    return compiled


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, under their `fastmath`. It may not allocate."""
    return _callable_in_kernels(function, forceinline=False)


def inlined(function: Function) -> Function:
    """Mark a helper that is copied into its callers whatever its size, for their inner loops.

    It is compiled once. numba's `inline="always"` would compile it again at each call.
    """
    return _callable_in_kernels(function, forceinline=True)


def _callable_in_kernels(function: Function, **options: Any) -> Function:
    options = _SHARED_OPTIONS | options | {"_nrt": False}
    vars(function)["options"] = options  # For the fingerprint.
    return extending.register_jitable(**options)(function)
