"""Evidence as wrapped lines of text."""

import textwrap
from collections.abc import Iterator

from theory_checks.evidence import Finding, Outcome

WIDTH = 100


def finding_lines(finding: Finding, statement: str) -> Iterator[str]:
    outcome = "" if finding.counterexample else f"{finding.outcome}, "
    yield f"  Level {finding.level.value}, {finding.method}: {outcome}{finding.scope}"
    indent = " " * 4
    if finding.about and finding.about != statement:
        yield wrapped(finding.about, indent)
    if finding.assumptions:
        yield wrapped("; ".join(finding.assumptions), f"{indent}Assuming: ")
    if finding.twin:
        rejected = ", rejected" if finding.outcome == Outcome.HOLDS else ""
        yield wrapped(f"False twin{rejected}: {finding.twin}", indent)
    for line in f"{finding.detail}\n{finding.counterexample or ''}".strip().splitlines():
        yield wrapped(line, indent)


def wrapped(text: str, prefix: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=prefix,
        subsequent_indent=" " * len(prefix),
        break_on_hyphens=False,
        break_long_words=False,
    )
