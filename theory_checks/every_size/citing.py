"""Choose the instances of lemmas that bear on a goal."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Invalid, Term
from theory_checks.every_size.matching import has_bound_variable, subterms
from theory_checks.every_size.saturation import Pool
from theory_checks.every_size.steps import Step, Theorem, parts

MAX_TRIED, MAX_KEPT = 120, 24


def instances(lemmas: Sequence[Theorem], pool: Pool, vectors: Sequence[Term]) -> list[Step]:
    """Return the parts of lemmas that, for some terms in use, evaluate no other policy."""
    known = {*pool.ground("mixed")}
    found = []
    for lemma in lemmas:
        kept: dict[Term, Step] = {}
        for part in t.ordered(parts(lemma.statement)):
            for mapping in itertools.islice(_mappings(part, pool, vectors), MAX_TRIED):
                try:
                    instance = t.substitute(part, mapping)
                except Invalid:  # It speaks of the weights of a policy that has none.
                    continue
                policies = _evaluated(subterms(instance))
                if all(x is y for x, y in mapping.items()) or policies <= known:
                    record = {"lemma": lemma, "with": [*mapping.items()]}
                    kept.setdefault(
                        instance,
                        Step(t.substitute(lemma.statement, mapping), record, focus=instance),
                    )
        found += list(kept.values())[:MAX_KEPT]
    return found


def _evaluated(terms: Sequence[Term]) -> set[Term]:
    policies = (term.args[1] for term in terms if term.head in ("value", "resolvent"))
    return {each for each in policies if not has_bound_variable(each)}


def _mappings(formula: Term, pool: Pool, vectors: Sequence[Term]) -> Iterator[dict[Term, Term]]:
    parameters = t.ordered(formula.free)
    options = []
    for x in parameters:
        found = [*vectors] if x.sort == "vector" else pool.ground(x.sort)
        if x.sort == "number":
            found = [each for each in found if each.head == "variable"]
        own = [x] if x in pool.terms or not found else []
        options.append(list(dict.fromkeys([*own, *found])))
    yield {x: x for x in parameters}
    yield from (dict(zip(parameters, each, strict=True)) for each in itertools.product(*options))
