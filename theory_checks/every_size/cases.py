"""Turn formulas that contradict each other into a tree of cases, with a sum at each leaf."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from theory_checks.checker import terms as t
from theory_checks.checker.proofs import alternatives, is_excluded
from theory_checks.checker.terms import Term
from theory_checks.every_size import linear
from theory_checks.every_size.matching import subterms
from theory_checks.every_size.steps import NoProof, Proof, Step, by_cases, by_rule, only_case, parts

MAX_CASES = 150


def refute(formulas: Sequence[Term]) -> Proof:
    """Refute the formulas by logic and linear arithmetic alone."""
    return _refute(formulas, iter(range(MAX_CASES)))


def split(formula: Term, cases: Sequence[Term], refute_case: Callable[[Term], Proof]) -> Proof:
    """Refute each case, unless one refutation turns out not to need its case."""
    proofs = {}
    for case in cases:
        proofs[case] = refute_case(case)
        if not proofs[case].needs & parts(case):
            return proofs[case]
    if len(cases) == 1:
        return proofs[cases[0]].after([only_case(formula, cases[0])])
    return by_cases(formula, proofs)


def _refute(formulas: Sequence[Term], budget: Iterator[int]) -> Proof:
    formulas = list(dict.fromkeys(part for each in formulas for part in t.ordered(parts(each))))
    known = frozenset(formulas)
    steps: list[Step] = []
    while (choices := _choices(formulas, known)) and len(choices[0][1]) <= 1:
        formula, cases = choices[0]
        if not cases:
            return by_cases(formula, {}).after(steps)
        steps.append(only_case(formula, cases[0]))
        formulas += t.ordered(parts(cases[0]) - known)
        known |= parts(cases[0])
    facts = [each for each in formulas if each.head != "or"]
    needed = linear.core(facts) or linear.core(facts + [formula for formula, _ in choices])
    if needed is None or next(budget, None) is None:
        raise NoProof
    choices = [each for each in choices if each[0] in needed]
    if choices:
        formula, cases = max(choices, key=lambda choice: _reach(choice[1], choices))
        rest = [each for each in needed if each is not formula]
        return split(formula, cases, lambda case: _refute([*rest, case], budget)).after(steps)
    return _by_arithmetic([each for each in needed if each.head in t.RELATIONS], budget).after(
        steps
    )


def _choices(formulas: Sequence[Term], known: frozenset[Term]) -> list[tuple[Term, list[Term]]]:
    """Return each unsettled formula with its open cases, those with the fewest first."""
    found = []
    for formula in formulas:
        cases = [case for case in alternatives(formula) if not is_excluded(case, known)]
        if not any(parts(case) <= known for case in cases):
            found.append((formula, cases))
    return sorted(found, key=lambda choice: len(choice[1]))


def _reach(cases: Sequence[Term], choices: Sequence[tuple[Term, list[Term]]]) -> tuple[int, int]:
    """Prefer the split whose every case bears on the most choices, and then the shortest."""

    def touched(case: Term) -> int:
        sides = {side for part in parts(case) for side in (part, t.negation(part))}
        return sum(any(parts(each) & sides for each in other) for _, other in choices)

    return min(map(touched, cases)), -min(len(subterms(case)) for case in cases)


def _by_arithmetic(facts: list[Term], budget: Iterator[int]) -> Proof:
    if proof := linear.contradiction(facts):
        return proof
    # What is left is a difference of unknown sign, or an argument that fails at γ = 0.
    unsigned = next((fact for fact in facts if fact.head == "!="), None)
    step = by_rule("order", unsigned.args[0] if unsigned else t.number(t.DISCOUNT))
    if set(step.gives.args) & set(facts):
        raise NoProof
    rest = [fact for fact in facts if fact is not unsigned]
    cases = [case for case in step.gives.args if not is_excluded(case, frozenset(facts))]

    def refute_case(case: Term) -> Proof:
        alone = linear.is_about_discount(case) and linear.contradiction([case])
        return alone or _refute([*rest, case], budget)

    return split(step.gives, cases, refute_case).after([step])
