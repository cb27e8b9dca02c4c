"""Evaluate Python expressions on values of any size. What has no case here is refused."""

from __future__ import annotations

import ast
import builtins
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import FunctionType, ModuleType
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.source import COMPARISONS, Definition, definition, is_users
from theory_checks.tracing import arithmetic as ar
from theory_checks.tracing import values as v
from theory_checks.tracing.conditions import Lazy, Recorder
from theory_checks.tracing.library import Known, Library
from theory_checks.tracing.values import Family, Truth, Unreadable

OPERATORS = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"},
    **{ast.MatMult: "matmul", ast.BitAnd: "and_", ast.BitOr: "or_"},
}
# What a local name holds before it is set, and what it may hold from another turn of a loop.
UNSET = object()


@dataclass
class Frame:
    """The local names of one call, within the frame or the real function that defined it."""

    outer: Frame | FunctionType
    names: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Closure:
    node: Definition
    outer: Frame | FunctionType
    defaults: Sequence[Any]
    keyword_defaults: dict[str, Any]


def closure_of(function: FunctionType) -> Closure:
    node = definition(function.__code__)
    if node is None:
        raise Unreadable(f"the source of {function.__name__} is missing, or has changed")
    defaults = [_outside(each) for each in function.__defaults__ or ()]
    keywords = {name: _outside(each) for name, each in (function.__kwdefaults__ or {}).items()}
    return Closure(node, function, defaults, keywords)


@dataclass(frozen=True, eq=False)
class Foreign:
    """An object from outside the claim. It may be passed on, but only known uses are followed."""

    value: Any


def _outside(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_outside, value))
    plain = value is object or (v.is_constant(value) and type(value) is not list)
    return value if plain else Foreign(value)


class Expressions:
    def __init__(self, enter: Callable[[Closure, Sequence[Any], dict[str, Any]], Any]) -> None:
        self.recorder = Recorder()
        self.library = Library(self.recorder, self.call)
        self._enter = enter

    def call(self, function: Any, /, *args: Any, **keywords: Any) -> Any:
        if isinstance(function, Known):
            return function.function(*args, **keywords)
        if isinstance(function, Foreign):
            for real, stand_in in self.library.functions.items():
                if real is function.value:
                    return stand_in(*args, **keywords)
            if type(function.value) is not FunctionType or _is_library(function.value):
                raise Unreadable(f"it calls {getattr(function.value, '__name__', 'an object')}")
            function = closure_of(function.value)
        if not isinstance(function, Closure):
            raise Unreadable(f"it calls {v.described(function)}")
        return self._enter(function, args, keywords)

    def evaluate(self, node: ast.expr, frame: Frame) -> Any:
        def value(part: ast.expr) -> Any:
            return self.evaluate(part, frame)

        match node:
            case ast.Constant(constant) if v.is_constant(constant):
                return constant
            case ast.Name(name):
                return _look_up(name, frame)
            case ast.Tuple(parts):
                return tuple(self._unpacked(parts, frame))
            case ast.List(parts):
                return self._unpacked(parts, frame)
            case ast.Attribute(owner, name):
                return self._attribute(value(owner), name)
            case ast.Subscript(owner, index):
                return self.library.item(value(owner), value(index))
            case ast.Slice(low, high, step):
                return slice(*(end and value(end) for end in (low, high, step)))
            case ast.Call(function, args, keywords) if all(each.arg for each in keywords):
                called, given = value(function), self._unpacked(args, frame)
                return self.call(called, *given, **{str(k.arg): value(k.value) for k in keywords})
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return ar.binary(self.recorder, OPERATORS[type(op)], value(left), value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return ar.negative(value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return Truth(t.negation(v.as_formula(value(operand))))
            case ast.UnaryOp(ast.Invert(), operand) if ar.rank(array := value(operand)):
                return ar.entrywise(lambda x: Truth(t.negation(ar.everywhere(x))), array)
            case ast.BoolOp(op, [first, *rest]):
                later = rest[0] if len(rest) == 1 else ast.BoolOp(op, rest)
                return self._connected(isinstance(op, ast.And), value(first), lambda: value(later))
            case ast.Compare(left, ops, rights):
                return self._chain(value(left), ops, rights, frame)
            case ast.IfExp(test, then, otherwise):
                return self.branch(value(test), lambda: value(then), lambda: value(otherwise))
            case ast.Lambda():
                return self.define(node, frame)
            case ast.ListComp(element, loops):
                return self._comprehension(element, loops, value(loops[0].iter), Frame(frame))
            case ast.GeneratorExp(element, loops):
                first, inner = value(loops[0].iter), Frame(frame)
                return Lazy(
                    self.recorder, lambda: self._comprehension(element, loops, first, inner)
                )
        raise Unreadable(f"it contains `{ast.unparse(node)}`")

    def branch(self, test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        condition = v.as_formula(test)
        if condition in (t.TRUE, t.FALSE):
            return then() if condition is t.TRUE else otherwise()
        first = self.recorder.under(condition, then)
        return v.merged(condition, first, self.recorder.under(t.negation(condition), otherwise))

    def define(self, node: Definition, frame: Frame) -> Closure:
        defaults = [self.evaluate(each, frame) for each in node.args.defaults]
        given = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        keywords = {name.arg: self.evaluate(each, frame) for name, each in given if each}
        return Closure(node, frame, defaults, keywords)

    def assign(self, target: ast.expr, value: Any, frame: Frame) -> None:
        if isinstance(target, ast.Name):
            frame.names[target.id] = value
            return
        if not isinstance(target, ast.Tuple | ast.List):
            raise Unreadable(f"it assigns to `{ast.unparse(target)}`")
        for part, each in zip(target.elts, self._fixed(value), strict=True):
            self.assign(part, each, frame)

    def _fixed(self, value: Any) -> list[Any]:
        items = self.library.sequence(value)
        if not isinstance(items, list):
            raise Unreadable("it unpacks a sequence whose length depends on the model")
        return items

    def _unpacked(self, nodes: Sequence[ast.expr], frame: Frame) -> list[Any]:
        items = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items += self._fixed(self.evaluate(node.value, frame))
            else:
                items.append(self.evaluate(node, frame))
        return items

    def _attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Foreign) and type(owner.value) is ModuleType:
            return _outside(getattr(owner.value, name))
        return self.library.attribute(owner, name)

    def _connected(self, conjunction: bool, first: Any, second: Callable[[], Any]) -> Any:
        """Python's `and` and `or`, which give one of their operands."""
        if isinstance(first, Closure):
            return second() if conjunction else first
        if not isinstance(first, Truth):
            if conjunction:
                return self.branch(first, second, lambda: first)
            return self.branch(first, lambda: first, second)
        reached = first.term if conjunction else t.negation(first.term)
        if reached is t.FALSE:
            return first
        last = self.recorder.under(reached, second)
        if not isinstance(last, Truth | bool):
            raise Unreadable(f"it joins a condition with {v.described(last)}")
        return Truth((t.both if conjunction else t.either)(first.term, v.as_formula(last)))

    def _chain(self, left: Any, ops: list[ast.cmpop], rights: list[ast.expr], frame: Frame) -> Any:
        right = self.evaluate(rights[0], frame)
        if isinstance(ops[0], ast.Is | ast.IsNot) and right is None:
            result = (left is None) == isinstance(ops[0], ast.Is)
        elif type(ops[0]) in COMPARISONS:
            result = ar.compare(COMPARISONS[type(ops[0])], left, right)
        else:
            raise Unreadable("it compares with `is` or `in`")
        if len(ops) == 1:
            return result
        return self._connected(True, result, lambda: self._chain(right, ops[1:], rights[1:], frame))

    def _comprehension(
        self, element: ast.expr, loops: list[ast.comprehension], items: Any, frame: Frame
    ) -> Any:
        loop, *inner = loops
        items = self.library.sequence(items)
        frame.names |= dict.fromkeys((n for each in loops for n in assigned(each.target)), UNSET)

        def result() -> Any:
            if not inner:
                return self.evaluate(element, frame)
            return self._comprehension(element, inner, self.evaluate(inner[0].iter, frame), frame)

        def turn(item: Any) -> tuple[t.Term, Any]:
            self.assign(loop.target, item, frame)
            kept = t.TRUE
            for test in loop.ifs:
                found = self.recorder.under(kept, lambda test=test: self.evaluate(test, frame))  # type: ignore[misc]
                kept = t.both(kept, v.as_formula(found))
            entry = self.recorder.under(kept, result)
            v.substituted(entry, {})  # A function or an iterator would see a later turn's names.
            return kept, entry

        if isinstance(items, list):
            turns = [each for each in map(turn, items) if each[0] is not t.FALSE]
            if any(kept is not t.TRUE for kept, _ in turns):
                raise Unreadable("it filters a list by a condition that depends on the model")
            return [x for _, entry in turns for x in (self._fixed(entry) if inner else [entry])]
        family = self.recorder.for_each(items, turn)
        kept, entry = family.element
        family = replace(family, element=entry, condition=t.both(family.condition, kept))
        if not inner:
            return family
        if not isinstance(entry, Family):
            raise Unreadable("it nests a fixed list in a comprehension over the model")
        variables, owners = family.variables + entry.variables, family.owners + entry.owners
        return Family(
            variables, owners, entry.element, "list", t.both(family.condition, entry.condition)
        )


def _is_library(function: FunctionType) -> bool:
    return not is_users(function.__code__.co_filename)


def _look_up(name: str, frame: Frame | FunctionType) -> Any:
    while isinstance(frame, Frame):
        if frame.names.get(name) is UNSET:
            raise Unreadable(f"it carries {name} from one turn of a loop to the next, or out of it")
        if name in frame.names:
            return frame.names[name]
        frame = frame.outer
    cells = dict(zip(frame.__code__.co_freevars, frame.__closure__ or (), strict=True))
    if name in cells:
        return _outside(cells[name].cell_contents)
    return _outside((frame.__globals__ if name in frame.__globals__ else vars(builtins))[name])


def own_nodes(*nodes: ast.AST) -> list[ast.AST]:
    """Return the nodes and all within them, short of the insides of other scopes."""
    scopes = ast.FunctionDef | ast.Lambda | ast.ListComp | ast.GeneratorExp
    found = list(nodes)
    for node in found:
        found += [] if isinstance(node, scopes) else ast.iter_child_nodes(node)
    return found


def assigned(*nodes: ast.AST) -> list[str]:
    names = set()
    for node in own_nodes(*nodes):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif isinstance(node, ast.FunctionDef):
            names.add(node.name)
    return sorted(names)
