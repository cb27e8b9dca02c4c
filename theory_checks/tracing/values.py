"""What a claim's variables hold while it is read for every size."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term, make
from theory_checks.models.numbers import is_whole

# Each reading numbers its variables afresh, so like claims share the cached work on their terms.
NAMES: ContextVar[Iterator[int]] = ContextVar("names")


class Unreadable(Exception):
    """The function does something that is not known to mean the same at every size."""


@dataclass(frozen=True)
class Symbolic:
    """A value that depends on the model."""


@dataclass(frozen=True)
class Number(Symbolic):
    """Unless `fraction` is set, Python may hold it as an int, and would round a quotient of two."""

    term: Term
    fraction: bool = True


@dataclass(frozen=True)
class Truth(Symbolic):
    term: Term


@dataclass(frozen=True)
class State(Symbolic):
    term: Term


@dataclass(frozen=True)
class Choice(Symbolic):
    """The action, or the mixture of actions, that `policy` takes at `state`."""

    state: Term
    policy: Term


@dataclass(frozen=True)
class Pair(Symbolic):
    """A position in a vector over pairs."""

    state: Term
    action: Term


@dataclass(frozen=True)
class Policy(Symbolic):
    term: Term


@dataclass(frozen=True)
class Model(Symbolic):
    term: Term


@dataclass(frozen=True)
class Steps(Symbolic):
    """`range(count)`, or the first `count` states of a stream."""

    count: Term
    stream: Term | None = None


@dataclass(frozen=True)
class Family(Symbolic):
    """A sequence with one `element` for each value of the `variables` that meets `condition`.

    `owners` has the state of each variable that ranges over actions, and None for the others.
    `kind` is "array" for NumPy's, "dict" for a mapping from states, and otherwise "list".
    """

    variables: tuple[Term, ...]
    owners: tuple[Term | None, ...]
    element: Any
    kind: str = "list"
    condition: Term = t.TRUE

    @property
    def sorts(self) -> tuple[str, ...]:
        return tuple(x.sort for x in self.variables)

    def at(self, *terms: Term) -> Any:
        return substituted(self.element, dict(zip(self.variables, terms, strict=True)))

    def renamed(self) -> Family:
        """Return the same sequence in variables that nothing else mentions."""
        return substituted(self, {x: new_variable(x.sort) for x in self.variables})

    def map(self, function: Callable[[Any], Any], kind: str | None = None) -> Family:
        new = self.renamed()
        return replace(new, element=function(new.element), kind=kind or self.kind)

    def beside(self, other: Family) -> Any:
        """Return the element of a sequence that has the same length at every size."""
        if self.sorts == other.sorts:
            aligned = substituted(other, dict(zip(other.variables, self.variables, strict=True)))
            if (aligned.owners, aligned.condition) == (self.owners, self.condition):
                return aligned.element
        raise Unreadable("it combines sequences whose lengths may differ")

    def position(self) -> Any:
        """Return the index of the element."""
        if self.condition is t.TRUE:
            match self.sorts, self.owners:
                case ("state",), _:
                    return State(self.variables[0])
                case ("action",), (Term() as owner,):
                    return action(owner, self.variables[0])
                case ("state", "action"), (None, owner) if owner is self.variables[0]:
                    return Pair(*self.variables)
        raise Unreadable("it uses a position in a sequence that is not over states or actions")


def new_variable(sort: str) -> Term:
    return t.variable(f"${next(NAMES.get())}", sort)


def is_temporary(variable: Term) -> bool:
    return variable.args[0].startswith("$")


def substituted(value: Any, mapping: Mapping[Term, Term]) -> Any:
    if isinstance(value, Term):
        return t.substitute(value, mapping)
    if isinstance(value, Symbolic):
        return type(value)(*(substituted(getattr(value, f.name), mapping) for f in fields(value)))
    if type(value) in (tuple, list):
        return type(value)(substituted(each, mapping) for each in value)
    if is_constant(value):
        return value
    raise Unreadable("it keeps a function or an iterator for each state")


def is_constant(value: Any) -> bool:
    if type(value) in (tuple, list):
        return all(map(is_constant, value))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, Fraction)


def action(state: Term, term: Term) -> Choice:
    return Choice(state, make("always", term))


def over_states(entry: Callable[[Term], Any], kind: str = "array") -> Family:
    s = new_variable("state")
    return Family((s,), (None,), entry(s), kind)


def over_actions(state: Term, entry: Callable[[Term], Any], kind: str = "array") -> Family:
    a = new_variable("action")
    return Family((a,), (state,), entry(a), kind)


def over_pairs(entry: Callable[[Term, Term], Any], kind: str = "array") -> Family:
    s, a = new_variable("state"), new_variable("action")
    return Family((s, a), (None, s), entry(s, a), kind)


def n_states() -> Term:
    return t.total([new_variable("state")], t.ONE)


def as_number(value: Any) -> Number:
    if isinstance(value, Number):
        return value
    if is_whole(value):
        value = int(value)
    if type(value) in (int, bool) or isinstance(value, Fraction):
        return Number(
            t.number(Fraction(value.numerator, value.denominator)), isinstance(value, Fraction)
        )
    raise Unreadable(f"it uses {described(value)} as a number")


def as_formula(value: Any) -> Term:
    """Return the condition under which Python takes the value for true."""
    if isinstance(value, Truth):
        return value.term
    if isinstance(value, Number):
        return t.compare("!=", value.term)
    if is_constant(value):
        return t.TRUE if value else t.FALSE
    raise Unreadable(f"it takes {described(value)} for true or false")


def as_state(value: Any) -> Term:
    if not isinstance(value, State):
        raise Unreadable(f"it uses {described(value)} as a state")
    return value.term


def as_choice(value: Any, state: Term | None = None) -> Choice:
    """Read an action or a mixture, which must be one of `state`."""
    if isinstance(value, Family) and value.sorts == ("action",) and value.condition is t.TRUE:
        value = _weights_as_choice(value)
    if not isinstance(value, Choice):
        raise Unreadable(f"it uses {described(value)} as an action")
    if state is not None and value.state is not state:
        raise Unreadable("it uses an action of one state at another")
    return value


def _weights_as_choice(weights: Family) -> Choice:
    (a,), (state,), weight = weights.variables, weights.owners, as_number(weights.element).term
    for _, atoms in t.monomials(weight):
        if len(atoms) == 1 and t.number(atoms[0]) is weight and atoms[0].head == "same_action":
            owner, *compared = atoms[0].args
            others = [each for each in compared if each is not a]
            if owner is state and len(others) == 1 and a not in others[0].free:
                return action(atoms[0].args[0], others[0])
    raise Unreadable("it builds a mixture from weights, where tc.mix or tc.switch would do")


def as_action(value: Any, state: Term) -> Term:
    if not isinstance(value, Choice) or as_choice(value, state).policy.sort != "policy":
        raise Unreadable(f"it uses {described(value)} as a single action")
    return make("act", value.policy, state)


def as_policy(value: Any) -> Term:
    if isinstance(value, Policy):
        return value.term
    if isinstance(value, Family) and isinstance(value.position(), State) and value.kind != "dict":
        (s,) = value.variables
        return _for_each_state(s, as_choice(value.element, s).policy)
    raise Unreadable(f"it uses {described(value)} as a policy")


def _for_each_state(s: Term, policy: Term) -> Term:
    """Return one policy that acts at each state s as `policy`, which may mention s, acts there."""
    if s not in policy.free:
        return policy
    if policy.head == "always" and policy.args[0].head == "act" and policy.args[0].args[1] is s:
        return _for_each_state(s, policy.args[0].args[0])
    if policy.head != "choose":
        raise Unreadable("it builds a policy state by state in an unknown way")
    test, then, otherwise = policy.args
    shares = make("vector", s, make("if", test, t.ONE, t.ZERO))
    return make("blend", shares, _for_each_state(s, otherwise), _for_each_state(s, then))


def as_vector(value: Any, sort: str = "vector") -> Term:
    """Read an array over states, or over pairs."""
    index = State if sort == "vector" else Pair
    if isinstance(value, Family) and value.kind == "array" and isinstance(value.position(), index):
        return make(sort, *value.variables, as_number(value.element).term)
    raise Unreadable(f"it uses {described(value)} as a vector")


def from_term(term: Term, fraction: bool = True) -> Any:
    """Return the value that a claim sees for a term."""
    match term.sort:
        case "vector" | "start":
            head = "entry" if term.sort == "vector" else "chance"
            return over_states(lambda s: Number(make(head, term, s), fraction))
        case "pairs":
            return over_pairs(lambda s, a: Number(make("pair_entry", term, s, a), fraction))
        case "number":
            return Number(t.number(term), fraction)
        case "count":
            return Number(make("count", term), fraction=False)
    return {"policy": Policy, "mixed": Policy, "model": Model, "state": State}[term.sort](term)


def merged(condition: Term, then: Any, otherwise: Any) -> Any:
    """Return `then if condition else otherwise`."""
    if condition in (t.TRUE, t.FALSE):
        return then if condition is t.TRUE else otherwise
    if then is None and otherwise is None:
        return None
    if all(isinstance(each, Truth | bool) for each in (then, otherwise)):
        first = t.implies(condition, as_formula(then))
        return Truth(t.both(first, t.either(condition, as_formula(otherwise))))
    if type(then) is type(otherwise) is tuple and len(then) == len(otherwise):
        return tuple(merged(condition, *each) for each in zip(then, otherwise, strict=True))
    if isinstance(then, Family) and isinstance(otherwise, Family) and then.kind == otherwise.kind:
        new = then.renamed()
        return replace(new, element=merged(condition, new.element, new.beside(otherwise)))
    if _flag(t.negation(condition)):
        return merged(t.negation(condition), otherwise, then)
    flag = _flag(condition)
    if isinstance(then, Choice) or isinstance(otherwise, Choice):
        special, usual = as_choice(then), as_choice(otherwise)
        if flag and flag.head == "same" and {special.state, usual.state} <= set(flag.args):
            (place,) = set(flag.args) - {usual.state}
            return Choice(usual.state, make("patch", usual.policy, place, special.policy))
        chosen = make("choose", condition, as_choice(then, usual.state).policy, usual.policy)
        return Choice(usual.state, chosen)
    if isinstance(then, Policy) or isinstance(otherwise, Policy):
        return Policy(make("choose", condition, as_policy(then), as_policy(otherwise)))
    x, y = as_number(then), as_number(otherwise)
    term = y.term + (x.term - y.term) * flag if flag else make("if", condition, x.term, y.term)
    return Number(term, x.fraction and y.fraction)


def _flag(condition: Term) -> Term | None:
    """Return the atom [x = y], if the condition says just that."""
    if condition.head == ">":
        (coefficient, atoms), *others = t.monomials(condition.args[0])
        if (
            coefficient > 0
            and not others
            and [a.head for a in atoms] in (["same"], ["same_action"])
        ):
            return atoms[0]
    return None


def described(value: Any) -> str:
    if is_constant(value):
        return f"the constant {value!r}"
    if isinstance(value, Family):
        return "an array" if value.kind == "array" else "a sequence"
    names = {Truth: "a condition", Choice: "an action", Steps: "a sequence of steps"}
    return names.get(type(value), f"a {type(value).__name__.lower()}")
