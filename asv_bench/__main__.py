"""Drive asv: `python -m asv_bench --help`, from the root of the repository."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import click

from asv_bench.regressions import changes

_HERE = Path(__file__).parent
_ASV = sys.executable, "-u", "-m", "asv"
_RESULTS = _HERE / ".asv" / "results"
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
_ROUTINE = (
    r"Auto.(time_solve|track_nonzeros_read).*'medium'",
    r"Auto.time_solve.*'(garnet|maze)', 'small'",
    r"Auto.peakmem.*'(garnet|maze)', 'large'",
    r"Methods.(time_solve|track_iterations).*'(gpi|pi)', '(dense_random|maze)', 'medium'",
    r"Methods.time_solve.*'(mpi|vi|gauss-seidel)', 'layered', 'medium'",
    r"(Building|Reading).time.*'(rows|frame|npz|csv)', 'medium'",
    r"Averaging.*'(tandem_queue|inventory)', 'medium'",
    r"Reaching.(time_solve|track_nonzeros_read).*'(Pmax|Rmin)'.*'medium'",
    r"(Grid.(time_solve|track_iterations)|Exploring.time_build).*'medium'",
    r"Startup",
)
_FURTHER_MEASUREMENTS = 2
# asv prints a row for every parameter, selected or not: hundreds of them for one measurement.
_NOT_RUN = re.compile(r"( +[a-z][\w-]*)+( +n/a)+\s*")

_selection = click.option(
    "-b",
    "--bench",
    "patterns",
    multiple=True,
    default=_ROUTINE,
    metavar="REGEX",
    help="The benchmarks to run, instead of the routine selection. '.' is all of them.",
)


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
    from asv_bench.gate import counts, record, recorded

    baseline, found, worse = {} if renew else recorded(), [], 0
    click.echo(f"{'before':>10} {'after':>10}")
    for count in counts():
        before = baseline.get(count.name)
        is_worse = not renew and (before is None or count.passes > count.limit(before))
        click.echo(
            f"{before or '-':>10} {count.passes:>10}  {count.name}{'  REGRESSION' * is_worse}"
        )
        found.append(count)
        worse += is_worse
    if renew:
        record(found)
    if worse:
        click.echo(
            "\nIf that is meant, run python -m asv_bench gate --renew, and commit the result."
        )
        sys.exit(1)


@main.command()
@click.argument("base", required=False)
@click.argument("head", required=False)
@_selection
def compare(base: str | None, head: str | None, patterns: tuple[str, ...]) -> None:
    """Fail if the commit HEAD is worse than BASE.

    By default HEAD is the working tree, and BASE the last commit that differs from it. A time or a
    peak of memory that looks a little worse is measured twice more, and counts if it still does.
    """
    newer = _commit(head) if head else _working_tree()
    commits = _commit(base or f"{newer}~1"), newer
    _describe_machine()
    _measure(commits, patterns, "--record-samples")
    found = changes(_RESULTS, *commits, patterns)
    for _ in range(_FURTHER_MEASUREMENTS):
        if doubtful := [each.name for each in found if each.is_doubtful]:
            click.echo(f"\nMeasuring {len(doubtful)} again, to rule out noise.")
            _measure(commits, [f"^{re.escape(name)}$" for name in doubtful], "--append-samples")
            found = changes(_RESULTS, *commits, patterns)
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
def publish(commits: str, patterns: tuple[str, ...], steps: int) -> None:
    """Measure COMMITS, such as v0.1..main, and build web pages from all results so far.

    By default that is the last commit of main. Results for other commits are kept.
    """
    _describe_machine()
    arguments = commits, f"--steps={steps}", "--show-stderr"
    status = _asv("run", *arguments, *_bench(patterns))
    # One commit that fails should not keep the others from being shown.
    _require("publish")
    click.echo(f"\nTo see the pages: asv preview --browser --config {_HERE / 'asv.conf.json'}")
    sys.exit(2 if status else 0)


def _measure(commits: tuple[str, str], patterns: Sequence[str], keeping: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        listed = Path(folder, "commits")
        listed.write_text("\n".join(dict.fromkeys(commits)))
        options = keeping, "--interleave-rounds", "--show-stderr"
        _require("run", f"HASHFILE:{listed}", *options, *_bench(patterns))


def _commit(revision: str) -> str:
    command = ["git", "rev-parse", "--verify", "--quiet", f"{revision}^{{commit}}"]
    found = subprocess.run(command, cwd=_HERE, capture_output=True, text=True)
    if found.returncode:
        raise click.UsageError(f"The repository has no commit {revision}.")
    return found.stdout.strip()


def _working_tree() -> str:
    """The last commit or, if files have changed since, a commit of them that is on no branch."""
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
        git("add", "--all")
        tree = git("write-tree")
        if tree == git("rev-parse", "HEAD^{tree}"):
            return _commit("HEAD")
        return git("commit-tree", tree, "-p", "HEAD", "-m", "The working tree")


def _bench(patterns: Sequence[str]) -> list[str]:
    return [f"--bench={pattern}" for pattern in patterns]


def _asv(*arguments: str) -> int:
    """Run asv, and return its exit status."""
    with subprocess.Popen([*_ASV, *arguments], cwd=_HERE, stdout=subprocess.PIPE, text=True) as asv:
        for line in asv.stdout or ():
            if not _NOT_RUN.fullmatch(line):
                click.echo(line, nl=False)
    return asv.returncode


def _describe_machine() -> None:
    """Without a terminal, asv refuses to run on a machine that it has no note of."""
    done = subprocess.run([*_ASV, "machine", "--yes"], cwd=_HERE, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        click.echo(done.stdout)
        _fail("machine")


def _require(*arguments: str) -> None:
    if _asv(*arguments):
        _fail(arguments[0])


def _fail(command: str) -> None:
    click.echo(f"Error: asv {command} failed; see above.", err=True)
    sys.exit(2)


if __name__ == "__main__":
    main()
