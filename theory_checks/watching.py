"""Run a claim while looking at its comparisons, its assertions and the floats that it makes.

Python offers no hook for these. So for a while, the user's functions run a copy of their code in
which each such operation calls this module. No proof depends on that copy.
"""

from __future__ import annotations

import ast
import linecache
import operator
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from theory_checks.models.numbers import unrounded
from theory_checks.source import COMPARISONS, definition, is_users, nested_code, reachable
from theory_checks.statements import InvalidStatementError, Statement

_PLACEHOLDER = "<the hooks of theory_checks>"


class Watcher:
    """Leaves each operation as it is, but refuses floats that may have been rounded."""

    def compare(self, name: str, left: Any, right: Any, text: str) -> Any:
        """Apply the function of this name in `operator`. `text` is the comparison as written."""
        return getattr(operator, name)(self.number(left), self.number(right))

    def number(self, value: Any) -> Any:
        """Look at the result of some arithmetic."""
        if isinstance(value, float | np.ndarray):
            for entry in np.ravel(value):
                if isinstance(entry, float | np.floating) and not np.isinf(entry):
                    unrounded(entry)
        return value


_WATCHER: ContextVar[Watcher] = ContextVar("watcher")


class _Hooks:
    @staticmethod
    def compare(name: str, left: Any, right: Any, text: str) -> Any:
        return _WATCHER.get().compare(name, left, right, text)

    @staticmethod
    def chain(names: tuple[str, ...], text: str, left: Any, *later: Callable[[], Any]) -> Any:
        for name, operand in zip(names[:-1], later, strict=False):
            right = operand()
            if not _Hooks.compare(name, left, right, text):
                return False
            left = right
        return _Hooks.compare(names[-1], left, later[-1](), text)

    @staticmethod
    def number(value: Any) -> Any:
        return _WATCHER.get().number(value)

    @staticmethod
    def asserted(value: Any) -> Any:
        entries = value.values() if isinstance(value, dict) else value
        conditions = isinstance(value, list | tuple | set | dict) and any(
            isinstance(each, bool | np.bool_ | np.ndarray | list | tuple) for each in entries
        )
        if conditions or callable(value) or isinstance(value, Iterator):
            raise InvalidStatementError(
                f"It asserts a {type(value).__name__}, which Python takes for true whatever is in "
                "it. Assert all(...) of the conditions, or return them."
            )
        return value


@contextmanager
def watched(statement: Statement, watcher: Watcher) -> Iterator[None]:
    """Report to the watcher from the statement and its helpers, as far as they have a source."""
    functions = (each for each in reachable(statement) if isinstance(each, FunctionType))
    originals = {each: each.__code__ for each in functions if is_users(each.__code__.co_filename)}
    token = _WATCHER.set(watcher)
    try:
        for function, code in originals.items():
            function.__code__ = _copy(code) or code
        yield
    finally:
        _WATCHER.reset(token)
        for function, code in originals.items():
            function.__code__ = code


def _copy(code: CodeType) -> CodeType | None:
    if definition(code) is None:
        return None
    copies = _copies("".join(linecache.getlines(code.co_filename)), code.co_filename)
    found = [each for each in copies if _identity(each) == _identity(code)]
    return found[0] if len(found) == 1 else None


def _identity(code: CodeType) -> tuple[Any, ...]:
    return code.co_name, code.co_firstlineno, code.co_freevars


@lru_cache(maxsize=64)
def _copies(text: str, filename: str) -> list[CodeType]:
    with warnings.catch_warnings(action="ignore"):
        tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(text)))
        return list(nested_code(_with_hooks(compile(tree, filename, "exec"))))


def _with_hooks(value: Any) -> Any:
    if isinstance(value, CodeType):
        return value.replace(co_consts=tuple(map(_with_hooks, value.co_consts)))
    return _Hooks if isinstance(value, str) and value == _PLACEHOLDER else value


class _Rewriter(ast.NodeTransformer):
    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        text = ast.Constant(ast.unparse(node))
        names: Any = tuple(COMPARISONS.get(type(op)) for op in node.ops)
        binds = any(isinstance(each, ast.NamedExpr | ast.Yield) for each in ast.walk(node))
        self.generic_visit(node)
        if None in names or binds:
            return node
        if len(names) == 1:
            return _call(
                "compare", node, ast.Constant(names[0]), node.left, *node.comparators, text
            )
        nothing = ast.arguments([], [], None, [], [], None, [])
        later = (ast.Lambda(nothing, each) for each in node.comparators)  # Python may skip these.
        return _call("chain", node, ast.Constant(names), text, node.left, *later)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _call("number", node, node)

    def visit_Assert(self, node: ast.Assert) -> ast.Assert:
        self.generic_visit(node)
        node.test = _call("asserted", node.test, node.test)
        return node

    def visit_MatchValue(self, node: ast.MatchValue) -> ast.MatchValue:
        return node  # A pattern may not contain a call.


def _call(hook: str, place: ast.expr, *args: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Constant(_PLACEHOLDER), hook, ast.Load())
    return ast.copy_location(ast.Call(function, list(args), []), place)
