"""Run a claim's statements on a model of any size, and collect what it assumes and asserts."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term, make
from theory_checks.statements import Quantifier, Statement, asserts, quantifiers
from theory_checks.tracing import arithmetic as ar
from theory_checks.tracing import values as v
from theory_checks.tracing.conditions import Condition, Lazy, joined
from theory_checks.tracing.expressions import (
    OPERATORS,
    UNSET,
    Closure,
    Expressions,
    Frame,
    assigned,
    closure_of,
    own_nodes,
)
from theory_checks.tracing.values import Family, Unreadable

MAX_STATEMENTS = 5_000
SORTS = {
    Quantifier.MODEL: "model",
    Quantifier.POLICY: "policy",
    Quantifier.MIXED_POLICY: "mixed",
    Quantifier.STATE: "state",
    Quantifier.ACTION: "action",
    Quantifier.VECTOR: "vector",
    Quantifier.PAIR_VECTOR: "pairs",
    Quantifier.DISTRIBUTION: "start",
    Quantifier.NUMBER: "number",
    Quantifier.COUNT: "count",
    Quantifier.ORDER: "stream",
    Quantifier.STREAM: "stream",
}
# Even where no path reaches them, these change what a function's names or its call mean.
REFUSED = (
    *(ast.Try, ast.TryStar, ast.With, ast.While, ast.Global, ast.Nonlocal, ast.Delete),
    *(ast.Import, ast.ImportFrom, ast.ClassDef, ast.Match, ast.NamedExpr, ast.AsyncFunctionDef),
)


def read(statement: Statement) -> list[Condition]:
    """Return conditions that imply the statement for every model, or raise `Unreadable`."""
    v.NAMES.set(itertools.count())
    interpreter = Interpreter()
    try:
        interpreter.run_claim(statement)
    except Unreadable as reason:
        raise Unreadable(f"{reason}{interpreter.recorder.place}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise Unreadable(
            f"it uses a function or a value in an unknown way{interpreter.recorder.place}"
        ) from None
    return _for_all_counts(interpreter.recorder.scope.conditions)


def _for_all_counts(conditions: list[Condition]) -> list[Condition]:
    """Quantify each goal over its numbers of steps, so that induction applies."""
    closed: list[Condition] = []
    for index, each in enumerate(conditions):
        counts = [x for x in t.ordered(each.formula.free) if x.sort == "count"]
        if counts and each.assumed:
            return closed + _for_all_counts(
                [replace(conditions[-1], formula=joined(conditions[index:]), assumed=False)]
            )
        closed.append(replace(each, formula=t.for_all(counts, each.formula)))
    return closed


def _argument(name: str, kind: Quantifier) -> Any:
    term = t.variable(name, SORTS[kind])
    if kind is Quantifier.ACTION:
        return v.action(t.variable("state", "state"), term)
    if term.sort == "stream":
        return v.Steps(t.variable(f"{name}_length", "count"), term)
    return v.from_term(term)


@dataclass(frozen=True)
class Turn:
    """Among the statements left to run: a turn of a loop of fixed length, or that loop's end."""

    target: ast.expr | None = None
    item: Any = None


@dataclass(frozen=True)
class Exits:
    """What to do at `return`, and on running out of statements."""

    returned: Callable[[Any], Any]
    ended: Callable[[], Any]


class Interpreter:
    def __init__(self) -> None:
        self._expressions = Expressions(self._enter)
        self.recorder = self._expressions.recorder
        self._left = MAX_STATEMENTS

    def run_claim(self, statement: Statement) -> None:
        def finish(result: Any) -> None:
            if result is not None or not asserts(statement.__code__):
                self._state(result)

        arguments = {name: _argument(name, kind) for name, kind in quantifiers(statement).items()}
        mdp = v.Model(t.variable("mdp", "model"))
        if generator := self._enter(closure_of(statement), [mdp], arguments, finish):  # type: ignore[arg-type]
            self._state(generator)

    def _state(self, conditions: Any) -> None:
        if not isinstance(conditions, Lazy):
            self.recorder.require(ar.everywhere(conditions))
        elif conditions.yields:
            conditions.read()
        else:
            self._state(conditions.read())

    def _enter(
        self,
        closure: Closure,
        args: Sequence[Any],
        keywords: dict[str, Any],
        returned: Callable[[Any], Any] = lambda result: result,
    ) -> Any:
        node = closure.node
        body = (
            [ast.copy_location(ast.Return(node.body), node)]
            if isinstance(node, ast.Lambda)
            else node.body
        )
        for each in ast.walk(node):
            if isinstance(each, REFUSED):
                self.recorder.place = f" (line {each.lineno})"
                raise Unreadable(f"it contains `{ast.unparse(each).splitlines()[0]}`")
        names = dict.fromkeys(assigned(*body), UNSET) | _bound(closure, args, keywords)
        frame, place = Frame(closure.outer, names), self.recorder.place
        if any(isinstance(each, ast.Yield | ast.YieldFrom) for each in own_nodes(*body)):
            exits = Exits(lambda last: None if last is None else self._state(last), lambda: None)
            return Lazy(self.recorder, lambda: self._run(body, frame, exits), yields=True)
        result = self._run(body, frame, Exits(returned, lambda: returned(None)))
        self.recorder.place = place
        return result

    def _run(self, statements: Sequence[Any], frame: Frame, exits: Exits) -> Any:
        """Run the statements. Each arm of an `if` runs all that follow it too."""
        rest, copied = list(statements), None

        def value(node: ast.expr) -> Any:
            return self._expressions.evaluate(node, frame)

        while rest:
            statement = rest.pop(0)
            self._count(statement)
            just_copied, copied = copied, None
            match statement:
                case Turn(target, item):
                    if target:
                        self._expressions.assign(target, item, frame)
                case ast.Pass() | ast.Expr(ast.Constant()):
                    pass
                case ast.Expr(ast.Yield(ast.expr() as condition)):
                    self.recorder.require(ar.everywhere(value(condition)))
                case ast.Expr(ast.YieldFrom(conditions)):
                    found = value(conditions)
                    self._state(found if isinstance(found, Lazy) else self._sequence(found))
                case ast.Expr(expression):
                    if isinstance(value(expression), v.Truth | Family | Lazy):
                        raise Unreadable("it computes a value and does nothing with it")
                case ast.Assert(test):
                    if type(condition := value(test)) in (tuple, list):
                        raise Unreadable("it asserts a sequence")
                    self.recorder.require(v.as_formula(condition))
                case ast.Assign([ast.Subscript(ast.Name(name), index)], new) if name == just_copied:
                    # Nothing else can refer to a copy that was made by the statement before.
                    entry, state = v.as_number(value(new)), value(index)
                    frame.names[name], copied = _with_entry(frame.names[name], state, entry), name
                case ast.Assign(targets, expression):
                    found = value(expression)
                    for target in targets:
                        self._expressions.assign(target, found, frame)
                    copied = self._copied(statement, frame)
                case ast.AugAssign(ast.Name(name), op, right) if type(op) in OPERATORS:
                    left = value(ast.Name(name))
                    v.as_number(left)  # An array would change under all of its names.
                    frame.names[name] = ar.binary(
                        self.recorder, OPERATORS[type(op)], left, value(right)
                    )
                case ast.FunctionDef(name, decorator_list=[]):
                    frame.names[name] = self._expressions.define(statement, frame)
                case ast.Return(result):
                    return exits.returned(result and value(result))
                case ast.If(test, then, otherwise):
                    return self._branch(value(test), then + rest, otherwise + rest, frame, exits)
                case ast.Continue():
                    turns = (i for i, each in enumerate(rest) if isinstance(each, Turn))
                    rest = rest[next(turns, len(rest)) :]
                case ast.For(target, items, body, orelse=[]):
                    rest = self._loop(target, value(items), body, frame) + rest
                case _:
                    raise Unreadable(f"it contains `{ast.unparse(statement).splitlines()[0]}`")
        return exits.ended()

    def _count(self, statement: Any) -> None:
        if not isinstance(statement, Turn):
            self.recorder.place = f" (line {statement.lineno})"
        self._left -= 1
        if self._left < 0:
            raise Unreadable("it has too many paths")

    def _sequence(self, value: Any) -> Any:
        return self._expressions.library.sequence(value)

    def _copied(self, statement: ast.Assign, frame: Frame) -> str | None:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Attribute(ast.Name(original), "copy"))):
                return name if isinstance(frame.names.get(original), Family) else None
        return None

    def _branch(
        self, test: Any, then: list[Any], otherwise: list[Any], frame: Frame, exits: Exits
    ) -> Any:
        before = dict(frame.names)

        def arm(statements: list[Any]) -> Any:
            frame.names = dict(before)
            return self._run(statements, frame, exits)

        return self._expressions.branch(test, lambda: arm(then), lambda: arm(otherwise))

    def _loop(self, target: ast.expr, items: Any, body: list[ast.stmt], frame: Frame) -> list[Any]:
        """Run a loop whose length depends on the model, or return the turns of a fixed one."""
        if isinstance(items, Lazy) and isinstance(items := items.read(), Family | list):
            self._refuse_changes_under_an_iterator(target, body, frame)
        if isinstance(items, v.Steps):
            self._iterate(target, items, body, frame)
            return []
        items = self._sequence(items)
        if isinstance(items, list):
            return [each for item in items for each in (Turn(target, item), *body)] + [Turn()]

        def turn(item: Any) -> None:
            self._expressions.assign(target, item, frame)
            self._run(body, frame, Exits(_refuse_return, lambda: None))

        unset = dict.fromkeys(assigned(target, *body), UNSET)
        before = frame.names | unset
        frame.names = dict(before)
        self.recorder.for_each(items, turn, may_assume=True)
        frame.names = before
        return []

    def _refuse_changes_under_an_iterator(
        self, target: ast.expr, body: list[ast.stmt], frame: Frame
    ) -> None:
        # Python reads an iterator between the turns, so it would see the names that they set.
        if any(frame.names.get(name, UNSET) is not UNSET for name in assigned(target, *body)):
            raise Unreadable("it changes a variable while it goes through an iterator")

    def _iterate(
        self, target: ast.expr, steps: v.Steps, body: list[ast.stmt], frame: Frame
    ) -> None:
        """Read a loop over any number of steps as an iteration of the values that it carries."""
        changed = assigned(target, *body)
        held = {
            name: _carried(frame.names[name]) for name in changed if name not in assigned(target)
        }
        first = {name: found for name, found in held.items() if found}
        step = v.new_variable("count")
        carried = [v.new_variable(term.sort) for term, _ in first.values()]
        before = frame.names | dict.fromkeys(changed, UNSET)

        def names_for(terms: Sequence[Term]) -> dict[str, Any]:
            found = zip(first.items(), terms, strict=True)
            return before | {name: v.from_term(term, exact) for (name, (_, exact)), term in found}

        frame.names = names_for(carried)
        # The state is a variable at first, so that its terms come out as they do in a lemma.
        state = v.new_variable("state")
        visited = {state: make("visit", steps.stream, step)} if steps.stream else {}
        self._expressions.assign(target, v.from_term(state if steps.stream else step), frame)
        with self.recorder.inner() as conditions:
            exits = Exits(_refuse_return, lambda: tuple(frame.names[name] for name in first))
            results = [_carried(each) for each in self._run(body, frame, exits)]
        updates = []
        for (term, exact), result in zip(first.values(), results, strict=True):
            if not result or result[0].sort != term.sort or exact > result[1]:
                raise Unreadable("a loop changes the type of a variable")
            updates.append(t.substitute(result[0], visited))
        loop = make("loop", step, *carried, t.listed(*updates))
        start = t.listed(*(term for term, _ in first.values()))

        def after(count: Term) -> list[Term]:
            return [make("iterate", index, count, loop, start) for index in range(len(first))]

        current = dict(zip(carried, after(step), strict=True))
        hints = (t.substitute(each, current | visited) for each in self.recorder.vectors)
        self.recorder.vectors = [
            t.substitute(each, {step: t.variable("steps", "count")}) for each in hints
        ]
        self.recorder.require(
            t.for_all([step], t.substitute(joined(conditions), current | visited))
        )
        frame.names = names_for(after(steps.count))


def _carried(value: Any) -> tuple[Term, bool] | None:
    """Return the term of a value that a loop can carry, and whether it is held in fractions."""
    if isinstance(value, v.Policy):
        return value.term, True
    if isinstance(value, Family) and value.kind == "array" and ar.rank(value) == 1:
        sort = "vector" if value.sorts == ("state",) else "pairs"
        return v.as_vector(value, sort), v.as_number(value.element).fraction
    if isinstance(value, v.Number | int | Fraction):
        return v.as_number(value).term, v.as_number(value).fraction
    return None


def _with_entry(array: Family, state: Any, entry: v.Number) -> Family:
    array = array.renamed()
    if not v.as_number(array.element).fraction:
        raise Unreadable("it stores a number in an array that may round it")
    here = ar.compare("eq", array.position(), state).term
    return replace(array, element=v.merged(here, entry, array.element))


def _refuse_return(_: Any) -> None:
    raise Unreadable("it returns from inside a loop whose length depends on the model")


def _bound(closure: Closure, args: Sequence[Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """Match arguments to parameters."""
    signature = closure.node.args
    positional = [each.arg for each in (*signature.posonlyargs, *signature.args)]
    wanted = {*positional, *(each.arg for each in signature.kwonlyargs)}
    given = dict(zip(positional, args, strict=False))
    defaults = dict(zip(positional[::-1], closure.defaults[::-1], strict=False))
    names = closure.keyword_defaults | defaults | given | keywords
    if signature.vararg:
        names[signature.vararg.arg] = tuple(args[len(positional) :])
        wanted.add(signature.vararg.arg)
    elif len(args) > len(positional):
        raise Unreadable("it calls a function with too many arguments")
    if signature.kwarg or names.keys() != wanted or given.keys() & keywords.keys():
        raise Unreadable("it calls a function with arguments that do not match")
    return names
