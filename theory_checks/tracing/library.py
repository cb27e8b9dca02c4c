"""The functions of Python, NumPy and this package that a claim may call, on terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from theory_checks import statements
from theory_checks.checker import rules
from theory_checks.checker import terms as t
from theory_checks.checker.terms import make
from theory_checks.models import base
from theory_checks.models.exact import ExactMDP
from theory_checks.tracing import arithmetic as ar
from theory_checks.tracing import values as v
from theory_checks.tracing.conditions import Lazy, Recorder
from theory_checks.tracing.model import AnyModel, rebuilt_model
from theory_checks.tracing.values import Choice, Family, Number, Policy, State, Truth, Unreadable

MAX_UNROLLED = 64


class Library:
    """`functions` maps each real function to the one that stands for it."""

    def __init__(self, recorder: Recorder, call: Callable[..., Any]) -> None:
        self._recorder, self._call = recorder, call
        self._methods: dict[str, Callable[..., Any]] = {
            "max": partial(_along, lambda family: ar.largest(family)[0]),
            "min": partial(_along, lambda family: ar.negative(ar.largest(ar.negative(family))[0])),
            "sum": partial(_along, ar.summed),
            "all": partial(_along, self._all),
            "any": partial(_along, self._any),
            "argmax": _argmax,
            "argmin": lambda array: _argmax(ar.negative(array)),
            "mean": lambda array: self._quotient(
                _along(ar.summed, array), self._len(_vector(array))
            ),
            "dot": ar.matmul,
            "clip": _clipped,
            "copy": _array,
        }
        self.functions: dict[Any, Callable[..., Any]] = {
            **{getattr(np, name): method for name, method in self._methods.items()},
            abs: ar.absolute,
            all: self._all,
            any: self._any,
            sum: self._sum,
            max: partial(self._extreme, 1),
            min: partial(self._extreme, -1),
            len: self._len,
            range: _range,
            zip: self._zip,
            enumerate: self._enumerate,
            map: self._map,
            list: partial(self._collected, list),
            tuple: partial(self._collected, tuple),
            dict: self._dict,
            bool: lambda value: Truth(v.as_formula(value)),
            int: lambda condition: v.merged(ar.everywhere(_single(condition)), 1, 0),
            Fraction: self._fraction,
            np.abs: ar.absolute,
            np.maximum: lambda x, y: ar.entrywise(ar.larger, x, y),
            np.minimum: lambda x, y: ar.entrywise(ar.smaller, x, y),
            np.where: lambda test, x, y: ar.entrywise(_where, test, x, y),
            np.ptp: lambda x: ar.add(
                *(_along(lambda f: ar.largest(f)[0], y) for y in (x, ar.negative(x)))
            ),
            np.outer: lambda x, y: _vector(x).map(
                lambda e: ar.entrywise(ar.multiply, e, _vector(y))
            ),
            np.diag: _diagonal,
            np.transpose: ar.transposed,
            np.array: _to_array,
            np.asarray: _to_array,
            np.array_equal: lambda x, y: Truth(
                ar.everywhere(ar.compare("eq", _vector(x), _vector(y)))
            ),
            np.zeros: partial(_filled, fill_value=0),
            np.ones: partial(_filled, fill_value=1),
            np.full: _filled,
            np.zeros_like: partial(_filled_like, fill_value=0),
            np.ones_like: partial(_filled_like, fill_value=1),
            np.eye: _identity,
            np.identity: _identity,
            np.delete: _delete,
            np.linalg.norm: _norm,
            base.array: lambda entries: _to_array(self.sequence(entries), object),
            base.switch: _switch,
            base.mix: self._mix,
            statements.assume: lambda condition: recorder.assume(ar.everywhere(condition)),
            ExactMDP: rebuilt_model,
        }

    def attribute(self, value: Any, name: str) -> Any:
        if isinstance(value, v.Model) and not name.startswith("_"):
            found = getattr(AnyModel(value.term), name, None)
            if name == "policies":  # An iterator, unlike the other sequences.
                return Known(lambda: Lazy(self._recorder, AnyModel(value.term).policies))
            if found is not None:
                return Known(partial(self._noting_vectors, found)) if callable(found) else found
        if isinstance(value, Family) and value.kind == "array":
            if name == "T":
                return ar.transposed(value)
            if name in self._methods:
                return Known(partial(self._methods[name], value))
        raise Unreadable(f"it reads .{name} of {v.described(value)}")

    def _noting_vectors(self, method: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        for each in args:
            if isinstance(each, Family) and (each.kind, each.sorts) == ("array", ("state",)):
                with suppress(Unreadable):
                    self._recorder.vectors.append(v.as_vector(each))
        return method(*args, **keywords)

    def item(self, value: Any, index: Any) -> Any:
        if type(value) in (tuple, list) and type(index) in (int, slice):
            return value[index]
        if isinstance(value, Policy):
            return Choice(v.as_state(index), value.term)
        if isinstance(value, Choice):
            value = self.sequence(value)
        if not isinstance(value, Family):
            raise Unreadable(f"it takes an entry of {v.described(value)}")
        if value.kind == "array" and index == slice(None):
            return value
        if type(index) is tuple and len(index) == ar.rank(value) == 2:
            rows = self.item(value, index[0])
            if index[0] == slice(None):
                return self.item(ar.transposed(rows), index[1])
            return self.item(rows, index[1])
        match value.position():
            case State():
                return value.at(v.as_state(index))
            case Choice(state):
                return value.at(v.as_action(index, state))
        if not isinstance(index, v.Pair):
            raise Unreadable("it indexes a vector over pairs without mdp.pair")
        return value.at(index.state, index.action)

    def sequence(self, value: Any) -> Any:
        """Return what a loop goes through: a Family, or a list whose length is fixed."""
        if isinstance(value, Lazy) and not value.yields:
            return value.read()
        if isinstance(value, Policy):
            return v.over_states(lambda s: Choice(s, value.term), "list")
        if isinstance(value, Choice) and (value.policy.head, value.policy.sort) == (
            "variable",
            "mixed",
        ):
            weight = partial(make, "weight", value.policy, value.state)
            return v.over_actions(value.state, lambda a: Number(weight(a)), "list")
        if isinstance(value, Family) and value.kind != "dict":
            return value
        if type(value) in (tuple, list, range) and len(value) <= MAX_UNROLLED:
            return list(value)
        raise Unreadable(f"it goes through {v.described(value)}")

    def _mapped(self, function: Any, items: Any) -> Any:
        if isinstance(items, Family):
            return self._recorder.for_each(items, lambda each: self._call(function, each))
        return [self._call(function, each) for each in items]

    def _map(self, function: Any, items: Any) -> Lazy:
        return Lazy(self._recorder, lambda: self._mapped(function, self.sequence(items)))

    def _collected(self, kind: type, items: Any) -> Any:
        items = self.sequence(items)
        return replace(items, kind="list") if isinstance(items, Family) else kind(items)

    def _zip(self, *sequences: Any, strict: bool = False) -> Lazy:
        def run() -> Any:
            first, *others = every = [self.sequence(each) for each in sequences]
            if all(isinstance(each, list) for each in every):
                return list(zip(*every, strict=strict))
            if not all(isinstance(each, Family) for each in every):
                raise Unreadable("it combines sequences whose lengths may differ")
            first = first.renamed()
            return replace(first, element=(first.element, *map(first.beside, others)), kind="list")

        return Lazy(self._recorder, run)

    def _enumerate(self, items: Any) -> Lazy:
        def run() -> Any:
            found = self.sequence(items)
            if isinstance(found, list):
                return list(enumerate(found))
            return replace(found, element=(found.position(), found.element), kind="list")

        return Lazy(self._recorder, run)

    def _dict(self, items: Any) -> Family:
        match self.sequence(items):
            case Family(element=(State() as key, entry)) as found if key == found.position():
                return replace(found, element=entry, kind="dict")
        raise Unreadable("it builds a dict")

    def _all(self, items: Any, test: Callable[[Any], t.Term] = v.as_formula) -> Truth:
        items = self.sequence(items)
        if isinstance(items, list):
            return Truth(t.both(*map(test, items)))
        return Truth(t.for_all(items.variables, t.implies(items.condition, test(items.element))))

    def _any(self, items: Any) -> Truth:
        return Truth(t.negation(self._all(items, lambda x: t.negation(v.as_formula(x))).term))

    def _sum(self, items: Any) -> Any:
        items = self.sequence(items)
        if isinstance(items, list):
            return reduce(partial(ar.binary, self._recorder, "add"), items, 0)
        if ar.rank(items.element) and items.condition is not t.TRUE:
            raise Unreadable("it sums arrays over only some states or actions")
        return ar.summed(items)

    def _extreme(self, sign: int, *given: Any, key: Any = None) -> Any:
        items = self.sequence(given[0] if len(given) == 1 else given)
        if isinstance(items, list):
            if key is not None:
                raise Unreadable("it picks from a list by a key")
            if v.is_constant(items):
                return max(items) if sign > 0 else min(items)
            return reduce(ar.larger if sign > 0 else ar.smaller, items[1:], v.as_number(items[0]))
        scores = items if key is None else self._mapped(key, items)
        top, places = ar.largest(scores.map(partial(ar.multiply, sign)))
        return ar.multiply(sign, top) if key is None else items.at(*places)

    def _len(self, items: Any) -> Any:
        if type(items) in (tuple, list, range):
            return len(items)
        if isinstance(items, Lazy):
            raise Unreadable("it takes the length of an iterator")
        if isinstance(items, v.Steps):
            return v.from_term(items.count)
        return ar.summed(self.sequence(items).map(lambda _: 1))

    def _quotient(self, top: Any, bottom: Any) -> Any:
        return ar.binary(self._recorder, "truediv", top, bottom)

    def _fraction(self, top: Any = 0, bottom: Any = None) -> Any:
        if v.is_constant([top, bottom]) and not isinstance(top, float):
            return Fraction(top, bottom)
        exact = replace(v.as_number(top), fraction=True)
        return exact if bottom is None else self._quotient(exact, v.as_number(bottom))

    def _mix(self, mdp: Any, policy: Any, other_policy: Any, share: Any) -> Policy:
        if not isinstance(mdp, v.Model):
            raise Unreadable(f"it uses {v.described(mdp)} as a model")
        shares = v.as_vector(share if ar.rank(share) else v.over_states(lambda _: share))
        blend = make("blend", shares, v.as_policy(policy), v.as_policy(other_policy))
        self._recorder.require(rules.is_policy(blend))
        return Policy(blend)


class Known:
    """A method that stands for a real one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _single(value: Any) -> Any:
    if not isinstance(value, Truth):
        raise Unreadable(f"it rounds {v.described(value)}")
    return value


def _array(value: Any) -> Family:
    if not ar.rank(value):
        raise Unreadable(f"it uses {v.described(value)} as an array")
    return value


def _vector(value: Any) -> Family:
    if ar.rank(value) != 1:
        raise Unreadable(f"it uses {v.described(value)} as a vector")
    return value


def _along(reduction: Callable[[Family], Any], array: Any, axis: Any = None) -> Any:
    if isinstance(array, Family) and array.kind == "list":
        array = _to_array(array)
    if ar.rank(_array(array)) == 1 and axis in (None, 0, -1):
        return reduction(array)
    if ar.rank(array) != 2 or axis not in (None, 0, 1, -1):
        raise Unreadable("it reduces an array along an axis that it lacks")
    rows = (ar.transposed(array) if axis == 0 else array).map(reduction)
    return reduction(rows) if axis is None else rows


def _argmax(array: Any) -> Any:
    places = ar.largest(_vector(array))[1]
    if array.sorts == ("action",):
        return Choice(array.position().state, places[0].args[0])
    return replace(array, element=array.position()).at(*places)


def _where(test: Any, x: Any, y: Any) -> Number | Truth:
    if all(isinstance(each, Truth | bool) for each in (x, y)):
        return Truth(v.as_formula(v.merged(v.as_formula(test), x, y)))
    return v.as_number(v.merged(v.as_formula(test), v.as_number(x), v.as_number(y)))


def _clipped(array: Any, low: Any, high: Any) -> Any:
    raised = array if low is None else ar.entrywise(ar.larger, array, low)
    return raised if high is None else ar.entrywise(ar.smaller, raised, high)


def _range(*ends: Any) -> Any:
    if v.is_constant(ends):
        return range(*ends)
    if len(ends) != 1:
        raise Unreadable("it has a range with a start that depends on the model")
    if ends[0] == Number(v.n_states(), fraction=False):
        return v.over_states(State, "list")
    return v.Steps(ar.as_count(ends[0]))


def _to_array(entries: Any, dtype: Any = None) -> Family:
    if not isinstance(entries, Family) or entries.kind == "dict" or dtype not in (None, object):
        raise Unreadable("it builds an array that is not one of exact numbers over the states")
    element = entries.element
    if isinstance(element, Family):
        shape = t.listed(element.condition, *filter(None, element.owners))
        if shape.free & set(entries.variables):
            raise Unreadable("it builds an array whose rows may differ in length")
        element = _to_array(element, dtype)
    elif isinstance(element, Truth | bool) and dtype is None:
        element = Truth(v.as_formula(element))  # To NumPy, True + True is True.
    else:
        element = v.as_number(element)
    return replace(entries, element=element, kind="array")


def _filled(shape: Any, fill_value: Any, dtype: Any = None) -> Family:
    if shape != Number(v.n_states(), fraction=False):
        raise Unreadable("it builds an array whose length is not the number of states")
    return _to_array(v.over_states(lambda _: _scalar(fill_value)), dtype)


def _filled_like(array: Any, *, fill_value: int) -> Family:
    def entry(old: Any) -> Number:
        return replace(v.as_number(old), term=t.number(fill_value), fraction=False)

    return ar.entrywise(entry, _array(array))


def _scalar(value: Any) -> Any:
    return value if isinstance(value, bool) else v.as_number(value)


def _diagonal(array: Any) -> Family:
    """The diagonal of a matrix over states, or the matrix with a vector on its diagonal."""
    if ar.rank(array) == 2:
        rows = array.renamed()
        return replace(rows, element=rows.beside(rows.element))
    v.as_vector(array)
    return ar.entrywise(ar.multiply, _identity(Number(v.n_states(), fraction=False)), array)


def _identity(size: Any, *, dtype: Any = None) -> Family:
    _filled(size, 0, dtype)
    return v.over_states(lambda s: v.over_states(lambda u: Number(make("same", s, u), False)))


def _delete(array: Any, state: Any) -> Family:
    array = _vector(array).renamed()
    return replace(array, condition=ar.compare("ne", array.position(), state).term)


def _norm(x: Any, ord: Any = None) -> Number:
    if ord not in (1, math.inf):
        raise Unreadable("it takes a norm other than those of order 1 and ∞")
    sizes = ar.absolute(_vector(x))
    return ar.summed(sizes) if ord == 1 else ar.largest(sizes)[0]


def _switch(policy: Any, state: Any, action: Any) -> Policy:
    special = v.as_choice(action, v.as_state(state)).policy
    if special.head == "choose":
        test, *arms = special.args
        return v.merged(test, *(_switch(policy, state, Choice(state.term, each)) for each in arms))
    if special.sort == "policy":  # So that two ways to name one action give one policy.
        special = make("always", make("act", special, state.term))
    return Policy(make("patch", v.as_policy(policy), state.term, special))
