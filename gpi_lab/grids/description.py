"""What the user wrote, checked: named quantities, and which of them each one reads."""

import copy
import difflib
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from numba import types

from gpi_lab.grids.inputs import by_name, checked_grid, checked_parameter
from gpi_lab.grids.rules import NUMBERS, Rule, read_rule
from gpi_lab.grids.shocks import markov_shock, read_shock
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.wording import listed, quoted


def next_of(state: str) -> str:
    """The name under which rules read a state variable's next value."""
    return f"next_{state}"


class Description:
    """A quantity is a variable (a state, an action or a shock), a parameter, or a rule's result.

    Attributes:
        values: For each variable, the values that it can take.
        constants: The parameters, and the numbers that are bound to rules.
        rules: The definitions, the next values, the reward's terms and the test for an action.
        terms: The names of the reward's terms.
        allowed: The name of that test, if there is one.
        order: All quantities, each after those that it reads.
    """

    def __init__(
        self,
        *,
        states: Any,
        actions: Any,
        reward: Any,
        next: Any,
        shocks: Any,
        allowed: Any,
        definitions: Any,
        parameters: Any,
        interpolate: Any,
    ) -> None:
        self.states, self.actions = checked_grid("states", states), checked_grid("actions", actions)
        moves = self._checked_moves(by_name("next", next))
        shocks, definitions = by_name("shocks", shocks), by_name("definitions", definitions)
        self.parameters = {
            name: checked_parameter(f"parameters[{name!r}]", value)
            for name, value in by_name("parameters", parameters).items()
        }
        known = _distinct_names(
            states=self.states,
            actions=self.actions,
            shocks=shocks,
            definitions=definitions,
            parameters=self.parameters,
            next=map(next_of, moves),
        )
        self.constants = dict(self.parameters)
        self.shocks = {
            name: read_shock(f"shocks[{name!r}]", shocks[name], known) for name in shocks
        }

        given = {name: (f"definitions[{name!r}]", rule) for name, rule in definitions.items()}
        for name, move in moves.items():
            title = f"next[{name!r}]"
            if sp.issparse(move) or isinstance(move, list | tuple) or getattr(move, "ndim", 0):
                self.shocks[next_of(name)] = markov_shock(title, name, self.states[name], move)
            else:
                given[next_of(name)] = title, move
        terms = {"reward": reward}
        if isinstance(reward, list | tuple):
            terms = {f"reward[{at}]": term for at, term in enumerate(reward)}
        self.terms = [f"<{title}>" for title in terms]
        given |= dict(zip(self.terms, terms.items(), strict=True))
        self.allowed = [] if allowed is None else ["<allowed>"]
        given |= dict.fromkeys(self.allowed, ("allowed", allowed))
        self.rules = {name: read_rule(*given[name], known, self.constants) for name in given}

        self.values = self.states | self.actions
        self.values |= {name: shock.values for name, shock in self.shocks.items()}
        self.order = self._ordered(known)
        self.interpolated = self._checked_interpolated(interpolate)
        if random := self.needed(self.allowed, self.shocks):
            raise InvalidModelError(
                f"The rule allowed reads {listed(random)}, but an action is chosen before shocks "
                "are drawn. To choose after seeing a shock, make it a state."
            )
        self.types = self._compiled_types()

    def with_parameters(self, given: Any) -> "Description":
        """A copy in which these parameters have new values."""
        changed = copy.copy(self)
        changed.parameters = dict(self.parameters)
        for name, value in by_name("parameters", given).items():
            if name not in self.parameters:
                known = f"It has {listed(self.parameters)}." if self.parameters else "It has none."
                raise InvalidModelError(f"The model has no parameter {name!r}. {known}")
            value = checked_parameter(f"parameters[{name!r}]", value)
            if type(value) is int and type(self.parameters[name]) is float:
                value = float(value)  # Another type would be compiled anew.
            changed.parameters[name] = value
        changed.constants = self.constants | changed.parameters
        changed.types = changed._compiled_types()
        return changed

    def inputs(self, name: str) -> tuple[str, ...]:
        """What a quantity reads. For a shock, that is what its probabilities depend on."""
        source = self.rules.get(name) or self.shocks.get(name)
        return source.inputs if source else ()

    def needed(self, names: Iterable[str], among: Any = None, given: Any = ()) -> list[str]:
        """These quantities and all that they depend on, in order, up to those that are `given`."""
        found = set(names)
        for name in reversed(self.order):
            if name in found and name not in given:
                found.update(self.inputs(name))
        return [name for name in self.order if name in found and (among is None or name in among)]

    def is_random(self, name: str) -> bool:
        return bool(self.needed([name], self.shocks))

    def evaluate(self, name: str, known: dict[str, Any]) -> Any:
        """A quantity at one point. `known` has the variables' values, and gains what is found."""
        if name in self.constants:
            return self.constants[name]
        if name not in known:
            rule = self.rules[name]
            known[name] = rule(*(self.evaluate(each, known) for each in rule.inputs))
        return known[name]

    def _checked_moves(self, moves: dict[str, Any]) -> dict[str, Any]:
        for name in moves:
            if name not in self.states:
                raise InvalidModelError(
                    f"next has a rule for {name!r}, but the states are {listed(self.states)}."
                )
        for name in self.states:
            if name not in moves:
                raise InvalidModelError(
                    f"next has no rule for the state {name!r}. If it never changes, write "
                    f"next={{{name!r}: {name!r}, ...}}."
                )
        return moves

    def _ordered(self, known: list[str]) -> list[str]:
        names = [*self.values, *self.constants, *self.rules]
        sources: list[Any] = [*self.rules.values(), *self.shocks.values()]
        for source in sources:
            for name in source.inputs:
                if name not in known and name not in self.constants:
                    close = difflib.get_close_matches(name, known, n=1)
                    hint = f" Did you mean {close[0]!r}?" if close else ""
                    raise InvalidModelError(
                        f"The rule {source.title} reads {quoted(name)}, which is not in the "
                        f"model.{hint} It may read {listed(known)}."
                    )
        try:
            return list(TopologicalSorter({n: self.inputs(n) for n in names}).static_order())
        except CycleError as error:
            circle = ", which reads ".join(map(repr, reversed(error.args[1])))
            raise InvalidModelError(f"The rules go round in a circle: {circle}.") from None

    def _checked_interpolated(self, given: Any) -> list[str]:
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, Iterable):
            raise InvalidModelError(
                f"interpolate must name some of the states {listed(self.states)}, "
                f"not be {quoted(given)}."
            )
        names = list(given)
        for name in names:
            if not (isinstance(name, str) and name in self.states):
                raise InvalidModelError(
                    f"interpolate names {quoted(name)}, but the states are {listed(self.states)}."
                )
            if (np.diff(self.states[name].astype(float)) < 0).any():
                raise InvalidModelError(
                    f"To interpolate {name!r}, list its values in rising order."
                )
        # A matrix never leads between points, and one point has nothing to share with.
        return [
            name
            for name, values in self.states.items()
            if name in names and next_of(name) in self.rules and len(values) > 1
        ]

    def _compiled_types(self) -> dict[str, Any]:
        found = {name: numba.from_dtype(values.dtype) for name, values in self.values.items()}
        found |= {name: numba.typeof(value) for name, value in self.constants.items()}
        results = [*self.terms, *self.allowed, *map(next_of, self.states)]
        for name in self.needed(results, self.rules):
            rule = self.rules[name]
            found[name] = rule.result_type(tuple(found[each] for each in rule.inputs))
            if name in results:
                _check_result(rule, found[name], is_test=name in self.allowed)
        return found


def _check_result(rule: Rule, kind: Any, *, is_test: bool) -> None:
    # Python's `True` in one branch and `0` in another come to an integer.
    if not isinstance(kind, (types.Boolean, types.Integer) if is_test else NUMBERS):
        wanted = "True or False" if is_test else "one number"
        raise InvalidModelError(f"The rule {rule.title} must return {wanted}, not {kind}.")


def _distinct_names(**groups: Iterable[str]) -> list[str]:
    homes: dict[str, str] = {}
    for argument, names in groups.items():
        for name in names:
            if homes.setdefault(name, argument) != argument:
                other = f"among the {argument}"
                if argument == "next":
                    other = f"how rules read the next value of {name.removeprefix('next_')!r}"
                raise InvalidModelError(
                    f"The name {name!r} is among the {homes[name]}, and also {other}. Rename one."
                )
    return list(homes)
