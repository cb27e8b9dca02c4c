"""Compare two commits by the results that asv saved for them.

asv's own verdict needs many samples to call a time different, and with a few slow ones on a busy
machine it misses a slowdown of several times. Other work only ever adds time, so the fastest
samples are compared here.
"""

import json
import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

# The ratio of new to old that counts as a regression. Counts have no noise to allow for.
_FACTORS = {"time": 1.25, "peakmem": 1.1, "track": 1.05}
# Other work on a busy machine has made a time look 4 times as long.
_BEYOND_NOISE = 5.0


class Change(NamedTuple):
    """One benchmark, under one choice of its parameters, on both commits."""

    name: str
    old: float
    new: float

    @property
    def kind(self) -> str:
        return self.name.partition("(")[0].rpartition(".")[2].partition("_")[0]

    @property
    def ratio(self) -> float:
        return self.new / self.old if self.old else math.inf if self.new else 1.0

    @property
    def is_worse(self) -> bool:
        return self.ratio >= _FACTORS[self.kind]

    @property
    def is_doubtful(self) -> bool:
        """Whether noise could explain a regression. Counts have none."""
        return self.is_worse and self.kind != "track" and self.ratio < _BEYOND_NOISE


def changes(results: Path, base: str, head: str, patterns: Sequence[str]) -> list[Change]:
    """The benchmarks that match a pattern, and have a result on both commits."""
    old, new = _best_results(results, base), _best_results(results, head)
    return [
        Change(name, old[name], new[name])
        for name in new
        if name in old and is_selected(name, patterns)
    ]


def measurements(benchmark: str, params: Sequence[Sequence[str]]) -> list[str]:
    """The benchmark's name with each choice of its parameters, in asv's order."""
    return [f"{benchmark}({', '.join(each)})" if each else benchmark for each in product(*params)]


def is_selected(name: str, patterns: Sequence[str]) -> bool:
    return any(re.search(pattern, name) for pattern in patterns)


def saved_for(results: Path, commit: str) -> list[Path]:
    """There is a file for each machine and environment."""
    return list(results.glob(f"*/{commit[:8]}-*.json"))


def _best_results(results: Path, commit: str) -> dict[str, float]:
    # Ours has just been written.
    newest = max(saved_for(results, commit), key=lambda path: path.stat().st_mtime)
    saved, best = json.loads(newest.read_text()), {}
    for benchmark, columns in saved["results"].items():
        row = dict(zip(saved["result_columns"], columns, strict=False))
        for place, name in enumerate(measurements(benchmark, row["params"])):
            result = row["result"] and row["result"][place]
            samples = row.get("samples") and row["samples"][place]
            if result is not None and not math.isnan(result):
                best[name] = min(samples or [result])
    return best
