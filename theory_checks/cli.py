"""The command `gpi-verify`."""

from __future__ import annotations

import difflib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gpi_lab as gl
from gpi_lab.cli.guard import guarded
from gpi_lab.cli.model_options import ModelSource, model_options
from gpi_lab.cli.printing import note
from gpi_lab.cli.recipes import method_settings

if TYPE_CHECKING:
    from theory_checks.records import Claim
    from theory_checks.verdicts import Result


def _model_as_option(command: Callable[..., None]) -> Callable[..., None]:
    """Take a model as `gpi-lab` does, but after --model."""
    decorated: Any = model_options(command)
    options = [each for each in decorated.__click_params__ if each.name != "model"]
    decorated.__click_params__ = options
    text = (
        "Check the claims on this file or gallery:NAME, and decide exactly whether the solver's "
        "policy is optimal. The options below say how to read it."
    )
    return click.option("--model", metavar="MODEL", help=text)(decorated)


@guarded
@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.argument("names", metavar="[CLAIM | FILE.py]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--markdown", is_flag=True, help="Print the table as Markdown, with statements.")
@click.option("--latex", is_flag=True, help="Print the proofs for every size as a LaTeX document.")
@click.option("--every-size", is_flag=True, help="Of a true claim, require a proof for every size.")
@click.option(
    "--save-certificates",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Save each proof for every size here, as ID.json.",
)
@click.option(
    "--check-certificates",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Check the proofs that were saved here, and look for no others.",
)
@click.option("--list", "only_list", is_flag=True, help="List the claims without examining them.")
@click.option(
    "--counterexamples",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Save counterexamples here, as models. Those to your own claims are always saved, by "
    "default in ./counterexamples.",
)
@click.option("--method", help="With --model, the solver whose policy to examine.  [default: auto]")
@click.option("--policy", metavar="FILE", help="With --model, examine this saved policy instead.")
@click.option(
    "--closed-form",
    is_flag=True,
    help="With --model, only print its optimal policies and values as functions of the discount.",
)
@_model_as_option
@click.version_option(gl.__version__, prog_name="gpi-verify", message="%(prog)s %(version)s")
def main(
    names: Sequence[str],
    as_json: bool,
    markdown: bool,
    latex: bool,
    every_size: bool,
    save_certificates: Path | None,
    check_certificates: Path | None,
    only_list: bool,
    counterexamples: Path | None,
    method: str | None,
    policy: str | None,
    closed_form: bool,
    model: ModelSource,
) -> None:
    """Prove, refute and check claims about Markov decision processes.

    With no argument, print the verdict on every claim of the suite. Name a CLAIM to have it
    explained, or a Python file to examine the claims in it.

    The exit status is 1 if a claim does not end as recorded, and 2 for bad input.
    """
    if model.name is None and (method or policy or closed_form or model.options):
        raise click.UsageError("Options about a model need --model.")
    if as_json + markdown + latex > 1:
        raise click.UsageError("Choose either --json, --markdown or --latex.")
    if model.name and (latex or every_size or save_certificates or check_certificates):
        raise click.UsageError("Proofs for every size are not about one model. Leave out --model.")
    if method and policy:
        raise click.UsageError("Choose either --method or --policy.")
    if closed_form:
        _print_closed_forms(model, as_json)
        return
    from theory_checks import proof_files, report
    from theory_checks.verdicts import judge_all

    claims = _select(names)
    if only_list:
        listed = [{"id": each.id, "statement": each.statement} for each in claims]
        click.echo(json.dumps({"claims": listed}, indent=2) if as_json else report.listing(claims))
        return
    if every_size:
        claims = [replace(each, every_size=each.recorded != "refuted") for each in claims]
    if check_certificates:
        claims = [proof_files.with_saved(each, check_certificates) for each in claims]
    pending = judge_all(claims) if model.name is None else _on_model(model, claims, method, policy)

    if as_json or markdown or latex:
        results = list(pending)
    else:
        results = _print_explanations(pending) if names else _print_table(pending, claims)
    saved = _save_counterexamples(results, counterexamples)
    if save_certificates:
        written = proof_files.save(results, save_certificates)
        note(f"Certificates saved in {save_certificates}: {written}.")
    if latex:
        _print_latex(results)
    elif as_json:
        entries = [report.as_json(each) | {"saved": saved.get(each.claim.id)} for each in results]
        click.echo(json.dumps({"claims": entries}, indent=2))
    elif markdown:
        click.echo(report.markdown(results))
    elif len(results) > 1:
        click.echo(f"\n{report.summary(results)}")
    if not all(result.as_recorded for result in results):
        raise SystemExit(1)


def _select(names: Sequence[str]) -> list[Claim]:
    from theory_checks.claims import all_claims

    suite = {claim.id: claim for claim in all_claims()}
    chosen = []
    for name in dict.fromkeys(names):
        if name in suite:
            chosen.append(suite[name])
        elif name.partition("::")[0].endswith(".py"):
            chosen += _from_file(*name.split("::", 1))
        elif Path(name).is_file():
            raise ValueError(f"{name} is not a Python file. For a model, use --model {name}.")
        else:
            near = difflib.get_close_matches(name.lower(), suite)
            hint = f"Did you mean {' or '.join(near)}? " if near else ""
            raise ValueError(f"There is no claim called {name!r}. {hint}--list shows them all.")
    return chosen if names else list(suite.values())


def _from_file(path: str, only: str | None = None) -> list[Claim]:
    from theory_checks.own_claims import load_claims, overwritten
    from theory_checks.verdicts import explain_error

    if not Path(path).is_file():
        raise ValueError(f"There is no file {path}.")
    try:
        claims = load_claims(Path(path))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path} could not be run. {explain_error(error)}") from None
    if not claims:
        raise ValueError(f"{path} has no claims. Mark a function with @theory_checks.claim.")
    for name, line in overwritten(Path(path), claims):
        note(f"{path}, line {line}: {name} is not examined, since a later claim has its name.")
    if only not in (None, *(claim.id for claim in claims)):
        raise ValueError(f"{path} has no claim {only}, only {', '.join(c.id for c in claims)}.")
    return [claim for claim in claims if only in (None, claim.id)]


def _on_model(
    model: ModelSource, claims: Sequence[Claim], method: str | None, policy_file: str | None
) -> Iterator[Result]:
    from gpi_lab.formats import load_policy
    from theory_checks import given_model
    from theory_checks.optimality import prove_optimal, size_excess

    settings, mdp = method_settings(method or "auto"), model.load()
    no_proof, no_checks = size_excess(mdp), given_model.reason_to_skip(mdp)
    if no_proof and (no_checks or policy_file):
        also = f" The claims cannot be checked either: {no_checks}." if no_checks else ""
        raise ValueError(f"{no_proof}{also} gpi-lab solve certifies a bound at any size.")
    proofs = []
    if no_proof:
        note(f"The policy is not examined. {no_proof}")
    elif policy_file:
        proofs.append(prove_optimal(mdp, load_policy(policy_file, mdp)))
    else:
        proofs.append(prove_optimal(mdp, gl.solve(mdp, settings, tolerance=None)))
    if no_checks:
        note(f"The claims are not checked: {no_checks}.")
    return itertools.chain(proofs, () if no_checks else given_model.check_claims(mdp, claims))


def _print_closed_forms(model: ModelSource, as_json: bool) -> None:
    from theory_checks.discount_ranges import discount_ranges, ranges_as_text

    # The discount is about to become a symbol, so the file need not have one.
    ranges = discount_ranges(model.load(discount=0.5))
    click.echo(json.dumps({"ranges": ranges}, indent=2) if as_json else ranges_as_text(ranges))


def _print_latex(results: Sequence[Result]) -> None:
    from theory_checks.latex.document import document

    proofs = [(each.decisive.theorem, each.claim.statement) for each in results if each.every_size]
    for each in results:
        if not each.every_size:
            note(f"There is no proof to print for {each.claim.id}: {each.verdict} ({each.scope}).")
    if not proofs:
        raise SystemExit(1)
    click.echo(document([(theorem, words) for theorem, words in proofs if theorem]))


def _print_table(pending: Iterable[Result], claims: Sequence[Claim]) -> list[Result]:
    from theory_checks import report
    from theory_checks.verdicts import explanation

    width, results = max(len(claim.id) for claim in claims), []
    click.echo(report.heading(width))
    for result in pending:
        click.echo(report.row(result, width))
        results.append(result)
    click.echo(f"\n{report.legend()}")
    for result in results:
        if not result.as_recorded:
            click.echo(f"\n{explanation(result, only_trouble=True)}")
    return results


def _print_explanations(pending: Iterable[Result]) -> list[Result]:
    results: list[Result] = []
    for result in pending:
        click.echo(f"\n{result}" if results else str(result))
        results.append(result)
    return results


def _save_counterexamples(results: Sequence[Result], folder: Path | None) -> dict[str, str]:
    from theory_checks.models.conversion import COUNTEREXAMPLES, save_counterexample

    saved = {}
    for result in results:
        claim, example = result.claim, result.counterexample
        if example and (folder or claim.own):
            path = save_counterexample(example.mdp, folder or COUNTEREXAMPLES, claim.id)
            note(f"Saved the model that refutes {claim.id} as {path}.")
            saved[claim.id] = str(path)
    return saved
