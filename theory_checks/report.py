"""Results as a table, as JSON and as Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from theory_checks.evidence import Counterexample, Level, Outcome, count
from theory_checks.models.exact import ExactMDP
from theory_checks.paragraphs import wrapped
from theory_checks.records import Claim, Verdict
from theory_checks.verdicts import Result, expected_verdict

LEVELS = {
    Level.EVERY_SIZE: "for every size: a certificate of the statement, or steps of an argument",
    Level.FIXED_SIZE: "proof for all models of a fixed size",
    Level.EXACT: "exact on instances",
    Level.NUMERICAL: "numerical, on the solvers",
}


def heading(id_width: int) -> str:
    """Return the table's first line."""
    return f"{'claim':{id_width}}  verdict  levels   strongest evidence"


def row(result: Result, id_width: int) -> str:
    """Return one line of the table."""
    line = f"{result.claim.id:{id_width}}  {result.verdict:7}  {_levels(result):7}  {result.scope}"
    return line if result.as_recorded else f"{line}  <- expected {expected_verdict(result)}"


def summary(results: Sequence[Result]) -> str:
    """Count the verdicts, and name the claims that did not end as recorded."""
    verdicts = [result.verdict for result in results]
    counts = ", ".join(f"{verdicts.count(each)} {each}" for each in Verdict if each in verdicts)
    if certified := sum(result.every_size for result in results):
        counts = counts.replace(" proved", f" proved ({certified} for every size)")
    surprises = [result.claim.id for result in results if not result.as_recorded]
    ending = f"Not as expected: {', '.join(surprises)}." if surprises else "All as expected."
    return wrapped(f"{count(len(results), 'claim')}: {counts}. {ending}")


def legend() -> str:
    """Say what the levels mean."""
    return "\n".join(f"Level {level.value}: {meaning}" for level, meaning in LEVELS.items())


def listing(claims: Sequence[Claim]) -> str:
    """Return each claim's id and statement."""
    width = max(len(claim.id) for claim in claims)
    return "\n".join(wrapped(claim.statement, f"{claim.id:{width}}  ") for claim in claims)


def as_json(result: Result) -> dict[str, Any]:
    """Return the claim's entry in the output of `--json`."""
    claim = result.claim
    return {
        "id": claim.id,
        "verdict": result.verdict.value,
        "every_size": result.every_size,
        "recorded": claim.recorded,
        "as_recorded": result.as_recorded,
        "scope": result.scope,
        "level": result.decisive.level.value,
        "statement": claim.statement,
        "source": claim.source,
        "argument": claim.argument,
        "uses": claim.used_ids,
        "correction": claim.correction or None,
        "counterexample": _example_json(result.counterexample),
        "evidence": [
            {
                "level": finding.level.value,
                "method": finding.method,
                "outcome": finding.outcome.value,
                "scope": finding.scope,
                "about": finding.about,
                "assumptions": list(finding.assumptions),
                "false_twin": finding.twin or None,
                "detail": finding.detail,
            }
            for finding in result.findings
        ],
    }


def markdown(results: Iterable[Result]) -> str:
    """Return the table with each claim's statement, for a page of documentation."""
    rows = [["Claim", "Statement", "Verdict", "Strongest evidence", "Levels"], ["---"] * 5]
    for result in results:
        statement = result.claim.statement
        for special in "\\|*_<[`":
            statement = statement.replace(special, f"\\{special}")
        name = f"`{result.claim.id}`"
        rows.append([name, statement, result.verdict, result.scope, _levels(result)])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def _example_json(example: Counterexample | None) -> dict[str, Any] | None:
    if example is None:
        return None
    return _plain(example.mdp) | {
        "arguments": {name: _plain(value) for name, value in example.arguments.items()},
        "remark": example.remark,
        "failure": example.failure,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, ExactMDP):
        actions = [
            [
                {
                    "reward": str(reward),
                    "next": {str(target): str(p) for target, p in moves.items()},
                }
                for reward, moves in choices
            ]
            for choices in value.as_lists()
        ]
        return {"discount": str(value.discount), "actions": actions}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, int) else str(value)


def _levels(result: Result) -> str:
    settled = (Outcome.HOLDS, Outcome.COUNTEREXAMPLE)
    levels = {finding.level.value for finding in result.findings if finding.outcome in settled}
    return " ".join(map(str, sorted(levels)))
