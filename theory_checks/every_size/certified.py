"""Evidence for every size: read the function, find a proof, and have the checker replay it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from theory_checks.checker.proofs import check
from theory_checks.checker.terms import Invalid, Term
from theory_checks.every_size.cross_check import comparisons
from theory_checks.every_size.prover import prove
from theory_checks.every_size.steps import NoProof, Theorem, certificate, from_certificate
from theory_checks.evidence import Evidence, Finding, Level, Outcome
from theory_checks.statements import Statement, describe
from theory_checks.tracing.conditions import Condition, joined
from theory_checks.tracing.interpreter import read
from theory_checks.tracing.values import Unreadable


@dataclass(frozen=True)
class EverySize(Evidence):
    """The checker accepts a proof of the statement itself.

    Attributes:
        name: What the proof is called when it is printed or cited.
        optional: To have no proof leaves no doubt, since other evidence may do instead.
        saved: A certificate to check first.
        search: Whether to look for a proof, if no saved one is accepted.
    """

    statement: Statement
    name: str = ""
    optional: bool = False
    saved: Path | None = None
    search: bool = True

    level = Level.EVERY_SIZE
    method = "certificate"

    def examine(self) -> Finding:
        return self.examine_with(())

    def examine_with(self, lemmas: Sequence[Theorem]) -> Finding:
        finding = Finding(self.level, self.method, "every size", describe(self.statement))
        missing = replace(finding, outcome=Outcome.SKIPPED if self.optional else Outcome.UNKNOWN)
        try:
            conditions = read(self.statement)
            proof = self._accepted(conditions, lemmas)
        except Unreadable as reason:
            return replace(missing, scope=f"as {reason}")
        except NoProof as reason:
            return replace(missing, scope=f"as no proof was found{reason}")
        except Invalid as reason:
            return finding.failed(f"The checker rejects the certificate. {reason}")
        outcomes = comparisons(self.statement, joined(conditions))
        if any(true and not passes for passes, true in outcomes):
            return finding.failed("The function fails in a case where its formula holds.")
        return replace(finding, certificate=proof, theorem=from_certificate(proof))

    def _accepted(self, conditions: Sequence[Condition], lemmas: Sequence[Theorem]) -> Any:
        formula = joined(conditions)
        if self.saved:
            try:
                return _checked(_load(self.saved), formula)
            except Invalid:
                if not self.search:
                    raise
        try:
            theorem = prove(self.name or self.statement.__name__, conditions, lemmas)
        except (Invalid, RecursionError):  # The search built a term that it could not handle.
            raise NoProof from None
        return _checked(certificate(theorem), formula)


def _checked(proof: Any, formula: Term) -> Any:
    check(proof, formula)
    return proof


def _load(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise Invalid(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise Invalid(f"{path} is not JSON.") from None
