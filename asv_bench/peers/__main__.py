"""Run the comparison, saving each timing as it arrives."""

import ast
import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import click

import gpi_lab as gl
from asv_bench.peers import average, report, verification
from asv_bench.peers.contenders import OURS, PEERS, ours, preload
from asv_bench.peers.rules import cases as from_rules
from asv_bench.peers.timing import Timing, measure, patience, product_seconds

_TOO_SMALL = ("forest", "slow_chain", "melekopoglou_condon")
_NEVER_ENDING = (
    "lost_sales,lead=4,penalty=39",
    "tandem_queue",
    "reentrant_line",
    "replacement",
    "inventory",
    "garnet",
)
_RESULTS = Path(__file__).parents[1] / ".asv" / "peers.json"
# This only sets the order of the runs, where the usual order would waste minutes.
_TRY_FIRST = {"replacement": "quantecon-pi", "deterministic_graph": "quantecon-pi"}
_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_PATH = click.Path(dir_okay=False, path_type=Path)
# A title, and what times each solver on it.
_Case = tuple[str, Callable[[], Iterator[tuple[str, Timing]]]]


@click.command(context_settings={"show_default": True})
@click.argument("models", nargs=-1)
@click.option("--discount", "discounts", type=float, multiple=True, help="Repeat it for several.")
@click.option("--shuffle", is_flag=True, help="Renumber each model's states at random.")
@click.option("--peer", "prefixes", multiple=True, help=f"Only these of {', '.join(PEERS)}.")
@click.option("--average", "for_average", is_flag=True, help="Compare the long-run average.")
@click.option("--qvbs", "folder", type=_FOLDER, help="Take verification benchmarks from here.")
@click.option("--mdpax", "python", type=_PATH, help="Compare with MDPax, which this Python has.")
@click.option("--limit", default=120.0, help="Seconds after which a solver has no answer.")
@click.option("--finish", is_flag=True, help="Let a peer run on after another has beaten it.")
@click.option("--keep-peers", is_flag=True, help="Time no peer that has a saved result.")
@click.option("--saved", is_flag=True, help="Time nothing; report the saved results.")
@click.option("--results", "path", type=_PATH, default=_RESULTS, help="Where they are saved.")
@click.option("--chart", type=_PATH, help="Draw the times in this .svg, .png or .pdf file.")
def main(
    models: tuple[str, ...],
    discounts: tuple[float, ...],
    shuffle: bool,
    prefixes: tuple[str, ...],
    for_average: bool,
    folder: Path | None,
    python: Path | None,
    saved: bool,
    path: Path,
    chart: Path | None,
    **rules: Any,
) -> None:
    """Time gpi-lab and its peers to a certified error of 1e-6, and print a Markdown table.

    MODELS are families of the gallery, such as maze or maze,side=100; by default all large ones.
    A --peer may be the start of a name, such as quantecon. With --qvbs, MODELS are instances that
    the folder's instances.json lists, and the peer is Storm.
    """
    results = json.loads(path.read_text()) if path.exists() else {}
    if python is not None:
        cases = from_rules(python, models, results, rules["limit"])
    elif folder is None and not for_average:
        cases = _discounted(models, discounts, shuffle, prefixes, results, **rules)
    elif discounts or shuffle or prefixes or rules["keep_peers"]:
        raise click.UsageError("--discount, --shuffle, --peer and --keep-peers need a discount.")
    elif folder is None:
        cases = _averages(models, results, rules["limit"], rules["finish"])
    else:
        cases = _verification(folder, models, results, rules["limit"], rules["finish"])
    titles = []
    for title, timings in cases:
        titles.append(title)
        for name, timing in () if saved else timings():
            shown = timing.note or f"{timing.seconds:.4f} s, error {timing.error_bound:.1e}"
            click.echo(f"{title:24} {name:17} {shown}", err=True)
            _save(results, path)
    rows = report.rows_of({title: results[title] for title in titles if title in results})
    if not rows:
        raise click.ClickException(f"{path} has no results for these models.")
    click.echo(report.table(rows))
    if chart:
        report.draw(rows, chart)


def _discounted(
    models: tuple[str, ...],
    discounts: tuple[float, ...],
    shuffle: bool,
    prefixes: tuple[str, ...],
    results: dict[str, Any],
    **rules: Any,
) -> Iterator[_Case]:
    peers = [name for name in PEERS if name.startswith(prefixes or "")]
    if not peers:
        raise click.BadParameter(f"The peers are {', '.join(PEERS)}.", param_hint="--peer")

    def timings(recipe: str, title: str) -> Iterator[tuple[str, Timing]]:
        preload(peers)
        mdp = gl.gallery.shuffled(_build(recipe)) if shuffle else _build(recipe)
        return _compare(mdp, title, peers, results, **rules)

    models = models or tuple(name for name in gl.gallery.FAMILIES if name not in _TOO_SMALL)
    for recipe, discount in product(models, discounts or [None]):
        recipe += "" if discount is None else f",discount={discount}"
        title = recipe + " shuffled" * shuffle
        yield title, partial(timings, recipe, title)


def _averages(
    models: tuple[str, ...], results: dict[str, Any], limit: float, finish: bool
) -> Iterator[_Case]:
    def timings(recipe: str, title: str) -> Iterator[tuple[str, Timing]]:
        return average.compare(_generated(recipe), results.setdefault(title, {}), limit, finish)

    for recipe in models or _NEVER_ENDING:
        title = f"{recipe} average"
        yield title, partial(timings, recipe, title)


def _verification(
    folder: Path, names: tuple[str, ...], results: dict[str, Any], limit: float, finish: bool
) -> Iterator[_Case]:
    try:
        entries = verification.listed(folder)
    except (OSError, ValueError) as error:
        raise click.UsageError(f"Cannot read {folder / verification.LISTING}: {error}") from None
    if unknown := [name for name in names if name not in entries]:
        raise click.UsageError(f"No instance {unknown[0]}. They are {', '.join(entries)}.")

    def timings(name: str) -> Iterator[tuple[str, Timing]]:
        instance = verification.build(folder, entries[name])
        return verification.compare(instance, results.setdefault(name, {}), limit, finish)

    for name in names or entries:
        yield name, partial(timings, name)


def _generated(recipe: str) -> Any:
    name, *settings = recipe.split(",")
    try:
        texts = dict(setting.split("=") for setting in settings)
        return getattr(gl.gallery, name)(**{key: ast.literal_eval(texts[key]) for key in texts})
    except (AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise click.UsageError(f"Cannot build {recipe} ({error}). See gpi-lab generate.") from None


def _build(recipe: str) -> gl.MDP:
    mdp = _generated(recipe)
    if not isinstance(mdp, gl.MDP) or mdp.sense != "max" or mdp.ending.any() or mdp.discount == 1:
        raise click.UsageError(f"The peers need discounted rewards that never end, not {recipe}.")
    return mdp


def _compare(
    mdp: gl.MDP,
    title: str,
    peers: list[str],
    results: dict[str, Any],
    limit: float,
    finish: bool,
    keep_peers: bool,
) -> Iterator[tuple[str, Timing]]:
    """Enter each solver's timing in `results`, and yield it."""
    earlier = results.get(title, {}).get("timings", {})
    timings = dict(earlier) if keep_peers else {}
    results[title] = {
        "nonzeros": mdp.transitions.nnz,
        "product": product_seconds(mdp),
        "limit": results[title]["limit"] if timings else limit,
        "timings": timings,
    }
    # Which kernels ours loads depends on the model, so it warms up on the model itself.
    timing = measure(ours, mdp, limit, warm_up=mdp)
    timings[OURS] = timing._asdict()
    yield OURS, timing

    def expected(name: str) -> tuple[float, bool]:
        seconds = earlier.get(name, {}).get("seconds")
        return seconds or limit, name != _TRY_FIRST.get(title.split()[0].split(",")[0])

    tiny = gl.gallery.garnet(states=40, discount=0.5)
    for name in sorted((name for name in peers if name not in timings), key=expected):
        best = min(
            (timings[peer]["seconds"] or limit for peer in PEERS if peer in timings), default=limit
        )
        allowed = limit if finish else patience(best, limit)
        timing = measure(PEERS[name], mdp, allowed, warm_up=tiny)
        timings[name] = timing._asdict()
        yield name, timing


def _save(results: dict[str, Any], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.part")
    draft.write_text(json.dumps(results, indent=1))
    draft.replace(path)


if __name__ == "__main__":
    main()
