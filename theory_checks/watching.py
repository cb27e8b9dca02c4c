"""Run a claim while looking at its comparisons, what it takes for true, and what it rounds.

Python offers no hook for these. So for a while, the user's functions run a copy of their code in
which each such operation calls this module. No proof depends on that copy.
"""

from __future__ import annotations

import ast
import linecache
import operator
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from functools import lru_cache
from types import CodeType, FunctionType, GeneratorType
from typing import Any

import numpy as np

from theory_checks.models.numbers import Rounded, unrounded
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
        are_lists = name not in ("eq", "ne") and type(left) is type(right) is list
        if are_lists and any(isinstance(each, Fraction) for each in (*left, *right)):
            raise InvalidStatementError(
                f"`{text}` compares lists, which Python decides by the first entries that differ. "
                "To compare every entry, use NumPy arrays."
            )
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
        if callable(value) or isinstance(value, Iterator) or _holds_conditions(value):
            raise InvalidStatementError(
                f"It asserts a {type(value).__name__}, which Python takes for true whatever is in "
                "it. Assert all(...) of the conditions, or return them."
            )
        return value

    @staticmethod
    def misplaced(text: str) -> None:
        raise InvalidStatementError(
            f"`{text}` stands after the comma of an assert, as its message, and is never tested. "
            "Give it an assert of its own."
        )

    @staticmethod
    def tested(value: Any, written_out: bool) -> Any:
        """Look at an operand of `if`, `and`, `or` or `not`. A named list may be tested for size."""
        method = isinstance(getattr(value, "__self__", None), np.ndarray | np.generic)
        if method or isinstance(value, Iterator) or (written_out and _holds_conditions(value)):
            raise _always_true(value)
        return value

    @staticmethod
    def reduced(function: Any, items: Any) -> Any:
        """Call something by the name of `all` or `any`."""
        if function in (np.all, np.any) and isinstance(items, Iterator):
            raise _always_true(items)
        if function in (all, any):
            items = (_Hooks.tested(each, written_out=True) for each in items)
        return function(items)

    @staticmethod
    def dropped(value: Any, text: str) -> None:
        if (_is_condition(value) and not np.all(value)) or isinstance(value, GeneratorType):
            raise InvalidStatementError(
                f"It computes `{text}` but states nothing by it. Assert, return or yield it."
            )

    @staticmethod
    def swallowed() -> None:
        if isinstance(sys.exception(), AssertionError):
            raise InvalidStatementError(
                "An `except` swallows a failed assertion. Name the errors to catch."
            )

    @staticmethod
    def storage(value: Any) -> Any:
        whole = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
        return _WholeNumbers(value) if whole else value


class _WholeNumbers:
    """An array of integers, which NumPy would let drop the rest of a fraction without a word."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __getitem__(self, index: Any) -> Any:
        return self._array[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        if any(entry != int(entry) for entry in np.ravel(value)):
            raise Rounded(
                f"The claim stores {value} in an array of integers. Give it dtype=object."
            )
        self._array[index] = value


def _holds_conditions(value: Any) -> bool:
    entries = value.values() if isinstance(value, dict) else value
    return isinstance(value, list | tuple | set | dict) and any(
        _is_condition(each) or _holds_conditions(each) for each in entries
    )


def _is_condition(value: Any) -> bool:
    return isinstance(value, bool | np.bool_ | np.ndarray) and np.asarray(value).dtype == bool


def _always_true(value: Any) -> InvalidStatementError:
    return InvalidStatementError(
        f"It tests a {type(value).__name__}, which Python takes for true whatever is in it. "
        "Call a method, and put the built-in all(...) or any(...) around conditions."
    )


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
        message = node.msg
        if isinstance(message, ast.Compare) or (
            isinstance(message, ast.Call) and _reduces(message)
        ):
            node.test = _call("misplaced", node, ast.Constant(ast.unparse(message)))
        self.generic_visit(node)
        node.test = _call("asserted", node.test, node.test)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.BoolOp:
        self.generic_visit(node)
        node.values[:-1] = map(_tested, node.values[:-1])
        return node

    def visit_If(self, node: ast.If | ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        node.test = _tested(node.test)
        return node

    visit_IfExp = visit_If

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.UnaryOp:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            node.operand = _tested(node.operand)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Call(function, [items], []) if _reduces(node):
                return _call("reduced", node, function, items)
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.Expr:
        value, text = node.value, ast.Constant(ast.unparse(node))
        # A method such as `pop` may return a condition that is of no interest.
        called = isinstance(value, ast.Call) and (
            isinstance(value.func, ast.Name) or _reduces(value)
        )
        self.generic_visit(node)
        if called or isinstance(value, ast.Compare | ast.YieldFrom):
            node.value = _call("dropped", node, node.value, text)
        return node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.ExceptHandler:
        broad = not node.type or ast.unparse(node.type) in ("Exception", "BaseException")
        passes = ast.unparse(node.body[-1]) in ("pass", "continue", "return", "return True")
        self.generic_visit(node)
        if broad and passes:
            node.body.insert(-1, ast.Expr(_call("swallowed", node)))
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.Subscript:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Store):
            node.value = _call("storage", node.value, node.value)
        return node

    def visit_MatchValue(self, node: ast.MatchValue) -> ast.MatchValue:
        return node  # A pattern may not contain a call.


def _tested(node: ast.expr) -> ast.expr:
    return _call("tested", node, node, ast.Constant(isinstance(node, ast.List | ast.ListComp)))


def _reduces(call: ast.Call) -> bool:
    name = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
    return name in ("all", "any") and not any(isinstance(each, ast.Starred) for each in call.args)


def _call(hook: str, place: ast.AST, *args: ast.expr) -> ast.expr:
    function = ast.Attribute(ast.Constant(_PLACEHOLDER), hook, ast.Load())
    return ast.copy_location(ast.Call(function, list(args), []), place)
