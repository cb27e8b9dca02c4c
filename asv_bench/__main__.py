"""Drive asv: `python -m asv_bench --help`, from the root of the repository."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import click

from asv_bench.progress import Progress
from asv_bench.regressions import Change, changes, saved_for

_HERE = Path(__file__).parent
_ASV = sys.executable, "-u", "-m", "asv"
_RESULTS = _HERE / ".asv" / "results"
_PACKAGES = "gpi_lab", "theory_checks"
# Each is matched against a benchmark's name with its parameters.
_QUICK = (
    r"Auto.time_solve.*'small'",
    r"Auto.*'garnet', 'small'",
    r"Methods.time_solve.*'garnet', 'small'",
    r"Methods.track_switches.*'gpi', 'maze', 'small'",
    r"(Building.time|Reading.time).*'small'",
    r"(Building.peakmem|Reading.peakmem|Writing).*'(rows|npz)', 'small'",
    r"Averaging.time_solve.*'small'",
    r"Reaching.time_solve.*'small'",
    r"(Grid.time_solve.*'perishable'|Exploring.time_build).*'small'",
    r"Startup",
    r"Verification.*'sherman-morrison'",
)
# A few minutes in all, of which compiling is much. The gate has the counts of the other solves.
_ROUTINE = (
    r"Auto.(time_solve|track_nonzeros_read).*'medium'",
    r"Auto.time_solve.*'garnet', 'small'",
    r"Auto.peakmem.*'garnet', 'large'",
    r"Methods.time_solve.*'(gpi', 'maze|pi', 'maze|mpi', 'layered)', 'medium'",
    r"(Building|Reading).time.*'(rows|frame|npz|csv)', 'medium'",
    r"Averaging.time_solve.*'tandem_queue', 'medium'",
    r"Reaching.time_solve.*'(Pmax', 'small_components|Rmin', 'one_component)', 'medium'",
    r"Grid.time_solve.*'perishable', 'medium'",
    r"Startup.*'(help|small_file)'",
)
_FURTHER_MEASUREMENTS = 2
# asv prints a row for every parameter, selected or not: hundreds of them for one measurement.
_NOT_RUN = re.compile(r"( +[a-z][\w-]*)+( +n/a)+\s*")


def _selection(command: Callable[..., None]) -> Callable[..., None]:
    some = click.option(
        "-b",
        "--bench",
        "patterns",
        multiple=True,
        metavar="REGEX",
        help="The benchmarks to run, instead of the routine selection.",
    )
    every = click.option("--all", "everything", is_flag=True, help="Run all, which takes hours.")
    return some(every(command))


@click.group()
def main() -> None:
    """Run the benchmarks. The exit status is 1 for a regression, and 2 if a benchmark fails."""


@main.command()
def quick() -> None:
    """Check the suite, and run small cases once on the installed package."""
    _describe_machine()
    _require("check", "--python=same")
    _require("run", "--python=same", "--quick", "--dry-run", "--show-stderr", *_bench(_QUICK))


@main.command()
@click.option("--renew", is_flag=True, help="Record today's counts as the baseline.")
def gate(renew: bool) -> None:
    """Fail if a solve makes more passes over its model than the baseline allows."""
    from asv_bench.gate import FAILURES, NotSolved, counts, record, recorded

    baseline, found, verdicts = recorded(), [], set()
    click.echo(f"{'before':>10} {'after':>10}")
    try:
        for count in counts():
            before = baseline.get(count.name)
            verdict = count.verdict(before)
            row = f"{'-' if before is None else before:>10} {count.passes:>10}  {count.name}"
            click.echo(f"{row}  {verdict}".rstrip())
            found.append(count)
            verdicts.add(verdict)
    except NotSolved as error:
        _fail(str(error))
    if renew:
        record(found)
    elif any(verdicts):
        # A gain that is not recorded would hide a later loss of the same size.
        click.echo("\nIf that is meant, run python -m asv_bench gate --renew, and commit it.")
        sys.exit(0 if verdicts.isdisjoint(FAILURES) else 1)


@main.command()
@click.argument("base", required=False)
@click.argument("head", required=False)
@_selection
def compare(
    base: str | None, head: str | None, patterns: tuple[str, ...], everything: bool
) -> None:
    """Fail if the commit HEAD is worse than BASE.

    By default HEAD is the working tree, and BASE the last commit; or the one before, if nothing has
    changed since. A time or a peak of memory that looks a little worse is measured twice more, and
    counts if it still does.
    """
    patterns = _chosen(patterns, everything)
    unsaved = None if head else _working_tree()
    newer = unsaved or _commit(head or "HEAD")
    commits = _commit(base or f"{newer}~1"), newer
    names = {each[:8]: "the working tree" if each == unsaved else each[:8] for each in commits}
    click.echo(f"Comparing {names[newer[:8]]} with {names[commits[0][:8]]}.")
    _describe_machine()
    try:
        found = _compared(commits, names, patterns)
    finally:
        for path in saved_for(_RESULTS, unsaved) if unsaved else ():
            path.unlink()  # It is no part of the history.
    if not found:
        raise click.UsageError("Every selected benchmark was skipped.")
    click.echo(f"\n{'before':>10} {'after':>10} {'ratio':>6}")
    for each in sorted(found, key=lambda each: each.ratio):
        verdict = "  REGRESSION" * each.is_worse
        click.echo(f"{each.old:10.4g} {each.new:10.4g} {each.ratio:6.2f}  {each.name}{verdict}")
    worse = sum(each.is_worse for each in found)
    click.echo(f"\nRegressions: {worse} of {len(found)} measurements.")
    sys.exit(1 if worse else 0)


@main.command()
@click.argument("commits", default="main^!")
@_selection
@click.option("--steps", default=20, show_default=True, help="The most commits to sample.")
def publish(commits: str, patterns: tuple[str, ...], everything: bool, steps: int) -> None:
    """Measure COMMITS, such as v0.1..main, and build web pages from all results so far.

    By default that is the last commit of main. Results for other commits are kept.
    """
    patterns = _chosen(patterns, everything)
    _describe_machine()
    arguments = commits, f"--steps={steps}", "--show-stderr"
    status = _asv("run", *arguments, *_bench(patterns))
    # One commit that fails should not keep the others from being shown.
    _require("publish")
    click.echo(f"\nTo see the pages: asv preview --browser --config {_HERE / 'asv.conf.json'}")
    sys.exit(2 if status else 0)


def _chosen(patterns: tuple[str, ...], everything: bool) -> tuple[str, ...]:
    if patterns and everything:
        raise click.UsageError("Give either --all or --bench.")
    for pattern in patterns:
        try:
            re.compile(pattern)
        except re.error as error:
            raise click.UsageError(f"{pattern} is not a regular expression: {error}.") from None
    return (".",) if everything else patterns or _ROUTINE


def _compared(
    commits: tuple[str, str], names: Mapping[str, str], patterns: Sequence[str]
) -> list[Change]:
    order = list(dict.fromkeys(commits))
    _measure(order, names, patterns, "--record-samples")
    found = changes(_RESULTS, *commits, patterns)
    for _ in range(_FURTHER_MEASUREMENTS):
        if doubtful := [f"^{re.escape(each.name)}$" for each in found if each.is_doubtful]:
            click.echo(f"Measuring {len(doubtful)} again, to rule out noise.", err=True)
            order.reverse()  # The last one is still installed.
            _measure(order, names, doubtful, "--append-samples")
            found = changes(_RESULTS, *commits, patterns)
    return found


def _measure(
    commits: Sequence[str], names: Mapping[str, str], patterns: Sequence[str], keeping: str
) -> None:
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "commits")
        listed.write_text("\n".join(commits))
        arguments = f"HASHFILE:{listed}", keeping, "--show-stderr", *_bench(patterns)
        _require("run", *arguments, progress=Progress(names, patterns, _RESULTS))


def _commit(revision: str) -> str:
    command = ["git", "rev-parse", "--verify", "--quiet", f"{revision}^{{commit}}"]
    found = subprocess.run(command, cwd=_HERE, capture_output=True, text=True)
    if found.returncode:
        raise click.UsageError(f"The repository has no commit {revision}.")
    return found.stdout.strip()


def _working_tree() -> str | None:
    """If files have changed since the last commit, a commit of them that is on no branch."""
    with tempfile.TemporaryDirectory() as folder:
        who = {
            f"GIT_{role}_{part}": "asv"
            for role in ("AUTHOR", "COMMITTER")
            for part in ("NAME", "EMAIL")
        }
        settings = os.environ | who | {"GIT_INDEX_FILE": str(Path(folder, "index"))}

        def git(*arguments: str) -> str:
            command = ["git", *arguments]
            return subprocess.check_output(
                command, cwd=_HERE.parent, env=settings, text=True
            ).strip()

        git("read-tree", "HEAD")
        git("add", "--update")
        git("add", *_PACKAGES)  # Other new files may be large models, and are not installed.
        tree = git("write-tree")
        if tree == git("rev-parse", "HEAD^{tree}"):
            return None
        return git("commit-tree", tree, "-p", "HEAD", "-m", "The working tree")


def _bench(patterns: Sequence[str]) -> list[str]:
    return [f"--bench={pattern}" for pattern in patterns]


def _asv(*arguments: str, progress: Progress | None = None) -> int:
    """Run asv, and return its exit status. With `progress`, its output is shown only on failure."""
    # asv shortens names to fit the terminal. Without bytecode, starting up would time compiling.
    settings = os.environ | {"COLUMNS": "120", "PYTHONDONTWRITEBYTECODE": ""}
    held: list[str] = []
    show = held.append if progress else click.echo
    command = [*_ASV, *arguments]
    with subprocess.Popen(command, cwd=_HERE, env=settings, stdout=subprocess.PIPE) as asv:
        for line, is_whole in _lines(asv.stdout):
            if progress:
                progress.see(line)
            if is_whole and not _NOT_RUN.fullmatch(line):
                show(line)
    if held and asv.returncode:
        click.echo("\n".join(held))
    return asv.returncode


def _lines(stream: Any) -> Iterator[tuple[str, bool]]:
    """Each line as far as it has come, since asv ends a line only after the work that it names."""
    rest = b""
    while chunk := stream.read1():
        *whole, rest = (rest + chunk).split(b"\n")
        yield from ((line.decode(errors="replace").rstrip(), True) for line in whole)
        yield rest.decode(errors="replace"), False
    if rest:
        yield rest.decode(errors="replace"), True


def _describe_machine() -> None:
    """Without a terminal, asv refuses to run on a machine that it has no note of."""
    done = subprocess.run([*_ASV, "machine", "--yes"], cwd=_HERE, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        click.echo(done.stdout)
        _fail("asv machine failed; see above.")


def _require(*arguments: str, progress: Progress | None = None) -> None:
    if _asv(*arguments, progress=progress):
        _fail(f"asv {arguments[0]} failed; see above.")


def _fail(message: str) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(2)


if __name__ == "__main__":
    main()
