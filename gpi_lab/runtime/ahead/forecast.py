"""Guess which kernels a process will call next, from those that it has called.

`forecast.json` lists the kernels that each rehearsal calls, in order. It is written by
`python -m gpi_lab.rehearsals`. A wrong guess, or a stale list, costs only time.
"""

import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

FILE = Path(__file__).with_name("forecast.json")

# The logarithm of the odds against a rehearsal that lacks the last kernel called, or that called
# one before it which this process did not.
_LACKING, _SKIPPED = 3.0, 0.5
# Older calls say less, since the process may have turned to another task.
_FADING = 0.8
_LEAST_CHANCE = 0.1
_GRADES = 4


def name_of(kernel: Any) -> str:
    return f"{kernel.__module__}:{kernel.__qualname__}"


class Forecast:
    """`calls` are the kernels' names with their arguments' types, and each rehearsal has a weight
    and its calls' positions in that list."""

    def __init__(self, calls: list[Any], rehearsals: dict[str, Any]) -> None:
        self.calls, self.rehearsals = calls, rehearsals

    @classmethod
    def load(cls) -> "Forecast":
        return cls(**json.loads(FILE.read_text(encoding="utf-8")))

    def likely_after(self, called: Sequence[str]) -> list[int]:
        """The calls to prepare, the likeliest first.

        Among those about as likely, the last come first: the process itself begins at the front.
        """
        known = {name for name, _ in self.calls}
        called = [name for name in called if name in known]
        chance: Counter[int] = Counter()
        distance: Counter[int] = Counter()
        total: Any = 0.0
        for weight, calls in self.rehearsals.values():
            names = [self.calls[call][0] for call in calls]
            weight *= math.exp(-_misfit(names, called))
            total += weight
            for place, call in enumerate(calls):
                if names[place] not in called:
                    chance[call] += weight
                    distance[call] += weight * place
        likely = [call for call in chance if chance[call] > _LEAST_CHANCE * total]
        grade = {call: math.ceil(_GRADES * min(chance[call] / total, 1)) for call in likely}
        return sorted(likely, key=lambda call: (-grade[call], -distance[call] / chance[call]))


def _misfit(names: list[str], called: list[str]) -> float:
    lacking = sum(_FADING**age for age, name in enumerate(reversed(called)) if name not in names)
    reached = next((names.index(name) for name in reversed(called) if name in names), 0)
    return _LACKING * lacking + _SKIPPED * len(set(names[:reached]) - set(called))
