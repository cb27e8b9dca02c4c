"""Steps of an argument that involve only a few real numbers, whatever the model's size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import z3

from theory_checks.evidence import Evidence, Finding, Level
from theory_checks.provers.paths import Undecided
from theory_checks.provers.z3_queries import find_solution

gamma = z3.Real("γ")
DISCOUNTED = z3.And(gamma >= 0, gamma < 1)


@dataclass(frozen=True)
class ScalarStep(Evidence):
    """For all real numbers, `given` and `needs` together imply `shows`.

    `about` says what the numbers stand for. The false twin drops the hypothesis `needs`, and z3
    must find numbers that break it. The hypotheses must not contradict each other.
    """

    about: str
    given: Sequence[z3.BoolRef]
    needs: z3.BoolRef
    shows: z3.BoolRef

    level = Level.EVERY_SIZE
    method = "z3 scalar step"

    def examine(self) -> Finding:
        hypotheses = [*self.given, self.needs]
        finding = Finding(
            self.level,
            self.method,
            "one step",
            about=f"{self.about} Shown: {_text(self.shows)}.",
            assumptions=tuple(map(_text, hypotheses)),
            twin=f"without {_text(self.needs)}",
        )
        try:
            if find_solution(hypotheses) is None:
                return finding.failed("The hypotheses contradict each other.")
            if (numbers := find_solution([*hypotheses, z3.Not(self.shows)])) is not None:
                return finding.failed(f"The step is false for {_text(numbers)}.")
            if find_solution([*self.given, z3.Not(self.shows)]) is None:
                return finding.accepted_twin()
        except Undecided as reason:
            return finding.unknown(str(reason))
        return finding


def _text(formula: z3.Z3PPObject) -> str:
    if z3.is_and(formula):
        return " and ".join(map(_text, formula.children()))
    return " ".join(str(formula).split()).replace("==", "=")
