"""A claim as it is recorded: its words, its evidence and the verdict that it should get."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from theory_checks.evidence import Evidence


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
        uses: The claims that it takes as known, or their ids in the suite. Each must be proved.
        correction: For a false statement, the claim that holds in its place.
        disproof: The evidence supports the statement's negation.
        own: A user's claim. It stops at a counterexample, and any prover's proof will do.
        every_size: It ends as recorded only if the checker accepts a proof for every size.
    """

    id: str
    statement: str
    source: str
    recorded: Verdict | None
    evidence: Sequence[Evidence]
    argument: str = ""
    uses: Sequence[str | Claim] = ()
    correction: str = ""
    disproof: bool = False
    own: bool = False
    every_size: bool = False

    @property
    def used_ids(self) -> list[str]:
        """The ids of the claims in `uses`."""
        return [each if isinstance(each, str) else each.id for each in self.uses]
