"""The hypotheses and goals that a claim states, in the order in which it states them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term
from theory_checks.tracing.values import Family, Unreadable, is_temporary


@dataclass(frozen=True)
class Condition:
    formula: Term
    assumed: bool = False
    place: str = ""  # Where the function states it, for messages.
    vectors: tuple[Term, ...] = ()  # Those given to the model so far, as hints for the search.


def joined(conditions: Sequence[Condition]) -> Term:
    """Return the formula that each goal follows from the hypotheses before it."""
    formula = t.TRUE
    for each in reversed(conditions):
        formula = (t.implies if each.assumed else t.both)(each.formula, formula)
    return formula


@dataclass(eq=False)
class Scope:
    """Code that runs once for each state, action or step; or the whole claim."""

    may_assume: bool = True
    guard: Term = t.TRUE
    conditions: list[Condition] = field(default_factory=list)


class Recorder:
    """Collects conditions, each under the tests of the branches that lead to it."""

    def __init__(self) -> None:
        self.scope = Scope()
        self.place = ""
        self.vectors: list[Term] = []

    def require(self, formula: Term) -> None:
        self._record(Condition(formula))

    def assume(self, formula: Term) -> None:
        if not self.scope.may_assume:
            raise Unreadable("it assumes something inside a comprehension or a loop over steps")
        self._record(Condition(formula, assumed=True))

    def _record(self, condition: Condition) -> None:
        formula = t.implies(self.scope.guard, condition.formula)
        if formula is not t.TRUE:
            lasting = (x for x in self.vectors if not any(map(is_temporary, x.free)))
            vectors = tuple(dict.fromkeys(lasting))
            self.scope.conditions.append(Condition(formula, condition.assumed, self.place, vectors))

    def under(self, test: Term, run: Callable[[], Any]) -> Any:
        """Run code that Python reaches only if the test holds."""
        before = self.scope.guard
        self.scope.guard = t.both(before, test)
        result = run()
        self.scope.guard = before
        return result

    @contextmanager
    def inner(self, *, may_assume: bool = False) -> Iterator[list[Condition]]:
        outer = self.scope
        self.scope = Scope(may_assume and outer.may_assume)
        yield self.scope.conditions
        self.scope = outer

    def for_each(
        self, family: Family, run: Callable[[Any], Any], *, may_assume: bool = False
    ) -> Family:
        """Run code on an arbitrary element, and state its conditions for all of them."""
        family = family.renamed()
        with self.inner(may_assume=may_assume) as conditions:
            element = self.under(family.condition, lambda: run(family.element))
        # A goal may use only the hypotheses of its own turn, as later turns may not be reached.
        hypotheses: list[Condition] = []
        for each in conditions:
            if each.assumed:
                hypotheses.append(each)
            else:
                self.require(t.for_all(family.variables, joined([*hypotheses, each])))
        for each in hypotheses:
            self.assume(t.for_all(family.variables, each.formula))
        return replace(family, element=element, kind="list")


class Lazy:
    """An iterator. Python runs it when it is read, and a second reading would find it empty."""

    def __init__(self, recorder: Recorder, run: Callable[[], Any], *, yields: bool = False) -> None:
        self._recorder, self._run, self.yields = recorder, run, yields
        self._scope: Scope | None = recorder.scope

    def read(self) -> Any:
        if self._scope is not self._recorder.scope:
            raise Unreadable("it may read an iterator more than once")
        self._scope = None
        # Python may stop reading early, so what comes later cannot be taken as a hypothesis.
        scope = self._recorder.scope
        before, scope.may_assume = scope.may_assume, scope.may_assume and self.yields
        result = self._run()
        scope.may_assume = before
        return result
