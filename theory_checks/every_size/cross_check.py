"""Compare the formula that was read from a function with the function itself, on exact models."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from theory_checks.checker.terms import Term
from theory_checks.every_size.meaning import Meaning
from theory_checks.models.base import Policy
from theory_checks.models.exact import ExactMDP
from theory_checks.models.examples import HALF, all_ties, random_model
from theory_checks.models.numbers import exact
from theory_checks.provers.instances import cases
from theory_checks.statements import Statement, holds

SEEDS = (0, 1, 2, 6, 11, 16, 21)  # Models of 1 to 3 states.
MOST_STEPS = 3


class _Improper(ExactMDP):
    """A model with a negative discount, and any policy in place of the optimal one.

    The reading of a function relies on neither, but true inequalities do. So here they fail, and
    a formula that says less than the function shows up.
    """

    def __init__(self, mdp: ExactMDP) -> None:
        vars(self).update(vars(mdp), discount=exact(-HALF), _solved={})

    def optimal_policy(self) -> Policy:
        return (0,) * self.n_states


def comparisons(statement: Statement, formula: Term) -> Iterator[tuple[bool, bool]]:
    """Yield, case by case, whether the function passes and whether the formula is true."""
    for mdp, arguments in cases(statement, [all_ties(), *map(random_model, SEEDS)], 2):
        if "stream" in arguments:
            arguments["stream"] = arguments["stream"][:MOST_STEPS]
        if "steps" in arguments:
            arguments["steps"] %= MOST_STEPS + 1
        yield _compared(statement, formula, mdp, arguments)
        improper = {
            name: _Improper(x) if isinstance(x, ExactMDP) else x for name, x in arguments.items()
        }
        try:
            yield _compared(statement, formula, _Improper(mdp), improper)
        except ValueError:  # The function builds a model of its own, which refuses the discount.
            continue


def _compared(
    statement: Statement, formula: Term, mdp: ExactMDP, arguments: dict[str, Any]
) -> tuple[bool, bool]:
    meaning = Meaning(mdp, MOST_STEPS)
    passes = holds(statement, mdp, arguments) is not False
    return passes, meaning.of(formula, meaning.of_arguments(formula, arguments))
