"""A statement is a Python function. Its parameters' names say what it must hold for."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from theory_checks.models.numbers import Signal, evaluating, is_whole

Statement = Callable[..., Any]


class Quantifier(Enum):
    """What a parameter ranges over."""

    MODEL = "every model with the same states, actions and discount"
    POLICY = "every deterministic policy"
    MIXED_POLICY = "every policy that mixes its actions"
    STATE = "every state"
    ACTION = "every action of `state`"
    VECTOR = "every real vector, with one entry for each state"
    PAIR_VECTOR = "every real vector, with one entry for each pair"
    DISTRIBUTION = "every probability distribution over the states"
    NUMBER = "every real number"
    COUNT = "every whole number from 0"
    ORDER = "every order of the states"
    STREAM = "every finite sequence of states"


QUANTIFIERS = {
    "other_mdp": Quantifier.MODEL,
    "policy": Quantifier.POLICY,
    "other_policy": Quantifier.POLICY,
    "mixed_policy": Quantifier.MIXED_POLICY,
    "other_mixed_policy": Quantifier.MIXED_POLICY,
    "state": Quantifier.STATE,
    "other_state": Quantifier.STATE,
    "action": Quantifier.ACTION,
    "other_action": Quantifier.ACTION,
    "values": Quantifier.VECTOR,
    "other_values": Quantifier.VECTOR,
    "pair_values": Quantifier.PAIR_VECTOR,
    "other_pair_values": Quantifier.PAIR_VECTOR,
    "start": Quantifier.DISTRIBUTION,
    "number": Quantifier.NUMBER,
    "other_number": Quantifier.NUMBER,
    "steps": Quantifier.COUNT,
    "order": Quantifier.ORDER,
    "stream": Quantifier.STREAM,
}


class InvalidStatementError(Signal, ValueError):
    """The function cannot be read as a statement."""


class OutsideHypotheses(Signal):
    """The statement says nothing about this case."""


def assume(condition: Any) -> None:
    """Restrict the statement to the cases where `condition` holds (in every entry).

    Example:
        >>> import theory_checks as tc
        >>> def backups_keep_order(mdp, values, other_values):
        ...     tc.assume(values <= other_values)
        ...     return mdp.backup(values) <= mdp.backup(other_values)
    """
    if not _truth(condition):
        raise OutsideHypotheses


@cache
def quantifiers(statement: Statement) -> dict[str, Quantifier]:
    """Return what the parameters after `mdp` range over, with states ahead of their actions."""
    name = statement.__name__
    parameters = inspect.signature(statement).parameters.values()
    names = [each.name for each in parameters if each.default is each.empty]
    if names[:1] != ["mdp"]:
        raise InvalidStatementError(f"The first parameter of {name} must be called mdp.")
    for parameter in names[1:]:
        if parameter not in QUANTIFIERS:
            raise InvalidStatementError(
                f"{name} has a parameter called {parameter}, but a parameter's name must say "
                f"what it ranges over. Choose from: {', '.join(QUANTIFIERS)}."
            )
        if QUANTIFIERS[parameter] is Quantifier.ACTION and "state" not in names:
            raise InvalidStatementError(f"{name} takes {parameter}, so it must take state too.")
    for constant in _constants(statement.__code__):
        if isinstance(constant, float) and not is_whole(constant):
            raise InvalidStatementError(
                f"{name} contains the float {constant}, which would make its arithmetic round. "
                "Write Fraction(1, 2) rather than 0.5 or 1/2."
            )
    return {parameter: kind for parameter, kind in QUANTIFIERS.items() if parameter in names}


def holds(statement: Statement, mdp: Any, arguments: Mapping[str, Any]) -> bool | None:
    """Say whether the statement is true in this case, or None if its hypotheses exclude it.

    A statement asserts, returns or yields its conditions. One that divides by zero is false.
    """
    try:
        with evaluating():
            require(statement, mdp, arguments)
    except OutsideHypotheses:
        return None
    except (AssertionError, ZeroDivisionError):
        return False
    return True


def require(statement: Statement, mdp: Any, arguments: Mapping[str, Any]) -> None:
    """Run the statement, and raise AssertionError at its first false condition."""
    result = statement(mdp, **arguments)
    if result is None and asserts(statement.__code__):
        return
    if result is None:
        raise InvalidStatementError(
            f"{statement.__name__} states nothing. It must assert, return or yield a condition."
        )
    if not all(map(_truth, _stated(result) if isinstance(result, Iterator) else [result])):
        raise AssertionError


def _stated(conditions: Any) -> Iterator[Any]:
    """Yield what a generator yields, and then what it returns."""
    if (returned := (yield from conditions)) is not None:
        yield returned


def describe(statement: Statement) -> str:
    """Return the first paragraph of the docstring, or else the function's name in words."""
    text = inspect.getdoc(statement) or statement.__name__.replace("_", " ")
    return " ".join(text.split("\n\n")[0].split())


def _truth(condition: Any) -> bool:
    if isinstance(condition, bool | np.bool_):
        return bool(condition)
    entries = np.asarray(condition)
    if entries.size and entries.dtype != bool:
        raise InvalidStatementError(f"A condition must be true or false, not {condition!r}.")
    return bool(entries.all())


def _constants(code: CodeType) -> Iterator[Any]:
    for constant in code.co_consts:
        yield from _constants(constant) if isinstance(constant, CodeType) else [constant]


@cache
def asserts(code: CodeType) -> bool:
    # Python versions, and pytest's rewriting, load the exception in different ways.
    return any(
        step.opname == "LOAD_ASSERTION_ERROR" or "AssertionError" in step.argrepr
        for step in dis.get_instructions(code)
    )
