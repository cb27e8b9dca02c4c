"""What a term or a formula means on one exact model. The checker's rules are tested against this.

An action is a number below the largest count of actions. Where a state has fewer, the numbers
beyond them stand for its last action, and `has` is 0.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

from theory_checks.checker import terms as t
from theory_checks.checker.terms import Term
from theory_checks.models.base import SmallMDP, array, mix, switch
from theory_checks.models.numbers import exact

_RELATIONS = {">=": operator.ge, ">": operator.gt, "==": operator.eq, "!=": operator.ne}
Values = Mapping[Term, Any]


class Meaning:
    """Evaluates on models shaped like `mdp`. "For all numbers of steps" stops at `most_steps`."""

    def __init__(self, mdp: SmallMDP, most_steps: int) -> None:
        self._mdp = mdp
        self._actions = range(max(len(mdp.actions(state)) for state in mdp.states))
        self._counts = range(most_steps + 1)
        self._known: dict[Any, Any] = {}

    def of(self, term: Term, values: Values) -> Any:
        """Return the term's value. Vectors are tuples, and those over pairs have a row a state."""
        if term.head == "variable":
            return values[term]
        key = (term, *(values[x] for x in term.free))
        if key not in self._known:
            self._known[key] = self._compute(term, values)
        return self._known[key]

    def _range(self, x: Term) -> Iterable[Any]:
        if x.sort == "policy":
            return self._mdp.policies()
        return {"state": self._mdp.states, "action": self._actions, "count": self._counts}[x.sort]

    def _each(self, binder: Term, values: Values) -> Iterable[Any]:
        *variables, body = binder.args
        for chosen in itertools.product(*map(self._range, variables)):
            yield self.of(body, {**values, **dict(zip(variables, chosen, strict=True))})

    def _compute(self, term: Term, values: Values) -> Any:
        parts = (self.of(each, values) for each in term.args)
        match term.head:
            case "+":
                products = (
                    math.prod((self.of(a, values) for a in m), start=c)
                    for c, m in t.monomials(term)
                )
                return sum(products, exact(0))
            case "and" | "or":
                return (all if term.head == "and" else any)(parts)
            case "all" | "sum" | "vector":
                gather: Any = {"all": all, "sum": sum, "vector": tuple}[term.head]
                return gather(self._each(term, values))
            case "pairs":
                entries = iter(self._each(term, values))
                return tuple(tuple(next(entries) for _ in self._actions) for _ in self._mdp.states)
            case "witness":
                (formula,) = term.args
                options = list(self._range(formula.args[0]))
                first = next(
                    (i for i, true in enumerate(self._each(formula, values)) if not true), 0
                )
                return max(first - 1, 0) if term.sort == "count" else options[first]
            case "iterate":
                index, steps, loop, start = term.args
                carried = self.of(start, values)
                for step in range(self.of(steps, values)):
                    inside = dict(zip(loop.args, (step, *carried), strict=False))
                    carried = self.of(loop.args[-1], {**values, **inside})
                return carried[index]
        return self.apply(term.head, *parts)

    def apply(self, head: str, *args: Any) -> Any:
        """Return what a head means for these values of its arguments."""
        return _RELATIONS[head](args[0], 0) if head in _RELATIONS else self._meanings[head](*args)

    @cached_property
    def _meanings(self) -> dict[str, Any]:
        mdp = self._mdp

        def own(state: int, choice: Any) -> Any:
            return min(choice, len(mdp.actions(state)) - 1) if isinstance(choice, int) else choice

        def valid(policy: Any) -> Any:
            return tuple(own(*each) for each in enumerate(policy))

        return {
            "discount": lambda: mdp.discount,
            "horizon": lambda: 1 / (1 - mdp.discount),
            "reward": lambda model, s, a: model.reward(s, own(s, a)),
            "move": lambda model, s, a, u: model.transition(s, own(s, a))[u],
            "value": lambda model, policy, s: model.evaluate(valid(policy))[s],
            "resolvent": lambda model, policy, s, u: model.column(valid(policy), u)[s],
            "weight": lambda policy, s, a: policy[s][own(s, a)],
            "chance": operator.getitem,
            "entry": operator.getitem,
            "pair_entry": lambda table, s, a: table[s][a],
            "has": lambda s, a: int(own(s, a) == a),
            "same": lambda s, u: int(s == u),
            "same_action": lambda s, a, b: int(own(s, a) == own(s, b)),
            "larger": max,
            "inverse": lambda x: x and Fraction(1) / x,
            "if": lambda test, x, y: x if test else y,
            "choose": lambda test, x, y: x if test else y,
            "max": max,
            "power": operator.pow,
            "count": int,
            "argmax": lambda vector: vector.index(max(vector)),
            "visit": lambda stream, step: stream[step % len(stream)],
            "act": operator.getitem,
            "greedy": lambda table: tuple(row.index(max(row)) for row in table),
            "optimal": lambda model: model.optimal_policy(),
            "always": lambda a: (a,) * mdp.n_states,
            "patch": lambda policy, s, other: switch(policy, s, other[s]),
            "blend": lambda shares, x, y: mix(
                mdp, valid(x), valid(y), [min(max(p, 0), 1) for p in shares]
            ),
            "rewarded": lambda model, table: model.with_rewards(
                array(table[s][a] for s, a in mdp.pairs())
            ),
            "zero": lambda: 0,
            "next": lambda step: step + 1,
            "not": operator.not_,
            "list": lambda *parts: parts,
        }

    def of_arguments(self, formula: Term, arguments: Mapping[str, Any]) -> dict[Term, Any]:
        """Return the value of each free variable, from the arguments of a claim's function."""
        mdp, values = self._mdp, {}
        for x in formula.free:
            value = {"mdp": mdp, **arguments}[x.args[0]]
            if x.sort == "pairs":
                rows = ([value[mdp.pair(s, a)] for a in mdp.actions(s)] for s in mdp.states)
                value = tuple((*row, *row[-1:] * (len(self._actions) - len(row))) for row in rows)
            values[x] = tuple(value) if x.sort in ("vector", "start") else value
        return values
