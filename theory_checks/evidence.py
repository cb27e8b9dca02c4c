"""What a piece of evidence is, and what it can find."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import TYPE_CHECKING, Any, ClassVar

from theory_checks.models.exact import ExactMDP

if TYPE_CHECKING:
    from theory_checks.every_size.steps import Theorem
    from theory_checks.numerical.subjects import Subject


class Level(IntEnum):
    """How much a piece of evidence covers. Only the first two are proofs.

    Evidence for every size is a certificate of the statement, or else one step of an argument.
    """

    EVERY_SIZE = 1
    FIXED_SIZE = 2
    EXACT = 3
    NUMERICAL = 4


class Outcome(StrEnum):
    """How one piece of evidence ended."""

    HOLDS = "holds"
    COUNTEREXAMPLE = "counterexample"
    # The prover ran out of budget, or its method does not reach this statement.
    UNKNOWN = "unknown"
    # A step is false, a false twin got through, or a solver broke the statement.
    FAILED = "failed"
    # The method cannot read this kind of statement, so it was not tried.
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Counterexample:
    """A model and arguments for which a statement is false, in exact arithmetic."""

    mdp: ExactMDP
    arguments: Mapping[str, Any]
    remark: str = ""
    failure: str = ""  # The line that fails, and both sides there.

    def __str__(self) -> str:
        lines = [str(self.mdp)]
        for name, value in self.arguments.items():
            model = isinstance(value, ExactMDP)
            lines.append(f"{name} has:\n{value}" if model else f"{name} = {show(value)}")
        return "\n".join(filter(None, [*lines, self.failure, self.remark]))


@dataclass(frozen=True)
class Finding:
    """The result of one piece of evidence."""

    level: Level
    method: str
    scope: str
    about: str = ""
    assumptions: tuple[str, ...] = ()
    twin: str = ""
    outcome: Outcome = Outcome.HOLDS
    detail: str = ""
    counterexample: Counterexample | None = None
    # The statement is about a single model, so one exact instance is all of it.
    exhaustive: bool = False
    # What the checker accepted, and the same proof in the form that other proofs can cite.
    certificate: dict[str, Any] | None = field(default=None, repr=False)
    theorem: Theorem | None = field(default=None, repr=False)

    @property
    def is_proof(self) -> bool:
        """Whether this finding shows the statement throughout its scope."""
        return self.outcome == Outcome.HOLDS and (self.level <= Level.FIXED_SIZE or self.exhaustive)

    def unknown(self, detail: str) -> Finding:
        """Return this finding, left open."""
        return replace(self, outcome=Outcome.UNKNOWN, detail=detail)

    def failed(self, detail: str) -> Finding:
        """Return this finding, gone wrong."""
        return replace(self, outcome=Outcome.FAILED, detail=detail)

    def refuted(self, example: Counterexample) -> Finding:
        """Return this finding, with the instance that breaks the statement."""
        scope = f"counterexample with {count(example.mdp.n_states, 'state')}"
        return replace(
            self,
            level=Level.EXACT,
            scope=scope,
            outcome=Outcome.COUNTEREXAMPLE,
            counterexample=example,
        )

    def accepted_twin(self) -> Finding:
        """Return this finding, worthless because its method lets a false statement through."""
        return self.failed("The false twin was not rejected.")


class Evidence:
    """One way to test a claim."""

    level: ClassVar[Level]
    method: ClassVar[str]

    def examine(self) -> Finding:
        """Do the work."""
        raise NotImplementedError

    def examine_with(self, lemmas: Sequence[Theorem]) -> Finding:
        """Do the work, with these theorems to draw on."""
        return self.examine()

    def examine_on(self, subject: Subject) -> Finding | None:
        """Do the work on one given model, or return None if this evidence takes no model."""
        return None


def show(value: Any) -> str:
    """Write a number, or nested sequences of numbers, as one would by hand."""
    if hasattr(value, "__len__") and not isinstance(value, str):
        return f"({', '.join(map(show, value))}{',' * (len(value) == 1)})"
    return str(value)


def count(number: int, noun: str) -> str:
    """Write "1 state" or "2 states"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
