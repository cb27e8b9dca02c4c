"""Find where a fact about all states can be used: at one state, or summed under some weights."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term
from theory_checks.every_size.linear import Atoms, comparisons, split

STATE, OTHER = t.variable("_s", "state"), t.variable("_u", "state")
Binding = dict[Term, Term]
# Terms with one of these heads are defined by a rule, and the search does not look inside them.
OPAQUE = ("greedy", "argmax", "witness", "iterate", "max", "rewarded")


@dataclass(frozen=True)
class Product:
    """The sum over `variables` of the product of `factors`, none of which is a sum."""

    variables: Atoms
    factors: Atoms

    @cached_property
    def heads(self) -> frozenset[str]:
        return frozenset(factor.head for factor in self.factors)


@dataclass(frozen=True, eq=False)
class Fact:
    """A formula with its leading variables opened, and the products that call for its use."""

    formula: Term
    variables: Atoms
    body: Term
    triggers: tuple[Product, ...]
    depth: int


@lru_cache(t.CACHED)
def flattened(atoms: Atoms, prefix: str) -> Product:
    variables: list[Term] = []
    factors: list[Term] = []
    for atom in atoms:
        if atom.head == "sum":
            new = [
                t.variable(f"{prefix}{len(variables) + i}", x.sort)
                for i, x in enumerate(atom.args[:-1])
            ]
            variables += new
            factors += t.monomials(t.applied(atom, *new))[0][1]
        else:
            factors.append(atom)
    return Product(tuple(variables), tuple(factors))


def depth(atom: Term) -> int:
    """Return how many states a sum runs over, which is the length of its word of matrices."""
    return sum(x.sort == "state" for x in atom.args[:-1]) if atom.head == "sum" else 0


@lru_cache(t.CACHED)
def as_fact(formula: Term) -> Fact:
    variables: list[Term] = []
    body = formula
    while body.head == "all":
        variables.append(t.variable(f"_x{len(variables)}", body.args[0].sort))
        body = t.applied(body, variables[-1])
    triggers: dict[Product, None] = {}
    longest = 0
    for _, _, _, atoms in (each for c in comparisons(body) for each in split(c.args[0])):
        varying = tuple(a for a in atoms if a.free.intersection(variables) or not variables)
        longest = max([longest, *map(depth, varying)])
        covers = t.listed(*varying).free.issuperset(variables)
        if covers and any(atom.head not in ("same", "has") for atom in varying):
            triggers[flattened(varying, "_y")] = None
    return Fact(formula, tuple(variables), body, tuple(triggers), longest)


@lru_cache(t.CACHED)
def matches(fact: Fact, target: Product) -> list[tuple[list[Term], Product]]:
    return list(_matches(fact, target))


def _matches(fact: Fact, target: Product) -> Iterator[tuple[list[Term], Product]]:
    """Yield terms for the fact's variables, and what is left of the target to weight it with."""
    for trigger in fact.triggers:
        if len(trigger.variables) > len(target.variables) or not trigger.heads <= target.heads:
            continue
        unknowns = frozenset(fact.variables + trigger.variables)
        for binding, rest in _embeddings(trigger.factors, target.factors, {}, unknowns):
            if not binding.keys() >= unknowns:
                continue
            inner = {binding[y] for y in trigger.variables}
            terms = [binding[x] for x in fact.variables]
            if len(inner.intersection(target.variables)) < len(trigger.variables):
                continue
            if not any(inner & each.free for each in (*rest, *terms)):
                yield terms, Product(tuple(x for x in target.variables if x not in inner), rest)


def _embeddings(
    patterns: Atoms, factors: Atoms, binding: Binding, unknowns: frozenset[Term]
) -> Iterator[tuple[Binding, Atoms]]:
    if not patterns:
        yield binding, factors
        return
    for index, factor in enumerate(factors):
        if factor.head == patterns[0].head:
            for more in _unified(patterns[0], factor, binding, unknowns):
                yield from _embeddings(
                    patterns[1:], factors[:index] + factors[index + 1 :], more, unknowns
                )


def _unified(
    pattern: Term, term: Term, binding: Binding, unknowns: frozenset[Term]
) -> list[Binding]:
    if pattern in unknowns:
        agrees = t.fits(term, pattern.sort) and binding.get(pattern, term) is term
        return [binding | {pattern: term}] if agrees else []
    if not pattern.free & unknowns:
        return [binding] if pattern is term else []
    if pattern.head != term.head:
        return []
    if pattern.head in ("choose", "blend", "larger", "inverse", "if", "power", "same", *OPAQUE):
        return _by_trial(pattern, term, binding, unknowns)
    found = [binding]
    for x, y in zip(pattern.args, term.args, strict=True):
        found = [more for each in found for more in _unified(x, y, each, unknowns)]
    return found


def _by_trial(
    pattern: Term, term: Term, binding: Binding, unknowns: frozenset[Term]
) -> list[Binding]:
    """Normal forms reorder the insides of these terms, so try each state or action in them."""
    open_ = t.ordered(pattern.free & unknowns - binding.keys())
    inside = [each for part in term.args if isinstance(part, Term) for each in subterms(part)]
    inside = [each for each in dict.fromkeys(inside) if not has_bound_variable(each)]
    options = ([each for each in inside if each.sort == x.sort] for x in open_)
    trials = (
        binding | dict(zip(open_, chosen, strict=True)) for chosen in itertools.product(*options)
    )
    whole = t.number(term) if term.sort == "number" else term
    return [each for each in trials if t.substitute(pattern, each) is whole]


@lru_cache(t.CACHED)
def subterms(term: Term) -> Atoms:
    inner = () if term.head in OPAQUE else (x for x in term.args if isinstance(x, Term))
    return tuple(dict.fromkeys([term, *(each for part in inner for each in subterms(part))]))


def has_bound_variable(term: Term) -> bool:
    return any(x.args[0].startswith("#") for x in term.free)


def abstracted(term: Term, old: Term, new: Term) -> Term:
    """Replace one state by another, except within policies and opaque terms."""
    if term is old:
        return new
    if old not in subterms(term) or term.sort in ("policy", "mixed"):
        return term
    if term.head == "+":
        return t.add(
            t.product(abstracted(a, old, new) for a in m) * c for c, m in t.monomials(term)
        )
    args: Sequence[Term] = term.args
    if term.head in t.BINDERS:
        variables, body = t.opened(term, new)
        args = [*variables, body]
    return t.make(term.head, *(abstracted(each, old, new) for each in args))
