"""Raw pointers and short vector loops for kernels that work on many small matrices.

A NumPy view costs more to make than a row of ten numbers costs to add, and LLVM's own vector
loops pay off only from some tens of elements. Nothing here checks a bound: callers size their
buffers beforehand.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address

from gpi_lab.runtime.jit import intrinsic

Pointer: TypeAlias = Any

_LANES = 4
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_FUSE = ("contract",)
_DOUBLES = types.CPointer(types.float64)

# Kernels call BLAS by name, because an address cannot be kept in numba's cache.
_DGEMM = "gpi_lab_dgemm"
llvmlite.binding.add_symbol(
    _DGEMM, get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
)


@intrinsic
def at(_: Any, source: Any, offset: Any) -> Any:
    """A pointer to element `offset` of a contiguous array, or that far past another pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.gep(start, [arguments[1]])

    return types.CPointer(source.dtype)(source, types.intp), generate


@intrinsic
def clear(_: Any, target: Any, count: Any) -> Any:
    """target[:count] = 0"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, length = arguments
        cgutils.memset(builder, start, builder.mul(length, length.type(8)), 0)

    return types.void(_DOUBLES, types.intp), generate


@intrinsic
def copy(_: Any, target: Any, source: Any, count: Any) -> Any:
    """target[:count] = source[:count], where the two do not overlap."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, of, length = arguments
        cgutils.raw_memcpy(builder, to, of, length, itemsize=8)

    return types.void(_DOUBLES, _DOUBLES, types.intp), generate


def _in_lanes(builder: Any, count: Any, step: Callable[[Any, Any], None]) -> None:
    """Emit `step(type, index)` over whole vectors, and then over the elements left."""
    left = builder.and_(count, count.type(_LANES - 1))
    whole = builder.sub(count, left)
    with cgutils.for_range_slice(builder, count.type(0), whole, count.type(_LANES)) as (index, _):
        step(_VECTOR, index)
    with cgutils.for_range(builder, left) as loop:
        step(_DOUBLE, builder.add(whole, loop.index))


def _element(builder: Any, start: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(start, [index]), kind.as_pointer())


@intrinsic
def add_scaled(_: Any, target: Any, source: Any, scale: Any, count: Any) -> Any:
    """target[:count] += scale * source[:count]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, of, factor, length = arguments
        factors = _VECTOR(ir.Undefined)
        for lane in range(_LANES):
            factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))

        def step(kind: Any, index: Any) -> None:
            place = _element(builder, to, index, kind)
            term = builder.load(_element(builder, of, index, kind), align=8)
            term = builder.fmul(term, factors if kind is _VECTOR else factor, flags=_FUSE)
            total = builder.fadd(builder.load(place, align=8), term, flags=_FUSE)
            builder.store(total, place, align=8)

        _in_lanes(builder, length, step)

    return types.void(_DOUBLES, _DOUBLES, types.float64, types.intp), generate


@intrinsic
def dot(_: Any, left: Any, right: Any, count: Any) -> Any:
    """left[:count] · right[:count]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = cgutils.alloca_once_value(builder, _VECTOR([0.0] * _LANES))
        rest = cgutils.alloca_once_value(builder, _DOUBLE(0.0))

        def step(kind: Any, index: Any) -> None:
            x, y = (builder.load(_element(builder, p, index, kind), align=8) for p in arguments[:2])
            place = lanes if kind is _VECTOR else rest
            builder.store(builder.fadd(builder.load(place), builder.fmul(x, y)), place)

        _in_lanes(builder, arguments[2], step)
        sums = builder.load(lanes)
        a, b, c, d = (builder.extract_element(sums, ir.IntType(32)(i)) for i in range(_LANES))
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        return builder.fadd(total, builder.load(rest))

    return types.float64(_DOUBLES, _DOUBLES, types.intp), generate


@intrinsic
def long_dot(_: Any, left: Any, right: Any, count: Any) -> Any:
    """As `dot`, for long vectors: it sums in as many strands as the processor overlaps."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = cgutils.alloca_once_value(builder, _DOUBLE(0.0))
        with cgutils.for_range(builder, arguments[2]) as loop:
            x, y = (builder.load(builder.gep(start, [loop.index])) for start in arguments[:2])
            term = builder.fmul(x, y, flags=_FUSE)
            builder.store(builder.fadd(builder.load(total), term, flags=(*_FUSE, "reassoc")), total)
        return builder.load(total)

    return types.float64(_DOUBLES, _DOUBLES, types.intp), generate


@intrinsic
def blas_add_product(
    _: Any, target: Any, left: Any, right: Any, rows: Any, inner: Any, columns: Any
) -> Any:
    """target += left @ right by BLAS, for packed row-major matrices with no empty dimension."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        c, a, b = arguments[:3]
        # SciPy's BLAS reads integers of 32 or of 64 bits, as it was built. numba's platforms are
        # little-endian, where the address of a 64-bit size serves for both.
        m, k, n = (cgutils.alloca_once_value(builder, size) for size in arguments[3:])
        plain = cgutils.alloca_once_value(builder, ir.IntType(8)(ord("N")))
        one = cgutils.alloca_once_value(builder, _DOUBLE(1.0))
        # BLAS is column-major, so it is asked for the transposed product.
        values = [plain, plain, n, m, k, one, b, n, a, k, one, c, n]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, _DGEMM), values)

    return types.void(*[_DOUBLES] * 3, *[types.intp] * 3), generate
