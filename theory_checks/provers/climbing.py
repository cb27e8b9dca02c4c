"""Look for counterexamples in floats, by varying the cases where a claim nearly fails."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np

from theory_checks.evidence import Counterexample
from theory_checks.models.floats import TIE
from theory_checks.provers.drafts import Draft, Drafter
from theory_checks.provers.instances import pick_arguments
from theory_checks.statements import OutsideHypotheses, Statement, holds, require
from theory_checks.watching import Watcher, watched

FRESH_CASES, VARIATIONS = 25, 175
# A claim that rounding keeps breaking, or that needs fractions, is left to the exact search.
MAX_FALSE_ALARMS = 20
FAILS, EXCLUDED = -math.inf, math.inf


class _Slack(Watcher):
    """Compares up to rounding, and keeps how nearly the last inequality failed, from 0 to 1."""

    slack = 1.0

    def compare(self, name: str, left: Any, right: Any, text: str) -> Any:
        compare = getattr(operator, name)
        if not all(isinstance(x, int | float | Fraction | np.ndarray) for x in (left, right)):
            return compare(left, right)
        x, y = (
            each.astype(float) if isinstance(each, np.ndarray) else float(each)
            for each in (left, right)
        )
        gap: Any = x - y
        size: Any = np.abs(x) + np.abs(y)
        distinct = abs(gap) > TIE * (1 + size)
        if name not in ("eq", "ne"):
            # A tie shows no way forward, as most true inequalities have some.
            slack = (abs(gap) + 1 - distinct) / (size * distinct + 1 - distinct)
            self.slack = slack.min(initial=1) if isinstance(slack, np.ndarray) else slack
        return compare(gap * distinct, 0) if np.isfinite(size).all() else compare(left, right)

    def number(self, value: Any) -> Any:
        return value


class Climb:
    """`tried` counts the cases that met the hypotheses, and `most_states` is their largest size."""

    def __init__(self, statement: Statement, drafter: Drafter) -> None:
        self._statement, self._drafter = statement, drafter
        self._watcher = _Slack()
        self._alarms = self.tried = self.most_states = 0

    def find(self, sizes: Sequence[int], cases: int) -> Counterexample | None:
        """Return a case that is false in fractions."""
        for n_states, _ in zip(cycle(sizes), range(0, cases, FRESH_CASES + VARIATIONS)):
            with watched(self._statement, self._watcher), np.errstate(all="ignore"):
                suspect = next((d for d, slack in self._ascent(n_states) if slack == FAILS), None)
            if suspect:
                example = suspect.in_fractions()
                if holds(self._statement, example.mdp, example.arguments) is False:
                    return example
                self._alarms += 1
            if self._alarms > MAX_FALSE_ALARMS:
                break
        return None

    def _ascent(self, n_states: int) -> Iterator[tuple[Draft, float]]:
        best, least = None, EXCLUDED
        for turn in range(FRESH_CASES + VARIATIONS):
            if best is None or turn < FRESH_CASES:
                draft = self._drafter.model(n_states)
                chosen = pick_arguments(self._statement, draft.float_model(), self._drafter.pick)
                draft = replace(draft, arguments=chosen)
            else:
                draft = self._drafter.varied(best)
            slack = self._slack(draft)
            yield draft, slack
            if slack <= least and slack != EXCLUDED:
                best, least = draft, slack

    def _slack(self, draft: Draft) -> float:
        self._watcher.slack = 1
        try:
            require(self._statement, draft.float_model(), draft.float_arguments())
        except OutsideHypotheses:
            return EXCLUDED
        except Exception:  # Fractions will tell a false claim from one that cannot take floats.
            return FAILS
        self.tried += 1
        self.most_states = max(self.most_states, len(draft.counts))
        return self._watcher.slack
