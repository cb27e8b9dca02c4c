"""Shrink a counterexample to few states, few actions and small fractions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from theory_checks.evidence import Counterexample
from theory_checks.models.base import array
from theory_checks.models.exact import ExactMDP
from theory_checks.models.numbers import exact
from theory_checks.provers.failures import explained
from theory_checks.provers.instances import SMALL_NUMBERS
from theory_checks.statements import QUANTIFIERS, Quantifier, Statement, holds

SIMPLE_DISCOUNTS = [Fraction(text) for text in ("1/2", "1/3", "2/3", "3/4", "0", "9/10", "99/100")]
MOST_TRIALS = 6_000


def shrunk(statement: Statement, example: Counterexample, fewest_states: int) -> Counterexample:
    """Apply simplifications for as long as the statement stays false."""
    trials, skipped = 0, 0
    while trials < MOST_TRIALS:
        # Going on from the place of the last success saves trying the same failures each time.
        simpler = list(_simplifications(example, fewest_states))
        for place in (*range(skipped, len(simpler)), *range(min(skipped, len(simpler)))):
            trials += 1
            if (candidate := simpler[place]()) and _breaks(statement, candidate):
                example, skipped = candidate, place
                break
        else:
            break
    return explained(statement, example)


def _breaks(statement: Statement, example: Counterexample) -> bool:
    try:
        return holds(statement, example.mdp, example.arguments) is False
    except (IndexError, ValueError):  # The statement counts on a state or action that is gone.
        return False


def _simplifications(
    example: Counterexample, fewest_states: int
) -> Iterator[Callable[[], Counterexample | None]]:
    mdp = example.mdp
    if mdp.n_states > fewest_states:
        for gone in reversed(mdp.states):
            yield from (
                partial(_merged, example, gone, kept) for kept in mdp.states if kept != gone
            )
    for state, action in mdp.pairs():
        if len(mdp.actions(state)) > 1:
            yield partial(_without_action, example, state, action)
    for discount in _before(mdp.discount, SIMPLE_DISCOUNTS):
        yield partial(_rebuilt, example, example.arguments, ExactMDP.as_lists, discount)
    for name, model in _models(example).items():
        for state, choices in enumerate(model.as_lists()):
            for action, (reward, row) in enumerate(choices):
                certain = [(reward, {target: 1}) for target in row] if len(row) > 1 else []
                for choice in (*certain, *((number, row) for number in _simpler(reward))):
                    yield partial(_with_action, example, name, (state, action), choice)
    for name, value in example.arguments.items():
        for simpler in _simpler_arguments(QUANTIFIERS[name], value):
            yield partial(Counterexample, mdp, {**example.arguments, name: simpler})


def _before(value: Any, options: Sequence[Any]) -> Sequence[Any]:
    return options[: options.index(value)] if value in options else options


def _simpler(number: Fraction) -> list[Fraction]:
    """Return a few small whole numbers, and then the number rounded ever less."""
    rounded = [exact(Fraction(number).limit_denominator(grid)) for grid in (1, 2, 4, 10, 100)]
    coarser = [each for each in dict.fromkeys(rounded) if each.denominator < number.denominator]
    return [*_before(number, SMALL_NUMBERS[:7]), *coarser]


def _simpler_arguments(kind: Quantifier, value: Any) -> Iterator[Any]:
    match kind:
        case Quantifier.NUMBER:
            yield from _simpler(value)
        case Quantifier.COUNT:
            yield from range(value)
        case Quantifier.VECTOR | Quantifier.PAIR_VECTOR:
            for place, entry in enumerate(value):
                yield from (
                    array([*value[:place], x, *value[place + 1 :]]) for x in _simpler(entry)
                )
        case Quantifier.STREAM if len(value) > 1:
            yield from (value[:place] + value[place + 1 :] for place in range(len(value)))


def _models(example: Counterexample) -> dict[str, ExactMDP]:
    named = {"mdp": example.mdp, **example.arguments}
    return {name: each for name, each in named.items() if isinstance(each, ExactMDP)}


def _rebuilt(
    example: Counterexample,
    arguments: Mapping[str, Any],
    actions_of: Callable[[ExactMDP], Any],
    discount: Fraction | None = None,
) -> Counterexample:
    """Change the model and any second model alike."""
    discount = example.mdp.discount if discount is None else discount
    models = {
        name: ExactMDP(actions_of(each), discount=discount)
        for name, each in _models(example).items()
    }
    mdp = models.pop("mdp")
    return Counterexample(mdp, {**arguments, **models})


def _with_action(
    example: Counterexample, name: str, pair: tuple[int, int], choice: Any
) -> Counterexample:
    def actions_of(model: ExactMDP) -> Any:
        actions = model.as_lists()
        if model is _models(example)[name]:
            actions[pair[0]][pair[1]] = choice
        return actions

    return _rebuilt(example, example.arguments, actions_of)


def _merged(example: Counterexample, gone: int, kept: int) -> Counterexample:
    """Remove a state, and send whatever led there to another."""
    mdp = example.mdp
    others = [state for state in mdp.states if state != gone]
    renamed = [others.index(kept if state == gone else state) for state in mdp.states]

    def moved(row: dict[int, Any]) -> dict[int, Any]:
        return {renamed[t]: sum(row[u] for u in row if renamed[u] == renamed[t]) for t in row}

    arguments = dict(example.arguments)
    for name, value in example.arguments.items():
        match QUANTIFIERS[name]:
            case Quantifier.POLICY | Quantifier.MIXED_POLICY:
                arguments[name] = tuple(value[state] for state in others)
            case Quantifier.VECTOR:
                arguments[name] = array(value[others])
            case Quantifier.PAIR_VECTOR:
                arguments[name] = array(value[[state != gone for state, _ in mdp.pairs()]])
            case Quantifier.DISTRIBUTION:
                chances = moved(dict(enumerate(value)))
                arguments[name] = array(chances[state] for state in range(len(others)))
            case Quantifier.ORDER:
                arguments[name] = tuple(renamed[state] for state in value if state != gone)
            case Quantifier.STREAM:
                arguments[name] = tuple(renamed[state] for state in value)
            case Quantifier.STATE:
                arguments[name] = renamed[value]
            case Quantifier.ACTION:
                owner = others[renamed[example.arguments["state"]]]
                arguments[name] = min(value, len(mdp.actions(owner)) - 1)

    def actions_of(model: ExactMDP) -> Any:
        actions = model.as_lists()
        return [[(reward, moved(row)) for reward, row in actions[state]] for state in others]

    return _rebuilt(example, arguments, actions_of)


def _without_action(example: Counterexample, state: int, gone: int) -> Counterexample | None:
    """Remove an action, unless a mixed policy uses it. Whoever chose it takes a neighbour."""

    def renamed(action: int) -> int:
        return max(action - (action >= gone), 0)

    arguments = dict(example.arguments)
    for name, value in example.arguments.items():
        kind = QUANTIFIERS[name]
        if kind is Quantifier.ACTION and arguments["state"] == state:
            arguments[name] = renamed(value)
        elif kind is Quantifier.PAIR_VECTOR:
            arguments[name] = array(value[[pair != (state, gone) for pair in example.mdp.pairs()]])
        elif kind is Quantifier.POLICY:
            arguments[name] = (*value[:state], renamed(value[state]), *value[state + 1 :])
        elif kind is Quantifier.MIXED_POLICY:
            if value[state][gone]:
                return None
            weights = value[state][:gone] + value[state][gone + 1 :]
            arguments[name] = (*value[:state], weights, *value[state + 1 :])

    def actions_of(model: ExactMDP) -> Any:
        actions = model.as_lists()
        del actions[state][gone]
        return actions

    return _rebuilt(example, arguments, actions_of)
