"""Statements evaluated in fractions: on many models, or on one that settles the matter."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from theory_checks.evidence import Counterexample, Evidence, Finding, Level, count
from theory_checks.models.base import SmallMDP, array
from theory_checks.models.exact import Action, ExactMDP
from theory_checks.models.examples import adversarial, random_model
from theory_checks.models.numbers import exact
from theory_checks.provers.failures import explained
from theory_checks.statements import Quantifier, Statement, describe, holds, quantifiers

if TYPE_CHECKING:
    from theory_checks.numerical.subjects import Subject

RANDOM_MODELS = 35
CASES_A_MODEL = 4
CASES_ON_A_GIVEN_MODEL = 8

MOST_STEPS = 6

# Picks one of the options: at random, or the first for the simplest case.
Pick = Callable[[Sequence[Any]], Any]
SMALL_NUMBERS = sorted(
    {exact(Fraction(top, bottom)) for top in range(-12, 13) for bottom in (1, 2, 3)},
    key=lambda number: (number.denominator, abs(number), number < 0),
)


def pick_distribution(pick: Pick, size: int) -> tuple[Fraction, ...]:
    """Pick probabilities. The first options give a single certain outcome."""
    likely = pick(range(size))
    spread = pick((False, True))
    weights = [(pick(range(4)) if spread else 0) + (index == likely) for index in range(size)]
    total = exact(sum(weights))
    return tuple(weight / total for weight in weights)


def pick_action(pick: Pick, n_states: int) -> Action:
    return pick(SMALL_NUMBERS), dict(enumerate(pick_distribution(pick, n_states)))


def pick_arguments(statement: Statement, mdp: SmallMDP, pick: Pick) -> dict[str, Any]:
    """Pick a value for each parameter. The first option is always the simplest."""
    chosen: dict[str, Any] = {}
    for name, kind in quantifiers(statement).items():
        chosen[name] = pick_argument(kind, mdp, chosen, pick)
    return chosen


def pick_argument(kind: Quantifier, mdp: SmallMDP, chosen: Mapping[str, Any], pick: Pick) -> Any:
    """Pick a value for one parameter, after those that are `chosen`."""
    match kind:
        case Quantifier.MODEL:
            return _pick_model(mdp, pick)
        case Quantifier.POLICY:
            return tuple(pick(mdp.actions(state)) for state in mdp.states)
        case Quantifier.MIXED_POLICY:
            return tuple(pick_distribution(pick, len(mdp.actions(state))) for state in mdp.states)
        case Quantifier.STATE:
            return pick(mdp.states)
        case Quantifier.ACTION:
            return pick(mdp.actions(chosen["state"]))
        case Quantifier.VECTOR:
            return _pick_vector(mdp, chosen, pick)
        case Quantifier.PAIR_VECTOR:
            return array(pick(SMALL_NUMBERS) for _ in mdp.pairs())
        case Quantifier.DISTRIBUTION:
            return array(pick_distribution(pick, mdp.n_states))
        case Quantifier.NUMBER:
            return pick(SMALL_NUMBERS) if pick((True, False)) else pick(range(13)) / exact(12)
        case Quantifier.COUNT:
            return pick(range(MOST_STEPS + 1))
        case Quantifier.ORDER:
            left = list(mdp.states)
            return tuple(left.pop(pick(range(len(left)))) for _ in mdp.states)
        case Quantifier.STREAM:
            length = pick(range(1, 4 * mdp.n_states + 1))
            return tuple(pick(mdp.states) for _ in range(length))


def _pick_vector(mdp: SmallMDP, chosen: Mapping[str, Any], pick: Pick) -> Any:
    """Pick any vector, or one at or near some values, where hypotheses tend to hold."""
    vector = array(pick(SMALL_NUMBERS) for _ in mdp.states)
    if not isinstance(mdp, ExactMDP) or pick((True, True, False)):
        return vector
    policies = [chosen[name] for name in ("policy", "mixed_policy") if name in chosen]
    centre = mdp.evaluate(pick([mdp.optimal_policy(), *policies]))
    return array(centre + pick((0 * vector, abs(vector), -abs(vector), vector / 100)))


def _pick_model(mdp: SmallMDP, pick: Pick) -> ExactMDP:
    """Pick a model of the same shape, which may share the transitions or the rewards."""
    shared = pick(("nothing", "transitions", "rewards")) if isinstance(mdp, ExactMDP) else "nothing"

    def action(*pair: int) -> Action:
        reward, row = pick_action(pick, mdp.n_states)
        if shared == "transitions":
            return reward, dict(enumerate(mdp.transition(*pair)))
        return mdp.reward(*pair) if shared == "rewards" else reward, row

    actions = [[action(state, choice) for choice in mdp.actions(state)] for state in mdp.states]
    return ExactMDP(actions, discount=Fraction(mdp.discount))


@dataclass(frozen=True)
class Instances(Evidence):
    """The statement holds on seeded random and adversarial models, and its twin does not."""

    statement: Statement
    twin: Statement

    level = Level.EXACT
    method = "fractions"

    def examine(self) -> Finding:
        models = [*adversarial(), *map(random_model, range(RANDOM_MODELS))]
        finding = self._check(models, CASES_A_MODEL) or self._finding("no case").unknown(
            "No instance meets the hypotheses."
        )
        finding = replace(finding, twin=describe(self.twin))
        twin_cases = cases(self.twin, models, CASES_A_MODEL)
        if any(holds(self.twin, *case) is False for case in twin_cases):
            return finding
        return finding if finding.counterexample else finding.accepted_twin()

    def examine_on(self, subject: Subject) -> Finding | None:
        return self._check([subject.exact], CASES_ON_A_GIVEN_MODEL) if subject.exact else None

    def _check(self, models: Sequence[ExactMDP], cases_a_model: int) -> Finding | None:
        checked = 0
        for mdp, arguments in cases(self.statement, models, cases_a_model):
            truth = holds(self.statement, mdp, arguments)
            if truth is False:
                return self._finding("").refuted(
                    explained(self.statement, Counterexample(mdp, arguments))
                )
            checked += truth is True
        if not checked:
            return None
        return self._finding(f"{count(checked, 'case')} on {count(len(models), 'model')}")

    def _finding(self, scope: str) -> Finding:
        return Finding(self.level, self.method, scope, about=describe(self.statement))


@dataclass(frozen=True)
class Instance(Evidence):
    """The statement, evaluated in one chosen case. If it is false there, it is refuted."""

    statement: Statement
    mdp: ExactMDP
    remark: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    listed: bool = True  # Whether the report prints the model.

    level = Level.EXACT
    method = "fractions"

    def examine(self) -> Finding:
        scope = f"example with {count(self.mdp.n_states, 'state')}"
        finding = Finding(self.level, self.method, scope, about=describe(self.statement))
        example = Counterexample(self.mdp, self.arguments, self.remark)
        truth = holds(self.statement, self.mdp, self.arguments)
        if truth is None:
            return finding.unknown("The example does not meet the hypotheses.")
        if not truth:
            return finding.refuted(example)
        return replace(finding, detail=str(example) if self.listed else self.remark)


def cases(
    statement: Statement, models: Sequence[ExactMDP], cases_a_model: int
) -> Iterator[tuple[ExactMDP, dict[str, Any]]]:
    """Yield each model with the simplest arguments, and then with seeded random ones."""
    generator = random.Random(0)
    for mdp in models:
        # The adversarial models are at their worst from each state's first action.
        yield mdp, pick_arguments(statement, mdp, lambda options: options[0])
        for _ in range(cases_a_model - 1 if quantifiers(statement) else 0):
            yield mdp, pick_arguments(statement, mdp, generator.choice)
