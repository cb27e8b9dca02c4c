"""The types of a kernel's arguments, as JSON and back."""

import ast
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.np.numpy_support import as_dtype


def written(kind: Any) -> Any:
    """A list for a tuple, a dictionary for a named one, and else text such as `1C r float64`."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        name = f"{kind.instance_class.__module__}:{kind.instance_class.__qualname__}"
        return {name: [written(part) for part in kind]}
    if isinstance(kind, tuple | types.Tuple | types.UniTuple):
        return [written(part) for part in kind]
    if isinstance(kind, types.Array):
        return f"{kind.ndim}{kind.layout} {'w' if kind.mutable else 'r'} {as_dtype(kind.dtype)}"
    return "None" if kind is types.none else str(as_dtype(kind))


def read(text: Any) -> Any:
    """The type that was written."""
    if isinstance(text, dict):
        ((name, parts),) = text.items()
        return types.BaseTuple.from_types([read(part) for part in parts], resolve_name(name))
    if isinstance(text, list):
        return types.BaseTuple.from_types([read(part) for part in text])
    if text[0].isdigit():
        (ndim, layout), access, entry = text.split(" ", 2)
        return types.Array(read(entry), int(ndim), layout, readonly=access == "r")
    if text == "None":
        return types.none
    return from_dtype(np.dtype(ast.literal_eval(text) if text[0] in "[{" else text))
