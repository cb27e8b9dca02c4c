"""Compile a user's plain function, once for as long as nothing that it reads has changed.

numba freezes what a function reads from outside itself, and refuses calls of other plain functions.
So a function is first copied, with its helpers and the values that they read. The copy stays as it
is whatever the user does next, and its key tells whether compiled code can be used again.
"""

import hashlib
import re
from collections.abc import Hashable
from numbers import Number
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from gpi_lab.runtime.fingerprint import names_in

# numba has its own versions of these packages' functions, where it supports them at all.
_LIBRARIES = {"numpy", "numba", "scipy", "math", "random", "pandas"}
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")

_compiled: dict[Hashable, Any] = {}


class Frozen(NamedTuple):
    """Something that a user's code reads: as Python runs it, and as numba does."""

    plain: Any
    compiled: Any
    key: Any


def freeze(value: Any, names: frozenset[str] = frozenset(), open_: tuple[Any, ...] = ()) -> Frozen:
    """`names` are those in the code that reads the value, and `open_` the functions above it."""
    if isinstance(value, FunctionType) and value not in open_ and not _is_library(value.__module__):
        return _frozen_function(value, (*open_, value))
    if isinstance(value, ModuleType) and value not in open_ and not _is_library(value.__name__):
        return _frozen_module(value, names, (*open_, value))
    if isinstance(value, list) and (array := as_numbers(value)) is not None:
        return freeze(array)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        copy = np.array(value, order="C")
        copy.flags.writeable = False
        return Frozen(copy, copy, (copy.dtype, copy.shape, hashlib.sha256(copy.data).digest()))
    if isinstance(value, tuple):
        parts = [freeze(part, names, open_) for part in value]
        plain, compiled = (tuple.__new__(type(value), [p[at] for p in parts]) for at in (0, 1))
        return Frozen(plain, compiled, (type(value), *(part.key for part in parts)))
    if isinstance(value, Number):  # 1 equals 1.0, and 0.0 equals -0.0.
        return Frozen(value, value, (type(value), repr(value)))
    return Frozen(value, value, value if isinstance(value, Hashable) else object())


def as_numbers(given: Any) -> Any:
    """The value as an array, if it is numbers in a regular shape."""
    try:
        array = np.asarray(given)
    except (ValueError, TypeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def why_not_compiled(error: BaseException) -> str:
    """The line or two of numba's long message that tell a user what to change."""
    lines = [line.strip() for line in _COLOURS.sub("", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in nopython")]
    calls = [line.removeprefix(">>> ") for line in lines if line.startswith(">>> ")]
    cause = lines[0] if lines else type(error).__name__
    if cause.startswith("No implementation of function") and calls:
        cause = f"numba has no {calls[0]}"
    for at, line in enumerate(lines):
        if match := re.fullmatch(r'File "(.*)", line (\d+):', line):
            marks = [k for k in range(at + 1, len(lines)) if lines[k] == "^"]
            source = f": {lines[marks[0] - 1]}" if marks else ""
            return f"{cause.rstrip('.:')} ({match[1]}, line {match[2]}{source})"
    return cause.rstrip(".:")


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _frozen_module(module: ModuleType, names: frozenset[str], open_: tuple[Any, ...]) -> Frozen:
    members = vars(module)
    read = {name: freeze(members[name], names, open_) for name in sorted(names & members.keys())}
    plain, compiled = ModuleType(module.__name__), ModuleType(module.__name__)
    for name, part in read.items():
        vars(plain)[name], vars(compiled)[name] = part.plain, part.compiled
    return Frozen(plain, compiled, (module, *((name, part.key) for name, part in read.items())))


def _frozen_function(function: FunctionType, open_: tuple[Any, ...]) -> Frozen:
    code, outer = function.__code__, function.__globals__
    names = frozenset(names_in(code))
    read = {name: freeze(outer[name], names, open_) for name in sorted(names & outer.keys())}
    cells = [freeze(cell.cell_contents, names, open_) for cell in function.__closure__ or ()]
    defaults = freeze(function.__defaults__ or (), names, open_)
    keywords = {name: freeze(value) for name, value in (function.__kwdefaults__ or {}).items()}

    def copy(form: int) -> FunctionType:
        scope = {name: part[form] for name, part in read.items()}
        scope["__name__"] = function.__module__ or "__main__"
        closure = tuple(CellType(part[form]) for part in cells)
        twin = FunctionType(code, scope, function.__name__, defaults[form] or None, closure)
        twin.__kwdefaults__ = {name: part[form] for name, part in keywords.items()} or None
        return twin

    parts = *read.values(), *cells, defaults, *keywords.values()
    key = code, tuple(read), *(part.key for part in parts)
    if key not in _compiled:
        options: Any = {"error_model": "numpy", "boundscheck": True, "no_cfunc_wrapper": True}
        _compiled[key] = numba.njit(copy(1), nogil=True, forceinline=True, **options)
    return Frozen(copy(0), _compiled[key], key)
