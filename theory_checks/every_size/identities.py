"""Write the difference of two vectors by the resolvent, as Lemma 1 does."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from theory_checks.checker import rules
from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term, make
from theory_checks.every_size import cases
from theory_checks.every_size.matching import OTHER, STATE, as_fact
from theory_checks.every_size.steps import Step, by_rule, have, parts
from theory_checks.every_size.suggestions import atom, backed_up, local_residual


@dataclass(frozen=True)
class Difference:
    """x − y = Q·residual, where x is a value vector or a column, and Q is that of x's policy."""

    x: Term
    y: Term
    residual: Term

    @property
    def formula(self) -> Term:
        solution = t.total(
            [OTHER], self._visits(STATE) * t.substitute(self.residual, {STATE: OTHER})
        )
        identity = t.for_all([STATE], t.compare("==", self.x - self.y - solution))
        return t.implies(self._premise(), identity)

    def proved(self) -> Step:
        """Multiply the equations of x and y by Q, and those of Q by x − y."""
        denial = t.negation(self.formula)
        identity = next(each for each in self._alternatives() if each.head == "all")
        steps = [by_rule("witness", identity)]
        place, summed = make("witness", identity), t.listed(OTHER)
        difference = t.substitute(self.x - self.y, {STATE: OTHER})
        for each in (atom(self.x), atom(self.y)):
            if each.head != "entry":
                steps.append(
                    by_rule("bellman" if each.head == "value" else "resolvent", *each.args[:2])
                )
                for equation in _equations(steps[-1], len(each.args) - 2):
                    premise = t.listed(equation, OTHER, *each.args[3:])
                    steps.append(by_rule("sum", summed, self._visits(place), premise))
        steps.append(by_rule("resolvent", *atom(self.x).args[:2]))
        for equation in _equations(steps[-1], 2):
            steps.append(by_rule("sum", summed, difference, t.listed(equation, place, OTHER)))
        return have(self.formula, cases.refute([denial, *(s.gives for s in steps)]).after(steps))

    def _alternatives(self) -> Sequence[Term]:
        return self.formula.args if self.formula.head == "or" else [self.formula]

    def _premise(self) -> Term:
        solved = (each for each in (atom(self.x), atom(self.y)) if each.head != "entry")
        return t.both(*(rules.is_policy(each.args[1]) for each in solved))

    def _visits(self, state: Term) -> Term:
        return make("resolvent", *atom(self.x).args[:2], state, OTHER)


def _equations(step: Step, n_variables: int) -> list[Term]:
    stated = step.gives.args if step.gives.head == "or" else [step.gives]
    found = (part for each in stated for part in t.ordered(parts(each)) if part.head == "all")
    return [each for each in found if len(as_fact(each).variables) == n_variables]


def differences(entries: Sequence[Term]) -> Iterator[Difference]:
    """Yield x − y = Q(b + γPy − y), for each x that solves x = b + γPx and each other y."""
    for x, y in itertools.permutations(entries, 2):
        heads = atom(x).head, atom(y).head
        if heads[0] != "entry" and heads.count("resolvent") != 1:
            yield Difference(x, y, backed_up(x, y) - y)


def switches(entries: Sequence[Term]) -> Iterator[Difference]:
    """Yield the same for policies that differ at one state, where one column of Q will do."""
    for x, y in itertools.permutations(entries, 2):
        if residual := local_residual(x, y):
            yield Difference(x, y, residual)
