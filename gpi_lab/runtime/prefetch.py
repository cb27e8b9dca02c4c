"""Ask the CPU for an array's entry ahead of time, in a kernel that jumps between rows."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpi_lab.runtime.jit import inlined, intrinsic, u64

# How many rows ahead to ask, so that they arrive from main memory in time.
AHEAD = 12
# A row's targets can be asked for only once the row itself has arrived.
NEAR = 5
# In arrays that are read in order, asking this many entries ahead still beats the CPU's own guess.
STREAM = 256
# Values this many states apart lie on different pages of memory.
_FAR, _SAMPLE = 512, 32
_UNCACHED_STATES = 500_000


def _typing(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # Read, keep, data.

    return types.void(array, index), generate


# prefetch(array, index) never faults, even out of range.
prefetch: Any = intrinsic(_typing)


def jumps_far(indices: Any, n_values: int) -> bool:
    """Whether so many doubles outgrow the cache, and consecutive `indices` lead all over them."""
    if n_values < _UNCACHED_STATES or len(indices) < _SAMPLE:
        return False
    firsts = (len(indices) - _SAMPLE) * np.array([[1], [3], [5], [7]]) // 8
    samples = np.sort(indices[firsts + np.arange(_SAMPLE)].astype(np.int64))
    return bool(np.mean(np.diff(samples) > _FAR) > 0.5)


@inlined
def fetch_targets(first: Any, end: Any, indices: Any, values: Any) -> None:
    """Ask for the values that a row will read."""
    for k in range(u64(first), u64(end)):
        prefetch(values, indices[k])


@inlined
def fetch_row(row: Any, indptr: Any, indices: Any, probs: Any, rewards: Any) -> None:
    """Ask for a short row, or the start of a long one."""
    prefetch(rewards, row)
    prefetch(indices, indptr[row])
    prefetch(probs, indptr[row])
    prefetch(probs, indptr[row + u64(1)] - u64(1))
