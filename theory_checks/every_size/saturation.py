"""Gather instances of the rules that bear on the terms of a goal, round by round."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import alternatives
from theory_checks.checker.terms import ONE, Term, compare, make
from theory_checks.every_size import matching as m
from theory_checks.every_size.linear import Atoms, comparisons, split
from theory_checks.every_size.matching import OTHER, STATE, Fact, Product
from theory_checks.every_size.steps import Step, by_rule, parts

MAX_ROUNDS = 9
MAX_ENUMERATED = 12
MAX_DIVISION_STEPS = 20
SUMMED = t.variable("_v", "state")


@dataclass(frozen=True)
class Plan:
    """How far one attempt goes.

    Attributes:
        longer: By how much a word of matrices may exceed the longest in the statement.
        extremes: Look at the states where differences of value vectors are largest and least.
        differences: Write differences of value vectors by the resolvent.
        single_terms: Bound sums below by one of their terms.
        products: Multiply facts by the numbers that the statement multiplies with.
        switches: Write what a switch changes by one column of the resolvent.
        unroll: Use the equations that define values and resolvents at every state.
        guesses: Try comparisons of vectors that hold on small models.
        residuals: Guess about the vectors that the claim backs up, in place of value vectors.
        holder: Multiply bounds on absolute values, and sum them as in Hölder's inequality.
        worst: Look at the state where the goal fails by most.
        size: How many formulas to gather at most.
    """

    longer: int = 0
    extremes: bool = False
    differences: bool = False
    single_terms: bool = False
    products: bool = True
    switches: bool = False
    unroll: bool = True
    guesses: bool = False
    residuals: bool = False
    holder: bool = False
    worst: bool = False
    size: int = 1_200


class Pool:
    """`steps` maps each formula that was gathered to the step that gives it."""

    def __init__(self, given: Sequence[Term], plan: Plan) -> None:
        self.plan = plan
        self.steps: dict[Term, Step] = {}
        self.terms: dict[Term, None] = {}
        self.absolute_values: list[Term] = []
        self.guessed: set[Term] = set()
        self._seen: set[object] = set()
        self._facts: list[Fact] = []
        self._bounds: list[Fact] = []  # The inequalities that may weight another.
        self._targets: list[Atoms] = []
        self._matched = (0, 0)
        self._cofactors: set[Atoms] = set()
        self._longest = self._degree = 1
        inside = [term for formula in given for term in m.subterms(formula)]
        self._models = list(dict.fromkeys(term for term in inside if term.sort == "model"))
        places = (term.args[1] for term in inside if term.head == "patch")
        self._named = [each for each in dict.fromkeys(places) if not m.has_bound_variable(each)]
        for formula in given:
            self._scan(formula, stated=True)

    def ground(self, sort: str) -> list[Term]:
        return [term for term in self.terms if t.fits(term, sort)]

    def add(self, step: Step, *, stated: bool = False, scan: bool = True) -> None:
        for part in t.ordered(parts(step.focus or step.gives)):
            self.steps.setdefault(part, step)
        if scan:
            # A premise about all states needs no witness: it is known, or it is left open.
            denied = [t.negation(each) for each in _premises(step) if each.head == "all"]
            for part in alternatives(step.focus or step.gives):
                if part not in denied:
                    self._scan(part, stated=stated)

    def use(self, rule: str, *terms: Term, stated: bool = False, scan: bool = True) -> None:
        if self._is_new(rule, *terms):
            bound = [x for x in t.ordered(t.listed(*terms).free) if m.has_bound_variable(x)]
            names = dict(zip(bound, t.fresh(bound, *terms), strict=True))
            renamed = (t.substitute(term, names) for term in terms)
            self.add(by_rule(rule, *renamed, for_all=[*names.values()]), stated=stated, scan=scan)

    def rounds(self) -> Iterator[None]:
        """Yield after each round that adds something."""
        for round_ in range(MAX_ROUNDS):
            before, (old_facts, old_targets) = len(self.steps), self._matched
            facts, targets = self._facts[:], self._targets[:]
            self._matched = len(facts), len(targets)
            self._enumerate(facts)
            for index, target in enumerate(targets):
                self._match(target, facts[old_facts:] if index < old_targets else facts)
                if len(self.steps) > self.plan.size:
                    yield
                    return
            self._congruences(targets)
            self._divide_bounds()
            if round_ and len(self.steps) == before:
                return
            yield

    def _is_new(self, *key: object) -> bool:
        return key not in self._seen and not self._seen.add(key)  # type: ignore[func-returns-value]

    # What a formula brings with it

    def _scan(self, formula: Term, *, stated: bool) -> None:
        if not self._is_new(formula, stated):
            return
        if formula.head in ("and", "or"):
            for part in formula.args:
                self._scan(part, stated=stated)
            return
        if formula.head == "not":
            self.use("witness", formula.args[0], scan=False)
            for case in self._failures(formula.args[0]):
                self._scan(case, stated=stated)
            return
        for term in m.subterms(formula):
            self._longest = max(self._longest, m.depth(term) * stated)
            self._define(term, stated)
        if (formula.head == "all" or stated) and self._is_new("fact", formula):
            fact = m.as_fact(formula)
            self._facts.append(fact)
            if stated and fact.body.head in (">=", ">"):
                self._bounds.append(fact)
        if formula.head != "all":
            self._scan_comparison(formula, stated)

    def _failures(self, formula: Term) -> list[Term]:
        return [case for case in by_rule("witness", formula).gives.args if case is not formula]

    def _scan_comparison(self, formula: Term, stated: bool) -> None:
        for _, _, _, atoms in split(formula.args[0]):
            numbers = tuple(atom for atom in atoms if atom.head != "same")
            signed = all(t.is_plain(atom) for atom in atoms if atom.head == "inverse")
            if stated and len(numbers) > 1 and signed:
                self._allow_products(numbers)
            for target in (atoms, *((atom,) for atom in atoms)):
                if target and self._is_new("target", target):
                    self._add_target(target)
        inverses = (a for each in split(formula.args[0]) for a in each[3] if a.head == "inverse")
        if inverse := next(inverses, None):
            self._clear_denominator(formula, inverse, stated)

    def _allow_products(self, atoms: Atoms) -> None:
        self._degree = max(self._degree, len(atoms))
        for size in range(1, len(atoms) if self.plan.products else 0):
            self._cofactors.update(itertools.combinations(atoms, size))

    def _add_target(self, atoms: Atoms) -> None:
        if t.is_plain(t.product(atoms)):
            self.use("sign", t.product(atoms), scan=False)
        choice = next((atom for atom in atoms if atom.head == "if"), None)
        if choice and 1 < len(atoms) <= max(self._degree, 2):
            others = [*atoms]
            others.remove(choice)
            for value in choice.args[1:]:
                self._multiply([compare("==", choice - value)], t.product(others))
            return
        flag = next((atom for atom in atoms if atom.head == "same"), None)
        if flag is None:
            self._targets.append(atoms)
            if len(atoms) == 1 and m.depth(atoms[0]) == 1:
                self._bound_by_single_terms(atoms[0])
            return
        self.use("same", *flag.args, make("vector", STATE, t.ZERO), scan=False)
        if rest := [atom for atom in atoms if atom is not flag]:
            for value in 0, 1:
                self._multiply([compare("==", flag - value)], t.product(rest))

    def _bound_by_single_terms(self, atom: Term) -> None:
        whole = m.flattened((atom,), "_t")
        if t.is_plain(atom) and (self.plan.single_terms or not whole.factors):
            for premise in self._omissions(whole):
                self.use("sum", t.listed(*whole.variables), t.product(whole.factors), premise)

    def _omissions(self, weight: Product) -> Iterator[Term]:
        """Yield premises that leave one state's term out of a sum."""
        if [x.sort for x in weight.variables] == ["state"]:
            for state in self.ground("state")[:MAX_ENUMERATED] or [t.variable("state", "state")]:
                self.add(
                    by_rule("same", STATE, state, make("vector", STATE, t.ZERO), for_all=[STATE]),
                    scan=False,
                )
                others = t.for_all([STATE], compare(">=", ONE - make("same", STATE, state)))
                yield t.listed(others, *weight.variables)

    def _define(self, term: Term, stated: bool) -> None:
        if term.head in ("+", "*") or not self._is_new("term", term, stated):
            return
        if not m.has_bound_variable(term):
            self.terms[term] = None
        match term.head:
            case "value" | "resolvent" if not m.has_bound_variable(t.listed(*term.args[:2])):
                self._define_by_equations(term)
            case "same_action" if not m.has_bound_variable(term):
                for model in self._models:
                    self.use("same_action", model, *term.args)
            case "optimal":
                self.use("optimal", *term.args)
            case "greedy":
                self.use("greedy", *term.args, stated=stated)
            case "max" | "argmax":
                self.use("maximum", *term.args, stated=stated)
            case "larger" | "if" | "power":
                self.use(term.head, *term.args, stated=stated)
                if term.head == "larger" and t.add(term.args) is t.ZERO:
                    self.absolute_values.append(term)
            case "inverse":
                self.use("inverse", *term.args, scan=m.has_bound_variable(term))
                for inner in m.subterms(term.args[0]):
                    self._define(inner, stated)
                if not m.has_bound_variable(term):
                    self._scan(compare(">", term.args[0]), stated=False)

    def _define_by_equations(self, term: Term) -> None:
        name, owner = "bellman" if term.head == "value" else "resolvent", term.args[:2]
        if self.plan.unroll:
            self.use(name, *owner)
        elif name == "bellman":
            self._define_at_switches(*owner)
        if self.plan.single_terms and name == "resolvent":  # No entry is above its row's sum.
            step = by_rule(
                "same", STATE, OTHER, make("vector", STATE, t.ZERO), for_all=[OTHER, STATE]
            )
            others = t.for_all([OTHER, STATE], compare(">=", ONE - make("same", STATE, OTHER)))
            self.add(step, scan=False)
            weight, premise = (
                make("resolvent", *owner, STATE, SUMMED),
                t.listed(others, OTHER, SUMMED),
            )
            self.add(by_rule("sum", t.listed(SUMMED), weight, premise, for_all=[STATE, OTHER]))

    def _define_at_switches(self, model: Term, policy: Term) -> None:
        """Use Bellman's equation only at the states that the statement names."""
        step = by_rule("bellman", model, policy)
        self.add(step, scan=False)
        for state in self._named if step.gives.head == "all" else ():
            self.use("instance", step.gives, state, stated=True)

    def _clear_denominator(self, formula: Term, inverse: Term, stated: bool) -> None:
        """Multiply a comparison by a divisor, and go on with what has no such quotient."""
        divisor, cleared = inverse.args[0], []
        if (quotient := _cancelled(formula.args[0], inverse)) is not t.ZERO:
            self._multiply([compare("==", divisor * inverse - 1)], quotient, scan=False)
            self._scan(compare(">", quotient), stated=False)
        for c, atoms in t.monomials(formula.args[0]):
            rest = list(atoms)
            if inverse in rest:
                rest.remove(inverse)
                self._multiply([compare("==", divisor * inverse - 1)], t.product(rest), scan=False)
            cleared.append(t.product(rest if inverse in atoms else [*rest, divisor]) * c)
        if formula.head in ("==", "!="):
            self._multiply([formula, compare("!=", divisor)], scan=False)
        else:
            for sign in 1, -1:
                self._multiply([formula, compare(">", divisor * sign)], scan=False)
        self._scan(compare(formula.head, t.add(cleared)), stated=stated)

    def _multiply(self, facts: Iterable[Term], weight: Term = ONE, *, scan: bool = True) -> None:
        facts = list(facts)
        if all(fact.head in t.RELATIONS for fact in facts):
            self.use("sum", t.listed(), weight, *map(t.listed, facts), scan=scan)

    # Instances

    def _enumerate(self, facts: Sequence[Fact]) -> None:
        """Try each term for a variable that no product would suggest."""
        for fact in facts:
            if fact.variables and not (
                fact.triggers
                and fact.body.head in t.RELATIONS
                and fact.variables[0].sort in ("state", "action")
            ):
                for term in self.ground(fact.variables[0].sort)[:MAX_ENUMERATED]:
                    self.use("instance", fact.formula, term)

    def _divide_bounds(self) -> None:
        """Divide by each divisor the bounds that have a term in common with it."""
        for inverse in [term for term in self.terms if term.head == "inverse"]:
            inside = {each[3] for each in split(inverse.args[0])} - {()}
            for body in [fact.body for fact in self._bounds if not fact.variables]:
                shared = inside & {each[3] for each in split(body.args[0])}
                for sign in (1, -1) if shared and inverse not in m.subterms(body) else ():
                    self._multiply([body, compare(">", inverse * sign)], scan=False)

    def _congruences(self, targets: Sequence[Atoms]) -> None:
        for flag in [term for term in self.terms if term.head == "same"]:
            # A witness gives way to a named state, and any other state to the one that is switched.
            old, new = sorted(flag.args, key=lambda x: (x.head == "variable", x.args[0] == "state"))
            for atoms in targets:
                if any(old in m.subterms(atom) for atom in atoms) and self._is_new(flag, atoms):
                    entry = m.abstracted(t.product(atoms), old, STATE)
                    self.use("same", old, new, make("vector", STATE, entry))

    def _match(self, atoms: Atoms, facts: Sequence[Fact]) -> None:
        if len(atoms) > self._degree + self.plan.single_terms:
            return
        whole = m.flattened(atoms, "_t")
        for fact in facts:
            for terms, rest in m.matches(fact, whole):
                self._apply(fact, terms, rest)

    def _apply(self, fact: Fact, terms: list[Term], rest: Product) -> None:
        """Add the fact's instance, under the weight that makes it mention the target."""
        if not rest.variables and not rest.factors:
            if terms:
                self.use("instance", fact.formula, *terms)
            return
        if fact.body.head not in t.RELATIONS:
            return
        joined, cofactor = _separated(rest, terms)
        length = sum(x.sort == "state" for x in joined.variables) + fact.depth
        if joined.variables and length > self._longest + self.plan.longer + (
            fact.formula in self.guessed
        ):
            return
        free = self.plan.switches and fact.body.head == "=="
        free |= self.plan.single_terms and fact.depth == 0 and t.is_plain(t.product(cofactor))
        if cofactor and cofactor not in self._cofactors and not free:
            return
        if cofactor and self.plan.holder and not (terms and _bounds_a_maximum(fact)):
            return
        premise, scale = t.listed(fact.formula, *terms), t.product(cofactor)
        if fact.body.head == "==":
            self.use("sum", t.listed(*joined.variables), t.product(joined.factors) * scale, premise)
            return
        if fact.body.head == "!=":
            if not joined.variables and not joined.factors:
                self.use("sum", t.listed(), ONE, premise, t.listed(compare(">", scale)))
            return
        strict = not joined.variables and not joined.factors
        for inner, first in self._weights(joined):
            for outer, second in self._scales(cofactor, strict):
                weight = t.product(inner.factors) * outer
                self.use("sum", t.listed(*inner.variables), weight, premise, *first, *second)

    def _weights(self, weight: Product) -> Iterator[tuple[Product, list[Term]]]:
        """Yield ways to write a sum's weight as a plain number and premises."""
        plain = t.is_plain(t.product(weight.factors))
        found: list[tuple[Product, list[Term]]] = [(weight, [])] if plain else []
        if weight.variables and not plain:
            for bound in (each for each in self._bounds if each.variables):
                for terms, rest in m.matches(bound, weight):
                    if rest.variables and t.is_plain(t.product(rest.factors)):
                        found.append((rest, [t.listed(bound.formula, *terms)]))
        yield from found
        for rest, premises in found if self.plan.single_terms else ():
            yield from ((rest, [*premises, omission]) for omission in self._omissions(rest))

    def _scales(self, cofactor: Atoms, strict: bool) -> Iterator[tuple[Term, list[Term]]]:
        """Yield the known or possible signs of a number, and the stated bounds on it."""
        scale = t.product(cofactor)
        plain = t.is_plain(scale)
        if plain:
            yield scale, []
        if not cofactor:
            return
        signs = [] if plain else [compare(">=", scale), compare(">=", -scale)]
        if strict:
            signs += [compare(">", scale * sign) for sign in ((1,) if plain else (1, -1))]
        for fact in self._bounds:
            products = [each[3] for c in comparisons(fact.formula) for each in split(c.args[0])]
            if cofactor in products and max(map(len, products)) == len(cofactor):
                signs.append(fact.formula)
        yield from ((ONE, [t.listed(sign)]) for sign in signs)


def _premises(step: Step) -> Sequence[Term]:
    terms = step.record.get("terms", ())
    if step.record.get("rule") == "sum":
        return [each.args[0] for each in terms[2:]]
    return terms[:1] if step.record.get("rule") == "instance" else ()


def _bounds_a_maximum(fact: Fact) -> bool:
    tops = (atoms for _, _, _, atoms in split(fact.body.args[0]) if len(atoms) == 1)
    return any(atoms[0].head == "max" for atoms in tops)


def _cancelled(number: Term, inverse: Term) -> Term:
    """Return K such that the part of a number that is divided by x is K · x, if x divides it."""
    divided = ((c, [*atoms]) for c, atoms in t.monomials(number) if inverse in atoms)
    left = t.add(t.product(_without(atoms, [inverse])) * c for c, atoms in divided)
    # A monomial without γ is the same in x and in its multiples, whatever the normal form does.
    simple = [
        each
        for each in t.monomials(inverse.args[0])
        if each[1] and not {t.DISCOUNT, t.HORIZON} & set(each[1])
    ]
    if not simple:
        return t.ZERO
    (scale, lead), quotient = max(simple, key=lambda each: len(each[1])), t.ZERO
    for _ in range(MAX_DIVISION_STEPS):
        multiples = [(c, atoms) for c, atoms in t.monomials(left) if set(lead) <= set(atoms)]
        if not multiples:
            break
        c, atoms = multiples[0]
        part = t.product(_without(atoms, lead)) * (Fraction(c) / scale)
        quotient, left = quotient + part, left - part * inverse.args[0]
    return quotient


def _without(atoms: Sequence[Term], removed: Sequence[Term]) -> list[Term]:
    return list((Counter(atoms) - Counter(removed)).elements())


def _separated(rest: Product, terms: Sequence[Term]) -> tuple[Product, Atoms]:
    """Split a weight into the sum that an instance is part of, and the numbers beside it."""
    linked = t.listed(*terms).free.intersection(rest.variables)
    for _ in rest.variables:
        linked = linked.union(
            *(f.free.intersection(rest.variables) for f in rest.factors if f.free & linked)
        )
    inside = tuple(factor for factor in rest.factors if factor.free & linked)
    outside = t.product(factor for factor in rest.factors if not factor.free & linked)
    beside = t.total([x for x in rest.variables if x not in linked], outside)
    return Product(tuple(x for x in rest.variables if x in linked), inside), t.monomials(beside)[0][
        1
    ]
