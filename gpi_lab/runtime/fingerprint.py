"""A digest of everything that goes into a kernel's machine code.

numba stamps a compiled kernel with its own file alone, and so misses a change to a helper or a
constant from another file. The digest covers the code of the package that the kernel can reach and
the constants that this code names. It reads them from memory, since a file may have been edited
after it was imported.
"""

import hashlib
import re
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(kernel: Any) -> str:
    """The digest, which is the same in every process that runs the same code."""
    package = kernel.__module__.partition(".")[0]
    parts = _Walk(package).describe(kernel, ())
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()


class _Walk:
    """Describes values as text, and follows the names in the package's own functions."""

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: set[Any] = set()

    def describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """`names` are those of the code that uses the value: for a module, its attributes."""
        if isinstance(value, ModuleType):
            if self._is_new(value.__name__, (value, names)):
                yield from self._named(vars(value), names)
        elif hasattr(value, "py_func"):  # A kernel.
            yield from self.describe([value.targetoptions, value.py_func], ())
        elif hasattr(value, "_defn"):  # An intrinsic.
            yield from self.describe(value._defn, ())
        elif isinstance(value, FunctionType):
            yield value.__qualname__
            if self._is_new(value.__module__, value):
                yield from self._function(value)
        elif isinstance(value, CodeType):
            yield value.co_code.hex()
            yield from self.describe([value.co_names, value.co_consts], ())
        elif isinstance(value, dict):
            yield from self.describe(list(value.items()), names)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        elif isinstance(value, tuple | list):
            yield f"{type(value).__name__} of {len(value)}"
            for part in value:
                yield from self.describe(part, names)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        else:
            yield _ADDRESS.sub("", repr(value))

    def _function(self, function: FunctionType) -> Iterator[str]:
        names = tuple(sorted(names_in(function.__code__)))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        own = function.__code__, function.__defaults__, cells, vars(function)
        yield from self.describe(own, names)
        yield from self._named(function.__globals__, names)

    def _named(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            if name in namespace:
                yield name
                yield from self.describe(namespace[name], names)

    def _is_new(self, module: str, key: Any) -> bool:
        if module.partition(".")[0] != self._package or key in self._seen:
            return False
        self._seen.add(key)
        return True


def names_in(code: CodeType) -> set[str]:
    inner = (names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)
