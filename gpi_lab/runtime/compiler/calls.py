"""The types of calls. numba works out `a + b` and `a[i]` anew at each place, in each round."""

from functools import cache
from typing import Any

import numba
from numba.core import types, typing

_SCALARS = types.Number, types.Boolean
_PLAIN = (*_SCALARS, types.Array, types.RangeType, types.RangeIteratorType)

_signatures: dict[tuple[Any, ...], Any] = {}


def are_scalars(*kinds: Any) -> bool:
    return all(isinstance(kind, _SCALARS) for kind in kinds)


def is_extremum(function: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether this is `min` or `max` of two numbers, for which numba would compile a function."""
    known = isinstance(function, types.Function) and function.typing_key in (min, max)
    return known and len(arguments) == 2 and are_scalars(*arguments)


def as_callee(function: Any) -> Any:
    """What a kernel calls in place of another kernel: the same function, compiled as a helper."""
    kernel = function.dispatcher if isinstance(function, types.Dispatcher) else None
    return types.Dispatcher(_twin(kernel)) if hasattr(kernel, "kernel_options") else function


@cache
def _twin(kernel: Any) -> Any:
    options = kernel.kernel_options | {"no_cpython_wrapper": True}
    return numba.njit(**options)(kernel.py_func)


class RememberingContext:
    """A typing context that remembers the signatures of built-in operations."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, types.Dispatcher):  # Or each constant would compile it again.
            function, arguments = as_callee(function), tuple(map(types.unliteral, arguments))
        if keywords or not all(isinstance(kind, _PLAIN) for kind in arguments):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if known := _signatures.get(key):
            return known
        if is_extremum(function, arguments):
            plain = [types.unliteral(kind) for kind in arguments]
            return typing.signature(self._context.unify_types(*plain), *plain)
        signature = self._context.resolve_function_type(function, arguments, keywords)
        if signature is not None and self._is_built_in(function, signature):
            _signatures[key] = signature
        return signature

    def _is_built_in(self, function: Any, signature: Any) -> bool:
        """Anything else is compiled under its caller's options, and so is looked up each time."""
        if not isinstance(function, types.Type | str):
            function = self._context.resolve_value_type(function)
        if isinstance(function, types.Function):
            return function.get_impl_key(signature) is function.typing_key
        return isinstance(function, types.NumberClass | str)
