"""Ask the CPU for an array's entry ahead of time, in a kernel that jumps between rows."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpi_lab.runtime.jit import helper, i64, inlined, intrinsic, u64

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


@helper
def jumps_far(indices: Any, first: Any, end: Any, n_states: int) -> bool:
    """Whether the states outgrow the cache, and the entries from `first` on lead all over."""
    if n_states < _UNCACHED_STATES:
        return False
    apart, stop = 0, min(i64(end), i64(first) + _SAMPLE)
    for k in range(i64(first), stop):
        earlier = i64(first)
        while earlier < k and abs(i64(indices[k]) - i64(indices[earlier])) > _FAR:
            earlier += 1
        apart += earlier == k
    return 2 * apart > _SAMPLE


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
