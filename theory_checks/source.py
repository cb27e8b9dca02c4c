"""The source of a user's function, and the other functions that it may call."""

from __future__ import annotations

import ast
import linecache
import sysconfig
import warnings
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

Definition = ast.FunctionDef | ast.Lambda
# Each comparison's name in the module `operator`.
COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
_ANNOTATIONS = annotations.compiler_flag  # type: ignore[name-defined]
_PACKAGE = Path(__file__).parent
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(_PACKAGE),
    "<frozen",
)


def is_users(filename: str) -> bool:
    """Say whether a file holds claims, as opposed to Python, a library or the provers."""
    return not filename.startswith(_LIBRARIES) or filename.startswith(str(_PACKAGE / "claims"))


def definition(code: CodeType) -> Definition | None:
    """Return the syntax tree that compiles to this very code, if its source is at hand."""
    text = "".join(linecache.getlines(code.co_filename))
    found = _definitions(text, code.co_flags & _ANNOTATIONS).get(_place(code), [])
    nodes = {node for node, compiled in found if _same_code(compiled, code)}
    return nodes.pop() if len(nodes) == 1 else None


def _place(code: CodeType) -> tuple[str, int]:
    return code.co_name, code.co_firstlineno


@lru_cache(maxsize=64)
def _definitions(text: str, flags: int) -> dict[tuple[str, int], list[tuple[Definition, CodeType]]]:
    with warnings.catch_warnings(action="ignore"):
        try:
            tree = ast.parse(text)
            # A notebook compiles each statement alone, which can give other bytecode.
            modules = [tree, *(ast.Module([statement], []) for statement in tree.body)]
            compiled = [compile(each, "", "exec", flags, dont_inherit=True) for each in modules]
        except (SyntaxError, ValueError):
            return {}
    codes: dict[tuple[str, int], list[CodeType]] = {}
    for code in (code for module in compiled for code in nested_code(module)):
        codes.setdefault(_place(code), []).append(code)
    found: dict[tuple[str, int], list[tuple[Definition, CodeType]]] = {}
    for node in ast.walk(tree):
        if isinstance(node, Definition):
            line = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            place = getattr(node, "name", "<lambda>"), line
            found.setdefault(place, []).extend((node, code) for code in codes.get(place, ()))
    return found


def _same_code(compiled: CodeType, running: CodeType) -> bool:
    if not any(name.startswith("@py") for name in (*running.co_names, *running.co_varnames)):
        return compiled == running
    # pytest has rewritten the assertions. That keeps the place of every operation in the source.
    constants = {each for each in compiled.co_consts if not isinstance(each, CodeType)}
    names = set(compiled.co_names) <= set(running.co_names)
    numbers = {each for each in constants if type(each) is int and each >= 0}
    ends = {place[1::2] for place in running.co_positions()}
    places = {place[1::2] for place in compiled.co_positions()} <= ends
    return names and places and numbers <= set(running.co_consts)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def reachable(function: Any) -> list[Any]:
    """Return the function, and the user's functions and constants that it names, and so on."""
    found: dict[int, Any] = {}
    waiting = [function]
    while waiting:
        value = waiting.pop()
        if id(value) not in found:
            found[id(value)] = value
            waiting += _named_by(value)
    return list(found.values())


def reachable_code(function: Any) -> list[CodeType]:
    codes = (each.__code__ for each in reachable(function) if isinstance(each, FunctionType))
    return [inner for code in codes if is_users(code.co_filename) for inner in nested_code(code)]


def _named_by(value: Any) -> list[Any]:
    if isinstance(value, FunctionType) and is_users(value.__code__.co_filename):
        names = sorted({name for code in nested_code(value.__code__) for name in code.co_names})
        named = [value.__globals__[name] for name in names if name in value.__globals__]
        modules = [vars(each) for each in named if isinstance(each, ModuleType)]
        named += [module[name] for module in modules for name in names if name in module]
        cells = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
        return [*named, *cells, *(value.__defaults__ or ()), value.__kwdefaults__]
    if isinstance(value, tuple | list | dict):
        return list(value.values() if isinstance(value, dict) else value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType | staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, type):
        methods = FunctionType | staticmethod | classmethod
        return [
            each
            for base in value.__mro__
            for each in vars(base).values()
            if isinstance(each, methods)
        ]
    if isinstance(value, ModuleType):
        return []
    return [getattr(value, "__dict__", {}).get("__wrapped__"), type(value)]


def _is_filled(cell: CellType) -> bool:
    try:
        cell.cell_contents  # noqa: B018
    except ValueError:
        return False
    return True
