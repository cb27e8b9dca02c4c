"""Say where and how a statement fails in a counterexample."""

from __future__ import annotations

import linecache
import sys
import traceback
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np

from theory_checks.evidence import Counterexample, show
from theory_checks.models.numbers import evaluating
from theory_checks.source import is_users
from theory_checks.statements import Statement, require
from theory_checks.watching import Watcher, watched


class _LastFalse(Watcher):
    """Remembers the last comparison that came out false, and the last line that ran."""

    def __init__(self) -> None:
        self.sides = ""
        self.place: tuple[str, int] | None = None

    def compare(self, name: str, left: Any, right: Any, text: str) -> Any:
        result = super().compare(name, left, right, text)
        if not np.all(result):
            if np.ndim(result):
                entry = tuple(np.argwhere(~np.asarray(result, dtype=bool))[0])
                left, right = (np.broadcast_to(x, result.shape)[entry] for x in (left, right))
                text += f", at entry {', '.join(map(str, entry))}"
            self.sides = f"In {text}, the left side is {show(left)} and the right is {show(right)}."
        return result

    def follow(self, frame: FrameType, event: str, _: Any) -> Any:
        if not is_users(frame.f_code.co_filename):
            return None
        if event == "return":  # Which is also the event of a yield.
            self.place = frame.f_code.co_filename, frame.f_lineno
        return self.follow


def explained(statement: Statement, example: Counterexample) -> Counterexample:
    """Add the failing line and both sides. Raise an error instead if a float took part."""
    watcher, tracer = _LastFalse(), sys.gettrace()
    try:
        with watched(statement, watcher), evaluating():
            sys.settrace(watcher.follow)
            try:
                require(statement, example.mdp, example.arguments)
            finally:
                sys.settrace(tracer)
    except (AssertionError, ZeroDivisionError) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]
        place = (frames[-1].filename, frames[-1].lineno or 0) if frames else watcher.place
        divided = isinstance(error, ZeroDivisionError)
        lines = ["It divides by zero, which makes it false." if divided else watcher.sides]
        if place:
            lines.insert(0, f"Fails at line {place[1]}: {linecache.getline(*place).strip()}")
        return replace(example, failure="\n".join(filter(None, lines)))
    raise RuntimeError(f"{statement.__name__} gives different answers in one and the same case.")
