"""The parts of a proof while it is being found, and the certificate that records them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import FORMAT, alternatives, read_terms, with_parts
from theory_checks.checker.rules import RULES
from theory_checks.checker.terms import Term


class NoProof(Exception):
    """The search gave up. That says nothing about the statement."""


@dataclass(frozen=True)
class Step:
    """`record` is the step as a certificate has it, with terms in place of their positions.

    `focus` is the part of what it gives that the search should look at, if not all of it.
    """

    gives: Term
    record: dict[str, Any]
    needs: frozenset[Term] = frozenset()
    focus: Term | None = None


@dataclass(frozen=True)
class Proof:
    """Steps and an ending, which contradict the formulas in `needs`."""

    ending: dict[str, Any]
    needs: frozenset[Term]
    steps: tuple[Step, ...] = ()

    def after(self, steps: Sequence[Step]) -> Proof:
        """Put in front those of the steps that this proof relies on."""
        needs, kept = self.needs, list(self.steps)
        for step in reversed(steps):
            if needs & parts(step.gives):
                needs = needs - parts(step.gives) | step.needs
                kept.insert(0, step)
        return Proof(self.ending, needs, tuple(kept))

    def cited(self) -> Iterator[Theorem]:
        """Yield the lemma of each step that cites one."""
        for record in (*(step.record for step in self.steps), self.ending):
            if "lemma" in record:
                yield record["lemma"]
            for inner in filter(None, record.get("proofs", [record.get("proof")])):
                yield from inner.cited()


@dataclass(frozen=True, eq=False)
class Theorem:
    """A statement with its proof."""

    name: str
    statement: Term
    proof: Proof

    def with_lemmas(self) -> list[Theorem]:
        """Return this theorem after all that it rests on."""
        earlier = (each for lemma in self.proof.cited() for each in lemma.with_lemmas())
        return [*dict.fromkeys(earlier), self]


def parts(formula: Term) -> frozenset[Term]:
    return with_parts(frozenset(), formula)


def by_rule(name: str, *terms: Term, for_all: Sequence[Term] = ()) -> Step:
    record = {"rule": name, "terms": terms, "for_all": for_all}
    return Step(_conclusion(name, terms, tuple(for_all)), record)


@lru_cache(t.CACHED)
def _conclusion(name: str, terms: tuple[Term, ...], for_all: tuple[Term, ...]) -> Term:
    return t.for_all(for_all, RULES[name](*terms))


def have(formula: Term, proof: Proof) -> Step:
    return Step(
        formula, {"have": formula, "proof": proof}, proof.needs - parts(t.negation(formula))
    )


def only_case(formula: Term, kept: Term) -> Step:
    others = (case for case in alternatives(formula) if case is not kept)
    return Step(kept, {"from": formula, "keep": kept}, _denials(others) | {formula})


def by_cases(formula: Term, proofs: dict[Term, Proof]) -> Proof:
    """End with a proof for some cases. The negations of the others must be known."""
    cases = alternatives(formula)
    needs = _denials(case for case in cases if case not in proofs) | {formula}
    needs = needs.union(*(proof.needs - parts(case) for case, proof in proofs.items()))
    return Proof({"cases": formula, "proofs": [proofs.get(case) for case in cases]}, needs)


def by_sum(rows: list[tuple]) -> Proof:
    """End with rows (c, i, j, *facts), each standing for c γ^i (1 − γ)^j times the facts."""
    return Proof({"sum": rows}, frozenset(fact for row in rows for fact in row[3:]))


def _denials(cases: Iterable[Term]) -> frozenset[Term]:
    return frozenset().union(*(parts(t.negation(case)) for case in cases))


def certificate(theorem: Theorem) -> dict[str, Any]:
    """Return the theorem and its lemmas as plain data."""
    rows: list[list[Any]] = []
    positions: dict[Term, int] = {}
    theorems = theorem.with_lemmas()

    def position(term: Term) -> int:
        if term not in positions:
            if term.head == "+":
                args = [[str(c), *map(position, atoms)] for c, atoms in t.monomials(term)]
            else:
                args = plain(term.args)
            positions[term] = len(rows)
            rows.append([term.head, *args])
        return positions[term]

    def plain(value: Any) -> Any:
        match value:
            case Term():
                return position(value)
            case Theorem():
                return theorems.index(value)
            case Proof():
                return plain([*(step.record for step in value.steps), value.ending])
            case dict():
                return {key: plain(each) for key, each in value.items()}
            case list() | tuple():
                return [plain(each) for each in value]
        return str(value) if isinstance(value, Fraction) else value

    entries = [{"name": x.name, "statement": x.statement, "proof": x.proof} for x in theorems]
    return {"format": FORMAT, "theorems": plain(entries), "terms": rows}


def from_certificate(accepted: dict[str, Any]) -> Theorem:
    """Return the last theorem of a certificate that the checker has accepted."""
    term, theorems = read_terms(accepted["terms"]), list[Theorem]()

    def step(record: dict[str, Any]) -> Step:
        if "rule" in record:
            terms, variables = ([*map(term, record[key])] for key in ("terms", "for_all"))
            return by_rule(record["rule"], *terms, for_all=variables)
        if "lemma" in record:
            lemma, mapping = (
                theorems[record["lemma"]],
                {term(x): term(y) for x, y in record["with"]},
            )
            return Step(
                t.substitute(lemma.statement, mapping), {"lemma": lemma, "with": [*mapping.items()]}
            )
        if "from" in record:
            return only_case(term(record["from"]), term(record["keep"]))
        return have(term(record["have"]), proof(record["proof"]))

    def proof(records: list[Any]) -> Proof:
        *steps, ending = records
        if "cases" in ending:
            formula = term(ending["cases"])
            found = zip(alternatives(formula), ending["proofs"], strict=True)
            last = by_cases(formula, {case: proof(each) for case, each in found if each})
        else:
            last = by_sum(
                [(Fraction(c), i, j, *map(term, facts)) for c, i, j, *facts in ending["sum"]]
            )
        return last.after([*map(step, steps)])

    for each in accepted["theorems"]:
        theorems.append(
            Theorem(str(each.get("name")), term(each["statement"]), proof(each["proof"]))
        )
    return theorems[-1]
