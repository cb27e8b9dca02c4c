"""A problem that another one, on a simpler model, answers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gpi_lab.bellman.bound import Certificate
from gpi_lab.engine.problem import Problem
from gpi_lab.engine.protocol import Iterate, Method, Run

_SHARED = "title", "offers", "contracts", "time_constant", "other_way", "advice"


class Relay(Problem):
    """Methods, iterates and the clock are the inner problem's. A subclass translates the rest."""

    def __init__(self, mdp: Any, inner: Problem) -> None:
        super().__init__(mdp)
        self._inner = inner
        for name in _SHARED:
            setattr(self, name, getattr(inner, name))

    @property
    def deadline(self) -> float:
        return self._inner.deadline

    @deadline.setter
    def deadline(self, deadline: float) -> None:
        self._inner.deadline = deadline

    def default_method(self) -> Method:
        return self._inner.default_method()

    def start(self, initial_policy: Any, initial_values: Any) -> Run:
        self._inner.limits = self.limits
        return self._inner.start(initial_policy, initial_values)

    def first_iterate(self, run: Run) -> Iterate:
        return self._inner.first_iterate(run)

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        return self._inner.iterates(method, run)

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        return self._inner.certify(iterate, tolerance)

    def describe(self) -> str | None:
        return self._inner.describe()

    def solution(self, **fields: Any) -> Any:
        return replace(self._inner.solution(**fields), mdp=self.mdp)
