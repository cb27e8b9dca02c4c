"""Proofs for all models of a fixed size: every number of the model is a symbol."""

from __future__ import annotations

import dis
import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import FrameType
from typing import Any, ClassVar

from theory_checks.evidence import Counterexample, Evidence, Finding, Level, count
from theory_checks.models.base import Array, Number, Policy, SmallMDP, array
from theory_checks.models.runs import NeedsFractions
from theory_checks.provers.paths import Budget, Paths, Undecided
from theory_checks.source import is_users, reachable_code
from theory_checks.statements import (
    OutsideHypotheses,
    Quantifier,
    Statement,
    describe,
    holds,
    quantifiers,
)

COST_OF_A_PATH = 5_000
ERRORS_OF_FRACTIONS_TOO = (
    *(AssertionError, GeneratorExit, LookupError, OutsideHypotheses),
    *(StopIteration, ValueError, ZeroDivisionError),
)


class Rejected(Undecided):
    """The prover sees a way for the statement to fail, and perhaps a model where it does."""

    def __init__(self, reason: str, example: Counterexample | None = None) -> None:
        super().__init__(reason)
        self.example = example


class Prover:
    """Supplies the symbols of one model, and answers comparisons between them."""

    def __init__(self, n_states: int, n_actions: int, budget: Budget) -> None:
        self.n_states, self.n_actions, self.budget = n_states, n_actions, budget
        self.paths = Paths()

    def start_path(self) -> None:
        """Forget the last path's hypotheses."""
        raise NotImplementedError

    def discount(self) -> Number:
        """Return a symbol for any number in [0, 1)."""
        raise NotImplementedError

    def real(self, name: str) -> Number:
        """Return a symbol for any real number."""
        raise NotImplementedError

    def distribution(self, name: str, size: int) -> Sequence[Number]:
        """Return symbols for any numbers that are not negative and sum to 1."""
        raise NotImplementedError

    def solve(self, matrix: Array, right: Array) -> Iterable[Number]:
        """Return x such that matrix @ x = right."""
        raise NotImplementedError

    def largest(self, numbers: Array) -> Number:
        """Return the maximum. By default each candidate gets a path of its own."""
        return numbers.max()

    def optimal_values(self, mdp: SmallMDP) -> Array:
        """Return V*. By default each policy gets a path of its own."""
        for policy in mdp.policies():
            if mdp.is_optimal(policy):
                return mdp.evaluate(policy)
        raise OutsideHypotheses  # Every finite discounted MDP has a deterministic optimal policy.

    def reject(self, statement: Statement, mdp: SmallMDP, arguments: dict[str, Any]) -> Rejected:
        """Explain why the statement is false on the current path."""
        raise NotImplementedError


class SymbolicMDP(SmallMDP):
    """Every model of one shape at once."""

    symbolic = True

    def __init__(self, prover: Prover, discount: Number, name: str = "") -> None:
        states, actions = range(prover.n_states), range(prover.n_actions)
        super().__init__(
            [
                [prover.distribution(f"{name}p{s}_{a}", len(states)) for a in actions]
                for s in states
            ],
            [[prover.real(f"{name}r{s}_{a}") for a in actions] for s in states],
            discount,
        )
        self._prover = prover

    def optimal_values(self) -> Array:
        return self._prover.optimal_values(self)

    def _largest(self, numbers: Array) -> Number:
        return self._prover.largest(numbers)

    def _solution(self, policy: Policy, unit: int | None) -> Array:
        if all(isinstance(choice, int) for choice in policy):
            return super()._solution(policy, unit)
        return array(self._solve(*self._system(policy, unit)))  # Symbols cannot key the cache.

    def _solve(self, matrix: Array, right: Array) -> Iterable[Number]:
        return self._prover.solve(matrix, right)


@dataclass(frozen=True)
class SymbolicProof(Evidence):
    """The statement holds for all models with these numbers of states, and its twin does not.

    Every policy, state and action is tried, and ties are broken as `ExactMDP` breaks them.
    """

    statement: Statement
    twin: Statement | None
    states: Sequence[int] = (2, 3, 4)
    actions: int = 2

    level = Level.FIXED_SIZE
    prover: ClassVar[type[Prover]]

    def finding(self) -> Finding:
        """Return what a successful proof would report."""
        return Finding(
            self.level,
            self.method,
            self._scope(),
            about=describe(self.statement),
            twin=describe(self.twin) if self.twin else "",
        )

    def examine(self) -> Finding:
        finding = self.finding()
        try:
            for n_states in self.states:
                self._prove(self.statement, n_states)
        except Rejected as reason:
            if reason.example:
                return finding.refuted(reason.example)
            return finding.unknown(str(reason))
        except Undecided as reason:
            return finding.unknown(str(reason))
        if self.twin is None:
            return finding
        try:
            self._prove(self.twin, min(self.states))
        except Rejected:
            return finding
        except Undecided as reason:
            return finding.unknown(f"On the false twin: {reason}")
        return finding.accepted_twin()

    def _scope(self) -> str:
        *smaller, largest = self.states
        sizes = count(largest, "state")
        if smaller:
            sizes = f"{', '.join(map(str, smaller))} or {sizes}"
        return f"all models of {sizes} with {count(self.actions, 'action')} each"

    def _prove(self, statement: Statement, n_states: int) -> None:
        run = _holds_hiding_nothing if _handles_errors(statement) else holds
        ever_applies, budget = False, Budget()
        for case in self._cases(statement, n_states):
            prover = self.prover(n_states, self.actions, budget)
            for _ in prover.paths:
                budget.spend(COST_OF_A_PATH)
                prover.start_path()
                mdp = SymbolicMDP(prover, prover.discount())
                arguments = case | _symbolic_arguments(statement, mdp, prover)
                truth = run(statement, mdp, arguments)
                if truth is False:
                    raise prover.reject(statement, mdp, arguments)
                ever_applies |= truth is True
        if not ever_applies:
            raise Undecided("No model of this size meets the hypotheses.")

    def _cases(self, statement: Statement, n_states: int) -> Iterator[dict[str, Any]]:
        kinds = quantifiers(statement)
        if {Quantifier.STREAM, Quantifier.COUNT} & set(kinds.values()):
            raise NeedsFractions("its number of steps has no bound")
        states, actions = range(n_states), range(self.actions)
        ranges: dict[Quantifier, Sequence[Any]] = {
            Quantifier.POLICY: list(itertools.product(actions, repeat=n_states)),
            Quantifier.STATE: states,
            Quantifier.ACTION: actions,
            Quantifier.ORDER: list(itertools.permutations(states)),
        }
        choices = {name: ranges[kind] for name, kind in kinds.items() if kind in ranges}
        for chosen in itertools.product(*choices.values()):
            yield dict(zip(choices, chosen, strict=True))


def _handles_errors(statement: Statement) -> bool:
    steps = (step for code in reachable_code(statement) for step in dis.get_instructions(code))
    return any(step.opname == "PUSH_EXC_INFO" for step in steps)


def _holds_hiding_nothing(
    statement: Statement, mdp: SmallMDP, arguments: dict[str, Any]
) -> bool | None:
    """Run the statement, and give up if a handler in it caught an error that symbols caused."""
    errors: list[BaseException] = []

    def follow(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and not isinstance(details[1], ERRORS_OF_FRACTIONS_TOO):
            errors.append(details[1])
        return follow if is_users(frame.f_code.co_filename) else None

    tracer = sys.gettrace()
    sys.settrace(follow)
    try:
        truth = holds(statement, mdp, arguments)
    finally:
        sys.settrace(tracer)
    if errors:
        raise NeedsFractions(f"it catches {errors[0]!r}, which fractions may not raise")
    return truth


def _symbolic_arguments(statement: Statement, mdp: SmallMDP, prover: Prover) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for name, kind in quantifiers(statement).items():
        match kind:
            case Quantifier.MODEL:
                arguments[name] = SymbolicMDP(prover, mdp.discount, name)
            case Quantifier.VECTOR | Quantifier.PAIR_VECTOR:
                size = mdp.n_states if kind is Quantifier.VECTOR else len(mdp.pairs())
                arguments[name] = array(prover.real(f"{name}{index}") for index in range(size))
            case Quantifier.DISTRIBUTION:
                arguments[name] = array(prover.distribution(name, mdp.n_states))
            case Quantifier.NUMBER:
                arguments[name] = prover.real(name)
            case Quantifier.MIXED_POLICY:
                rows = (prover.distribution(f"{name}{s}", prover.n_actions) for s in mdp.states)
                arguments[name] = tuple(map(tuple, rows))
    return arguments
