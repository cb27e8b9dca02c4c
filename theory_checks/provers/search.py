"""Search for a counterexample: in fractions, and then among many more cases in floats."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from theory_checks.evidence import Counterexample, Evidence, Finding, Level, count
from theory_checks.models.exact import ExactMDP
from theory_checks.models.examples import DISCOUNTS, adversarial, chain, ring, star
from theory_checks.provers.climbing import Climb
from theory_checks.provers.drafts import Drafter
from theory_checks.provers.instances import cases, pick_arguments
from theory_checks.provers.shrinking import shrunk
from theory_checks.source import reachable, reachable_code
from theory_checks.statements import Statement, describe, holds
from theory_checks.watching import Watcher, watched

MOST_STATES = 12
# Most counterexamples are small, and small cases are quick.
FLOAT_SIZES = (2, 3, 3, 4, 2, 3, 5, 3, 2, 4, 6, 3, 8, 3, MOST_STATES)
FLOAT_CASES_AN_EXAMPLE = 45
# A claim that goes through all policies is searched on fewer and smaller models.
MOST_STATES_FOR_POLICIES, FLOAT_SIZES_FOR_POLICIES = 6, (2, 3, 3, 4)
MOST_NAMED_DISCOUNTS = 24


@dataclass(frozen=True)
class Search(Evidence):
    """No counterexample turns up among random models of each size, or among the awkward ones."""

    statement: Statement
    twin: Statement | None
    states: Sequence[int]
    actions: int
    examples: int

    level = Level.EXACT
    method = "search in fractions"

    def examine(self) -> Finding:
        met: list[int] = []
        example, climb = self._find(self.statement, met)
        scope = f"{count(len(met), 'case')} of up to {count(max(met, default=0), 'state')}"
        twin = describe(self.twin) if self.twin else ""
        finding = Finding(self.level, self.method, scope, describe(self.statement), twin=twin)
        if example:
            return finding.refuted(shrunk(self.statement, example, min(self.states)))
        if not met:
            return finding.unknown("No case met the hypotheses.")
        if self.twin and not self._find(self.twin, [])[0]:
            return finding.accepted_twin()
        largest = count(climb.most_states, "state")
        more = f"And {count(climb.tried, 'case')} in floats, of up to {largest}."
        return replace(finding, detail=more if climb.tried else "")

    def _find(self, statement: Statement, met: list[int]) -> tuple[Counterexample | None, Climb]:
        """Return the first counterexample, and add the size of each true case to `met`."""
        named = named_discounts(statement)
        drafter = Drafter([*DISCOUNTS, *named], self.actions, seed=0)
        climb = Climb(statement, drafter)
        costly = False
        with watched(statement, Watcher()):
            for mdp, arguments in self._exact_cases(statement, drafter, named):
                if costly and mdp.n_states > max(MOST_STATES_FOR_POLICIES, *self.states):
                    break
                truth = holds(statement, mdp, arguments)
                costly |= mdp.listed_policies
                if truth is False:
                    return Counterexample(mdp, arguments), climb
                if truth:
                    met.append(mdp.n_states)
        usual = FLOAT_SIZES_FOR_POLICIES if costly else FLOAT_SIZES
        sizes = [max(size, min(self.states)) for size in usual]
        budget = FLOAT_CASES_AN_EXAMPLE * self.examples * len(usual) // len(FLOAT_SIZES)
        return climb.find(sizes, budget), climb

    def _exact_cases(
        self, statement: Statement, drafter: Drafter, named: Sequence[Fraction]
    ) -> Iterator[tuple[ExactMDP, dict[str, Any]]]:
        for n_states, _ in itertools.product(sorted(self.states), range(self.examples)):
            mdp = drafter.model(n_states).exact_model()
            yield mdp, pick_arguments(statement, mdp, drafter.pick)
        awkward = [*adversarial(), *map(chain, range(2, MOST_STATES + 1))]
        for shape in star, ring:
            awkward += [shape(6, discount) for discount in named]
            awkward.append(shape(MOST_STATES, Fraction(9, 10)))
        awkward.sort(key=lambda mdp: mdp.n_states)
        models = [_padded(m, self.actions) for m in awkward if m.n_states >= min(self.states)]
        yield from cases(statement, models, 2)


def named_discounts(statement: Statement) -> list[Fraction]:
    """Return the fractions below 1 that the statement's constants spell, and some beside them."""
    constants = [each for code in reachable_code(statement) for each in code.co_consts]
    constants += reachable(statement)
    whole = [each for each in dict.fromkeys(x for x in constants if type(x) is int) if each > 0]
    found = [each for each in constants if isinstance(each, Fraction)]
    for text in (each for each in constants if isinstance(each, str) and "e" not in each.lower()):
        with suppress(ValueError, ZeroDivisionError):
            found.append(Fraction(text))
    found += [Fraction(*pair) for pair in itertools.permutations([*whole, 1], 2)]
    named = [each for each in dict.fromkeys(found) if 0 < each < 1]
    beside = (x for each in named for x in (1 - each, (1 + each) / 2, each / 2))
    return list(dict.fromkeys([*named, *beside]))[:MOST_NAMED_DISCOUNTS]


def _padded(mdp: ExactMDP, actions: int) -> ExactMDP:
    """Repeat each state's last action until it has enough of them."""
    padded = [choices + choices[-1:] * (actions - len(choices)) for choices in mdp.as_lists()]
    return ExactMDP(padded, discount=mdp.discount)
