"""A rule: one of the user's functions, with the names that it reads."""

import inspect
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

from numba import types

from gpi_lab.grids.inputs import checked_parameter
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.wording import quoted
from gpi_lab.runtime.user_code import as_numbers, freeze, why_not_compiled

NUMBERS = types.Integer, types.Float, types.Boolean


@dataclass(frozen=True)
class Rule:
    """Computes one quantity from others.

    Attributes:
        title: Where the user gave it, such as `next['stock']`.
        inputs: The quantities that it reads, in the order of its arguments.
        plain: The function as Python runs it.
        compiled: The same for numba, or None if it only passes its inputs on.
        packs: Whether its result is the tuple of its inputs.
    """

    title: str
    inputs: tuple[str, ...]
    plain: Callable[..., Any]
    compiled: Any = None
    packs: bool = False

    def __call__(self, *arguments: Any) -> Any:
        return (self.compiled or self.plain)(*arguments)

    def result_type(self, argument_types: tuple[Any, ...]) -> Any:
        """Compile it for these arguments."""
        if self.compiled is None:
            return types.Tuple(argument_types) if self.packs else argument_types[0]
        try:
            self.compiled.compile(argument_types)
        except Exception as error:
            raise InvalidModelError(
                f"The rule {self.title} cannot be compiled: {why_not_compiled(error)}. Rules may "
                "use numbers, tuples, arrays, math, most of NumPy and other such functions. Work "
                "anything else out beforehand, and pass it in as a parameter."
            ) from None
        result = self.compiled.overloads[argument_types].signature.return_type
        if isinstance(result, types.Optional | types.NoneType):
            raise InvalidModelError(
                f"The rule {self.title} can end without a result. Return one in every case."
            )
        return types.unliteral(result)


def read_rule(title: str, given: Any, known: Container[str], constants: dict[str, Any]) -> Rule:
    """From a function, a name, a tuple of names or a number. Its own numbers join `constants`."""
    if isinstance(given, str):
        return Rule(title, (given,), _same)
    if isinstance(given, tuple | list) and all(isinstance(name, str) for name in given):
        return Rule(title, tuple(given), _packed, packs=True)
    if not callable(given) and getattr(as_numbers(given), "ndim", None) == 0:
        constants[title] = checked_parameter(title, given)
        return Rule(title, (title,), _same)
    function, inputs = _function_and_inputs(title, given, known, constants)
    try:
        frozen = freeze(function)
    except ValueError:
        raise InvalidModelError(
            f"The rule {title} reads a name that has no value yet. Define it before the model."
        ) from None
    if frozen.plain is frozen.compiled:
        raise _not_a_rule(title, given)
    return Rule(title, inputs, frozen.plain, frozen.compiled)


def read_plain_rule(title: str, given: Any, known: Container[str]) -> Rule:
    """A rule that only Python runs, so that it may call any library."""
    arguments = _arguments(title, given)
    bound = given.keywords if isinstance(given, partial) else {}
    names = tuple(
        name
        for name, argument in arguments.items()
        if name not in bound and (name in known or argument.default is argument.empty)
    )
    return Rule(title, names, partial(_by_keyword, given, names))


def _function_and_inputs(
    title: str, given: Any, known: Container[str], constants: dict[str, Any]
) -> tuple[FunctionType, tuple[str, ...]]:
    """A function of positional arguments alone, so that a new default compiles nothing."""
    function, leading, bound = given, (), {}
    if isinstance(given, partial):
        function, leading, bound = given.func, given.args, given.keywords
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        raise _not_a_rule(title, given)
    arguments = _arguments(title, function)
    bound = dict(zip(arguments, leading, strict=False)) | bound
    if unused := bound.keys() - arguments.keys():
        raise InvalidModelError(f"The rule {title} has no argument {quoted(min(unused))}.")
    inputs = []
    for name, argument in arguments.items():
        if name in bound or (name not in known and argument.default is not argument.empty):
            value, name = bound.get(name, argument.default), f"The argument {name} of {title}"
            constants[name] = checked_parameter(name, value)
        inputs.append(name)
    code = function.__code__.replace(co_argcount=len(arguments), co_kwonlyargcount=0)
    positional = FunctionType(code, function.__globals__, None, None, function.__closure__)
    return positional, tuple(inputs)


def _arguments(title: str, function: Any) -> Any:
    try:
        arguments = inspect.signature(function, follow_wrapped=False).parameters
    except (TypeError, ValueError):
        raise _not_a_rule(title, function) from None
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments.values()):
        raise InvalidModelError(
            f"The rule {title} takes * or ** arguments. Name each variable that it reads. To read "
            "many as one tuple, list their names under definitions."
        )
    return arguments


def _not_a_rule(title: str, given: Any) -> InvalidModelError:
    return InvalidModelError(
        f"{title} must be a def or a lambda whose arguments are named after the variables that it "
        f"reads, not {quoted(given)}."
    )


def _same(value: Any) -> Any:
    return value


def _packed(*values: Any) -> tuple[Any, ...]:
    return values


def _by_keyword(function: Any, names: tuple[str, ...], *values: Any) -> Any:
    return function(**dict(zip(names, values, strict=True)))
