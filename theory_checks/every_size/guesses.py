"""Guess which vectors of a goal are above which others, by trying them on small models."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term
from theory_checks.every_size import suggestions
from theory_checks.every_size.matching import STATE
from theory_checks.every_size.meaning import Meaning
from theory_checks.models.examples import random_model
from theory_checks.provers.instances import pick_argument
from theory_checks.statements import QUANTIFIERS

MAX_DRAWS, ENOUGH_SAMPLES, FEWEST_SAMPLES = 200, 24, 4
MAX_GUESSES = 24
MOST_STEPS = 1


def between_values(entries: Sequence[Term]) -> list[Term]:
    """Return differences of value vectors, and of each from its policy's backup of another."""
    values = [each for each in entries if suggestions.atom(each).head != "resolvent"]
    margins = []
    for x, y in itertools.permutations(values, 2):
        margins += [x - y, *suggestions.gains(x, y)]
        if suggestions.atom(x).head == "value":
            margins += [(x - suggestions.backed_up(x, y)) * sign for sign in (1, -1)]
    return margins


def residuals(entries: Sequence[Term], hints: Sequence[Term]) -> list[Term]:
    """Return differences that involve the vectors which the claim backs up."""
    vectors = list(dict.fromkeys([*hints, *entries]))
    margins = [x - y for x, y in itertools.permutations(vectors, 2) if x in hints or y in hints]
    for x, y in itertools.product(entries, hints):
        if x is not y and suggestions.atom(x).head == "value":
            margins += [(y - suggestions.backed_up(x, y)) * sign for sign in (1, -1)]
    return margins


def never_negative(margins: Sequence[Term], given: Sequence[Term]) -> list[Term]:
    """Return formulas x ≥ 0 that hold wherever the given formulas were seen to."""
    formulas = [t.for_all([STATE], t.compare(">=", margin)) for margin in margins]
    formulas = [
        each for each in dict.fromkeys(formulas) if each.head == "all" and each not in given
    ]
    tried = 0
    for meaning, values_of in itertools.islice(_samples(formulas, given), ENOUGH_SAMPLES):
        formulas = [each for each in formulas if meaning.of(each, values_of)]
        tried += 1
    return formulas[:MAX_GUESSES] if tried >= FEWEST_SAMPLES else []


def _samples(formulas: Sequence[Term], given: Sequence[Term]) -> Iterator[tuple[Meaning, Any]]:
    everything = t.listed(*formulas, *given)
    names = {"state", *(x.args[0] for x in everything.free)}
    pick = random.Random(0).choice
    for seed in (seed for seed in range(MAX_DRAWS * 2) if seed % 5 in (1, 2)):  # 2 or 3 states
        mdp = random_model(seed)
        arguments: dict[str, Any] = {}
        for name, kind in QUANTIFIERS.items():
            if name in names:
                arguments[name] = pick_argument(kind, mdp, arguments, pick)
        meaning = Meaning(mdp, MOST_STEPS)
        values = meaning.of_arguments(everything, arguments)
        if all(meaning.of(each, values) for each in given):
            yield meaning, values


def summands(denials: Sequence[Term]) -> list[Term]:
    """Return f for each denied goal that reads Σ_s f(s) ≥ 0, as it may hold term by term."""
    found = []
    for denial in (each for each in denials if each.head == ">"):
        terms = []
        for c, atoms in t.monomials(-denial.args[0]):
            sums = [
                a for a in atoms if a.head == "sum" and [x.sort for x in a.args[:-1]] == ["state"]
            ]
            if not sums:
                break
            # The number of states is a sum of ones, and the likeliest to be meant.
            outer = min(sums, key=lambda each: each.args[-1] is not t.ONE)
            others = [*atoms]
            others.remove(outer)
            terms.append(t.product([t.applied(outer, STATE), *others]) * c)
        else:
            found.append(t.add(terms))
    return found
