"""The suite as a whole, and the docs that are generated from it."""

import json
import re
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

from theory_checks import verdicts
from theory_checks.claims import MODULES, all_claims
from theory_checks.cli import main
from theory_checks.every_size import certified as certified_module

ROOT = Path(__file__).parents[2]
CLAIMS = {claim.id: claim for claim in all_claims()}
SAVED = ROOT / "theory_checks" / "claims" / "certificates"
PRINTED = {
    "theorem-1": "proved",
    "theorem-2": "proved",
    "theorem-3": "proved",
    "theorem-4": "refuted",
    "lemma-1": "proved",
    "lemma-2": "proved",
    "proposition-1": "proved",
}


# One test, so that the suite runs once however the tests are spread over processes.
@pytest.mark.timeout(900)
def test_every_claim_ends_as_recorded_and_as_the_docs_say(monkeypatch):
    # A saved certificate that no longer fits must be saved again, and not be found on each run.
    monkeypatch.delattr(certified_module, "prove")
    judge = verdicts.judge
    examined = {}
    once = cache(lambda name: judge(CLAIMS[name], examined))
    monkeypatch.setattr(
        verdicts,
        "judge",
        lambda claim, _: once(claim.id) if claim is CLAIMS[claim.id] else judge(claim, examined),
    )

    table = CliRunner().invoke(main, [])
    assert table.exit_code == 0, table.output
    assert re.search(r"^theorem-3 +proved +1 3 4 +every size$", table.stdout, re.MULTILINE)

    entries = json.loads(CliRunner().invoke(main, ["--json"]).stdout)["claims"]
    assert [entry["id"] for entry in entries] == list(CLAIMS)
    assert {e["id"]: e["verdict"] for e in entries if e["id"] in PRINTED} == PRINTED
    for entry in entries:
        proofs = [each for each in entry["evidence"] if each["level"] <= 2]
        assert any(each["false_twin"] for each in entry["evidence"]) or not proofs, entry["id"]
        assert all(each["false_twin"] or each["method"] == "certificate" for each in proofs)
        assert entry["every_size"] == (entry["scope"] == "every size")
        assert proofs or entry["verdict"] != "proved"
        assert proofs or entry["verdict"] != "refuted" or entry["counterexample"]
    certified = {entry["id"] for entry in entries if entry["every_size"]}
    assert certified == {path.stem for path in SAVED.glob("*.json")}
    assert certified >= {*PRINTED, "error-bound", "policy-loss"} - {"theorem-2", "theorem-4"}

    generated = CliRunner().invoke(main, ["--markdown"]).stdout
    page = (ROOT / "docs" / "verification.md").read_text(encoding="utf-8")
    assert f"\n\n{generated}\n" in page, "Paste in the output of gpi-verify --markdown."


def test_every_claim_file_is_listed_and_ids_are_distinct():
    files = {path.stem for path in (ROOT / "theory_checks" / "claims").glob("*.py")}
    assert files - {"__init__", "toolkit"} == set(MODULES)
    assert len(CLAIMS) == len(all_claims())


def test_arguments_use_only_earlier_proofs():
    proved = set()
    for claim in CLAIMS.values():
        assert set(claim.uses) <= proved, claim.id
        if claim.recorded == "proved":
            proved.add(claim.id)


def test_each_false_statement_has_a_proved_correction():
    for claim in CLAIMS.values():
        assert bool(claim.correction) == (claim.recorded == "refuted"), claim.id
        assert not claim.correction or CLAIMS[claim.correction].recorded == "proved"


def test_the_page_of_corrections_covers_each_false_statement_about_the_paper():
    page = (ROOT / "docs" / "corrections.md").read_text(encoding="utf-8")
    false = {name for name, claim in CLAIMS.items() if claim.recorded == "refuted"}
    assert {name for name in false if f"`{name}`" not in page} == {
        "episodic-residual",
        "game-one-switch",
    }
    assert set(re.findall(r"`([a-z0-9]+(?:-[a-z0-9]+)+)`", page)) <= {*CLAIMS, "gpi-verify"}
