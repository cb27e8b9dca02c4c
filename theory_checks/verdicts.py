"""The verdict that a claim's evidence supports."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from theory_checks.claims import all_claims
from theory_checks.evidence import Counterexample, Evidence, Finding, Level, Outcome
from theory_checks.paragraphs import finding_lines, wrapped
from theory_checks.records import Claim, Verdict

if TYPE_CHECKING:
    from theory_checks.numerical.subjects import Subject

ARGUED = "argued by hand from checked steps"
# What was found of each piece of evidence in one run, by the evidence's identity.
Examined = dict[int, Finding]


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
        if self.claim.own and all(each.certificate for each in self._with(Outcome.HOLDS)):
            return Verdict.UNKNOWN  # Nothing shows that the hypotheses can be met.
        if Outcome.UNKNOWN in outcomes and not (proved and self.claim.own):
            return Verdict.UNKNOWN
        if self.claim.disproof:
            return Verdict.REFUTED if proved else Verdict.UNKNOWN
        return Verdict.PROVED if proved else Verdict.CHECKED

    @property
    def every_size(self) -> bool:
        """Whether the checker accepted a proof of the statement itself, for every size."""
        return self.certificate is not None

    @property
    def certificate(self) -> dict[str, Any] | None:
        """The proof that the checker accepted, as data for `json.dump`."""
        return self.decisive.certificate if self.verdict == Verdict.PROVED else None

    @property
    def as_recorded(self) -> bool:
        """Whether the verdict is the expected one."""
        if self.claim.every_size and not self.every_size:
            return False
        if self.every_size and self.claim.recorded == Verdict.CHECKED:
            return True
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
        return min(self._with(Outcome.HOLDS), key=lambda each: (not each.certificate, each.level))

    @property
    def scope(self) -> str:
        """What the verdict covers."""
        if self.verdict == Verdict.UNKNOWN:
            return f"{self.decisive.method}: {self.decisive.outcome}"
        if self.claim.disproof:
            return f"counterexamples of every size, {ARGUED}"
        if self.decisive.level == Level.EVERY_SIZE and not self.every_size:
            return ARGUED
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


def judge(claim: Claim, examined: Examined | None = None) -> Result:
    """Examine the claim's evidence, after the claims that it uses."""
    examined = {} if examined is None else examined
    try:
        lemmas = [each for result in _used(claim, examined) if (each := result.decisive.theorem)]
    except _BadUse as complaint:
        return Result(claim, (Finding(Level.EXACT, "uses", "nothing").failed(str(complaint)),))
    findings: list[Finding] = []
    for evidence in claim.evidence:
        if id(evidence) not in examined:
            examined[id(evidence)] = _guarded(evidence, partial(evidence.examine_with, lemmas))
        findings.append(examined[id(evidence)])
        ended = findings[-1].outcome in (Outcome.COUNTEREXAMPLE, Outcome.FAILED)
        if claim.own and (ended or Result(claim, tuple(findings)).every_size):
            break
    return Result(claim, tuple(findings))


def judge_all(claims: Iterable[Claim]) -> Iterator[Result]:
    """Judge each claim, without examining twice those that others use."""
    examined: Examined = {}
    return (judge(claim, examined) for claim in claims)


class _BadUse(Exception):
    """A claim leans on one that does not hold."""


def _used(claim: Claim, examined: Examined) -> Iterator[Result]:
    suite = {each.id: each for each in all_claims()} if claim.uses else {}
    # Only earlier claims are on offer, so no argument goes in a circle.
    end = list(suite).index(claim.id) if claim.id in suite and not claim.own else None
    earlier = list(suite)[:end]
    for used in claim.uses:
        if isinstance(used, str) and used not in earlier:
            raise _BadUse(f"It uses {used!r}, but the suite has no such claim before it.")
        lemma = suite[used] if isinstance(used, str) else used
        exact = [each for each in lemma.evidence if each.level != Level.NUMERICAL]
        result = judge(replace(lemma, evidence=exact), examined)
        if result.verdict != Verdict.PROVED:
            raise _BadUse(f"It uses {lemma.id}, which is {result.verdict} and not proved.")
        yield result


def judge_on(claim: Claim, subject: Subject) -> tuple[Finding, ...]:
    """Examine, on one model, whatever evidence of the claim can take that model."""
    findings = (_guarded(each, partial(each.examine_on, subject)) for each in claim.evidence)
    return tuple(filter(None, findings))


def _guarded(evidence: Evidence, examine: Callable[[], Any]) -> Any:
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
        "Standing": _standing(result),
        "Argument": claim.argument,
        "Uses": ", ".join(claim.used_ids),
        "Corrected": claim.correction,
    }
    if not only_trouble:
        lines += [wrapped(text, f"  {name + ':':11}") for name, text in fields.items() if text]
    for finding in result.findings:
        if not only_trouble:
            lines += ["", *finding_lines(finding, claim.statement)]
        elif finding.outcome != Outcome.HOLDS:
            lines += finding_lines(finding, claim.statement)
    if (
        claim.own
        and not claim.every_size
        and result.verdict == Verdict.UNKNOWN
        and _only_proofs_are_open(result)
    ):
        lines += ["", "  No proof and no counterexample. To settle for a check, pass prove=()."]
    return "\n".join(lines)


def expected_verdict(result: Result) -> str:
    if result.claim.every_size:
        return "proved for every size"
    return result.claim.recorded or "proved or checked"


def _standing(result: Result) -> str:
    if result.every_size:
        return "Proved for every size. The checker accepted a proof of the statement itself."
    if result.verdict == Verdict.CHECKED:
        return "Checked on examples, and not proved."
    if result.verdict == Verdict.UNKNOWN or result.counterexample or result.decisive.exhaustive:
        return ""
    if result.decisive.level == Level.EVERY_SIZE:
        return "Argued by hand. The steps are checked, but no machine checks how they join up."
    return "Proved only for the sizes named."


def _only_proofs_are_open(result: Result) -> bool:
    search, *proofs = result.findings
    return search.outcome == Outcome.HOLDS and all(f.outcome != Outcome.FAILED for f in proofs)
