"""Read a set of states, in any of the ways in which a user may give one."""

import operator
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from gpi_lab.model.alignment import Axis, aligned, is_default, is_labelled
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.expressions import evaluate
from gpi_lab.model.labels import Labels, label_fields, plain
from gpi_lab.model.rows import Mask
from gpi_lab.model.wording import listed, quoted

__all__ = ["Mask", "Scope", "read_states"]

_COMPARISONS = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_COMPARISON = re.compile(r"([^<>=!]+)(<=|>=|!=|==|<|>|=)([^<>=!]+)")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_TRUTHS = {"true": True, "false": False}


class HasStates(Protocol):
    """What a model knows of its states."""

    @property
    def state_labels(self) -> Labels: ...
    @property
    def sets(self) -> Mapping[str, Mask]: ...
    @property
    def variables(self) -> Mapping[str, NDArray[Any]]: ...


class Scope(NamedTuple):
    """Stands in for a model that is not yet built."""

    state_labels: Labels
    sets: Mapping[str, Mask]
    variables: Mapping[str, NDArray[Any]]


def read_states(mdp: HasStates, given: Any, role: str) -> Mask:
    """A new mask of the states meant. `role` is a word for messages, such as "goal".

    `given` is a mask, a predicate on labels, a label, an expression over named sets, labels and
    variables, or several labels and expressions, which are united.
    """
    return _Reader(mdp, role).read(given)


class _Reader:
    def __init__(self, mdp: HasStates, role: str) -> None:
        self.mdp = mdp
        self.labels = mdp.state_labels
        self.role = role

    def read(self, given: Any) -> Mask:
        states = np.zeros(len(self.labels), bool)
        if callable(given) and self.labels.find(given) is None:
            return np.fromiter((bool(given(label)) for label in self.labels), bool, len(states))
        items = self.items(given)
        if self.is_mask(items):
            return np.array(items, bool)
        if len(items) == len(states) > 2 and all(
            type(x) in (int, float) for x in map(plain, items)
        ):
            self.check_not_flags(items)
        for item in map(plain, items):
            if isinstance(item, str):
                states[self.text(item)] = True
                continue
            state = self.labels.find(item)
            state = self.written_as(str(item)) if state is None else state
            if state is None:
                self.refuse_unknown(item)
            states[state] = True
        return states

    def items(self, given: Any) -> Any:
        if given is None:
            return []
        if isinstance(given, np.ndarray):
            return [*map(tuple, given.tolist())] if given.ndim == 2 else np.atleast_1d(given)
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            return [given]
        if isinstance(given, tuple | frozenset) and given and self.is_compound_label(given):
            return [given]
        if is_labelled(given):
            return self.in_series(given)
        if isinstance(given, Mapping):
            return self.flagged(given)
        return list(given)

    def is_compound_label(self, given: Any) -> bool:
        return self.labels.names.dtype == object and self.labels.find(given) is not None

    def in_series(self, given: Any) -> Any:
        """Flags count by their index. Anything else is a list of states."""
        if given.ndim != 1:
            raise InvalidModelError(f"The {self.role} cannot be a frame. Pass one of its columns.")
        items = given.tolist()
        if not items or not all(isinstance(flag, bool | np.bool_) for flag in items):
            return items
        fill = None if is_default(given.index) else False
        return aligned(given, f"the {self.role}s", Axis(self.labels), fill=fill).astype(bool)

    def flagged(self, given: Any) -> list[Any]:
        """The labels in a mapping. Flags count by their keys."""
        pairs = list(given.items())
        if not all(isinstance(flag, bool | np.bool_) for _, flag in pairs):
            raise InvalidModelError(
                f"As {self.role}s, a mapping must hold True or False for each of its states. To "
                "take all its keys, pass list(mapping)."
            )
        keys = [key for key, _ in pairs]
        if keys == list(range(len(self.labels))) and None in map(self.labels.find, keys):
            return [flag for _, flag in pairs]
        return [key for key, flag in pairs if flag]

    def is_mask(self, items: Any) -> bool:
        flags = getattr(items, "dtype", None) == np.bool_ or all(
            isinstance(item, bool | np.bool_) for item in items
        )
        if not flags or not len(items):
            return False
        if len(items) != len(self.labels) and not any(type(x) is bool for x in self.labels):
            raise InvalidModelError(
                f"As a mask, the {self.role} needs an entry for each of the {len(self.labels):,} "
                f"states, but it has {len(items):,}."
            )
        return len(items) == len(self.labels)

    def check_not_flags(self, numbers: Any) -> None:
        if set(numbers) <= {0, 1}:
            raise InvalidModelError(
                f"As {self.role}s, a 0 or 1 for each state would name only the states 0 and 1. "
                "If they are flags, pass them as booleans, with .astype(bool)."
            )

    def text(self, text: str) -> Mask | int:
        """A whole name counts before any marks in it do."""
        found = self.named(text)
        return evaluate(text, self.atom, self.role) if found is None else found

    def named(self, name: str) -> Mask | int | None:
        """The set or the state with this name."""
        members, state = self.mdp.sets.get(name), self.written_as(name)
        if members is None or state is None:
            return state if members is None else members
        if np.flatnonzero(members).tolist() != [state]:
            raise InvalidModelError(
                f"The {self.role} {quoted(name)} names both a set and a state. Put it in double "
                "quotes for the set, or in single quotes for the state."
            )
        return state

    def atom(self, token: str) -> Mask:
        found: Mask | int | None
        if len(token) > 1 and token[0] == token[-1] and token[0] in "\"'":
            members, state = self.mdp.sets.get(token[1:-1]), self.written_as(token[1:-1])
            found = members if state is None or (token[0] == '"' and members is not None) else state
            token = token[1:-1]
        elif (found := self.named(token)) is None:
            found = self.condition(token)
        if found is None:
            self.refuse_unknown(token)
        return found if isinstance(found, np.ndarray) else np.arange(len(self.labels)) == found

    def written_as(self, text: str) -> int | None:
        """The state whose label is this text, or else is written so."""
        if self.labels.names.dtype == object:
            state = self.labels.find(text)
            return self.by_text.get(text) if state is None else state
        return self.labels.find(int(text)) if _INTEGER.fullmatch(text) else None

    @cached_property
    def by_text(self) -> dict[str, int]:
        return {str(label): state for state, label in enumerate(self.labels)}

    @cached_property
    def variables(self) -> dict[str, NDArray[Any]]:
        """The model's variables, and the fields of labels that are named tuples."""
        fields = {} if self.mdp.variables else label_fields(self.labels)
        return {name: np.array(x.tolist(), x.names.dtype) for name, x in fields.items()} | dict(
            self.mdp.variables
        )

    def condition(self, text: str) -> Mask | None:
        """Where a comparison such as `x>=2` holds, or a boolean variable."""
        match = _COMPARISON.fullmatch(text)
        if match is None:
            value = self.term(text)
            kinds = set(map(type, np.ravel(value).tolist()))
            return np.full(len(self.labels), value, bool) if kinds == {bool} else None
        names = match[1].strip(), match[3].strip()
        left, right = map(self.term, names)
        if not any(name in self.variables for name in names):
            return None
        if isinstance(left, str) or (isinstance(right, str) and right not in left.tolist()):
            self.refuse_unknown(left if isinstance(left, str) else right)
        try:
            return np.asarray(_COMPARISONS[match[2]](left, right), bool)
        except TypeError:
            raise InvalidModelError(
                f"In the {self.role}, the sides of {quoted(text)} cannot be compared."
            ) from None

    def term(self, text: str) -> Any:
        """A variable's column, a constant, or else the text itself."""
        if text in self.variables:
            return self.variables[text]
        if _NUMBER.fullmatch(text):
            return np.array([int(text) if _INTEGER.fullmatch(text) else float(text)])
        return np.array([_TRUTHS[text]]) if text in _TRUTHS else text

    def refuse_unknown(self, name: Any) -> NoReturn:
        known = {"labels": self.mdp.sets, "variables": self.variables, "states": self.labels}
        parts = [f"{kind} are {listed(names)}" for kind, names in known.items() if len(names)]
        raise InvalidModelError(
            f"The {self.role} {quoted(name)} is not in the model. Its {', and its '.join(parts)}."
        )
