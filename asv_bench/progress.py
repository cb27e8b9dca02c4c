"""Say what an asv run is doing and how much is left, from its output as that arrives."""

import json
import re
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import click

from asv_bench.regressions import is_selected, measurements

_START = time.monotonic()
_FIRST_INSTALLING = re.compile(r"Installing (\w{8}) ")
_COMMIT = re.compile(r"For \S+ commit (\w{8})")
_BENCHMARK = re.compile(r"%\] \S+ (\w+\.\w+\.\w+)")


class Progress:
    """Prints a line for each installation and each benchmark.

    Args:
        names: What to call each commit, by the first 8 digits of its hash.
        patterns: The selection.
        results: asv's folder, where it lists the benchmarks before it runs one.
    """

    def __init__(self, names: Mapping[str, str], patterns: Sequence[str], results: Path) -> None:
        self._names, self._patterns, self._results = names, patterns, results
        self._begun: dict[tuple[str, str], int] = {}
        self._commit = self._said = ""

    def see(self, line: str) -> None:
        """Take the last line so far, which may come again with more at its end."""
        if "Creating environments" in line:
            self._say("Preparing asv's environment")
        elif (found := _FIRST_INSTALLING.search(line)) and found[1] in self._names:
            self._say(f"Installing {self._names[found[1]]}")
        elif "Building for" in line:
            self._say(f"Installing {self._names[self._commit]}")
        elif found := _COMMIT.search(line):
            self._commit = found[1]
        elif found := _BENCHMARK.search(line):
            self._begin(found[1])

    def _begin(self, benchmark: str) -> None:
        if benchmark in self._sizes and (self._commit, benchmark) not in self._begun:
            left = len(self._names) * sum(self._sizes.values()) - sum(self._begun.values())
            size = self._begun[self._commit, benchmark] = self._sizes[benchmark]
            self._say(f"{left:4} left  {self._names[self._commit]}: {benchmark} × {size}")

    @cached_property
    def _sizes(self) -> dict[str, int]:
        """How many of each benchmark's measurements are selected."""
        listed = json.loads((self._results / "benchmarks.json").read_text(encoding="utf-8"))
        del listed["version"]
        return {
            name: sum(is_selected(x, self._patterns) for x in measurements(name, each["params"]))
            for name, each in listed.items()
        }

    def _say(self, text: str) -> None:
        if text != self._said:
            minutes, seconds = divmod(int(time.monotonic() - _START), 60)
            click.echo(f"{minutes:3}:{seconds:02}  {text}", err=True)
            self._said = text
