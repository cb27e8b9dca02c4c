"""A claim, and the verdict that its evidence supports."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from theory_checks.evidence import Counterexample, Evidence, Finding, Outcome
from theory_checks.paragraphs import finding_lines, wrapped

if TYPE_CHECKING:
    from theory_checks.numerical.subjects import Subject


class Verdict(StrEnum):
    """How a claim ended. Each member equals its name in lower case."""

    PROVED = "proved"
    CHECKED = "checked"
    REFUTED = "refuted"
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement with its evidence.

    Attributes:
        recorded: The verdict that it must end with; None accepts `proved` or `checked`.
        argument: How the machine-checked steps join up. This text is for people to check.
        uses: The claims that the argument takes as known.
        correction: For a false statement, the claim that holds in its place.
        disproof: The evidence supports the statement's negation.
        own: A user's claim. It stops at a counterexample, and either prover's proof will do.
    """

    id: str
    statement: str
    source: str
    recorded: Verdict | None
    evidence: Sequence[Evidence]
    argument: str = ""
    uses: Sequence[str] = ()
    correction: str = ""
    disproof: bool = False
    own: bool = False


@dataclass(frozen=True, repr=False)
class Result:
    """What became of a claim. Printing it gives the full explanation."""

    claim: Claim
    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> Verdict:
        """`proved`, `checked`, `refuted` or `unknown`."""
        outcomes = {finding.outcome for finding in self.findings}
        proved = any(finding.is_proof for finding in self.findings)
        if Outcome.COUNTEREXAMPLE in outcomes:
            return Verdict.UNKNOWN if self.claim.disproof else Verdict.REFUTED
        if Outcome.FAILED in outcomes or Outcome.HOLDS not in outcomes:
            return Verdict.UNKNOWN
        if Outcome.UNKNOWN in outcomes and not (proved and self.claim.own):
            return Verdict.UNKNOWN
        if self.claim.disproof:
            return Verdict.REFUTED if proved else Verdict.UNKNOWN
        return Verdict.PROVED if proved else Verdict.CHECKED

    @property
    def as_recorded(self) -> bool:
        """Whether the verdict is the expected one."""
        if self.claim.recorded is None:
            return self.verdict in (Verdict.PROVED, Verdict.CHECKED)
        return self.verdict == self.claim.recorded

    @property
    def decisive(self) -> Finding:
        """The finding that the verdict rests on."""
        doubts = self._with(Outcome.FAILED) + self._with(Outcome.UNKNOWN)
        if refutations := self._with(Outcome.COUNTEREXAMPLE):
            return refutations[0]
        if self.verdict == Verdict.UNKNOWN:
            return (doubts or self.findings)[0]
        return min(self._with(Outcome.HOLDS), key=lambda finding: finding.level)

    @property
    def scope(self) -> str:
        """What the verdict covers."""
        if self.verdict == Verdict.UNKNOWN:
            return f"{self.decisive.method}: {self.decisive.outcome}"
        if self.claim.disproof:
            return f"counterexamples of {self.decisive.scope}"
        return self.decisive.scope

    @property
    def counterexample(self) -> Counterexample | None:
        """The model and arguments that refute the claim, if some do."""
        return self.decisive.counterexample

    def __str__(self) -> str:
        return explanation(self)

    def __repr__(self) -> str:
        return f"<Result: {self.claim.id} is {self.verdict} ({self.scope})>"

    def _with(self, outcome: Outcome) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.outcome == outcome)


def judge(claim: Claim) -> Result:
    """Examine the claim's evidence."""
    findings = []
    for evidence in claim.evidence:
        findings.append(_guarded(evidence, evidence.examine))
        last = findings[-1]
        if claim.own and last and last.outcome in (Outcome.COUNTEREXAMPLE, Outcome.FAILED):
            break
    return Result(claim, tuple(filter(None, findings)))


def judge_on(claim: Claim, subject: Subject) -> tuple[Finding, ...]:
    """Examine, on one model, whatever evidence of the claim can take that model."""
    findings = (_guarded(each, partial(each.examine_on, subject)) for each in claim.evidence)
    return tuple(filter(None, findings))


def _guarded(evidence: Evidence, examine: Callable[[], Finding | None]) -> Finding | None:
    # A crash in the code under test is a result, and must not hide the other claims.
    try:
        return examine()
    except Exception as error:
        return Finding(evidence.level, evidence.method, "nothing").failed(explain_error(error))


def explain_error(error: BaseException) -> str:
    """Name an error and the last line, outside this package and its libraries, that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    here = str(Path(__file__).parent)
    foreign = (here, "<frozen")
    own = [
        f for f in frames if not f.filename.startswith(foreign) and "-packages" not in f.filename
    ]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def explanation(result: Result, *, only_trouble: bool = False) -> str:
    """Return everything known about one claim, or just the evidence that did not hold."""
    claim = result.claim
    lines = [f"{claim.id}: {result.verdict} ({result.scope})"]
    if not result.as_recorded:
        lines[0] += f", but expected {expected_verdict(result)}"
    fields = {
        "Statement": claim.statement,
        "Source": claim.source,
        "Argument": claim.argument,
        "Uses": ", ".join(claim.uses),
        "Corrected": claim.correction,
    }
    if not only_trouble:
        lines += [wrapped(text, f"  {name + ':':11}") for name, text in fields.items() if text]
    for finding in result.findings:
        if not only_trouble:
            lines += ["", *finding_lines(finding, claim.statement)]
        elif finding.outcome != Outcome.HOLDS:
            lines += finding_lines(finding, claim.statement)
    if claim.own and result.verdict == Verdict.UNKNOWN and _only_proofs_are_open(result):
        lines += ["", "  No proof and no counterexample. To settle for a check, pass prove=()."]
    return "\n".join(lines)


def expected_verdict(result: Result) -> str:
    return result.claim.recorded or "proved or checked"


def _only_proofs_are_open(result: Result) -> bool:
    search, *proofs = result.findings
    return search.outcome == Outcome.HOLDS and all(f.outcome != Outcome.FAILED for f in proofs)
