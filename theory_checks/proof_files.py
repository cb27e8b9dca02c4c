"""Save certificates in a folder, and check claims against those that were saved."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpi_lab.runtime.atomic import atomic_path
from theory_checks.every_size.certified import EverySize
from theory_checks.evidence import Level
from theory_checks.records import Claim, Verdict
from theory_checks.verdicts import Result


def save(results: Sequence[Result], folder: Path) -> int:
    """Write each certificate as ID.json, and return how many there were."""
    certified = [result for result in results if result.every_size]
    folder.mkdir(parents=True, exist_ok=True)
    for result in certified:
        text = json.dumps(result.certificate, separators=(",", ":"))
        with atomic_path(_path(folder, result.claim)) as path:
            path.write_text(text + "\n", encoding="utf-8")
    return len(certified)


def with_saved(claim: Claim, folder: Path) -> Claim:
    """Return the claim with the folder's certificate as its only proof, if it could have one."""
    found = [each for each in claim.evidence if isinstance(each, EverySize)]
    if not found or claim.recorded == Verdict.REFUTED:
        return claim
    proof = replace(found[0], saved=_path(folder, claim), search=False, optional=False)
    examples = [each for each in claim.evidence if each.level == Level.EXACT]
    # A certificate holds the proofs of its lemmas too.
    return replace(claim, evidence=[*examples, proof], uses=(), every_size=True)


def _path(folder: Path, claim: Claim) -> Path:
    return folder / (re.sub(r"[^\w-]", "", claim.id) + ".json")
