"""Say what went wrong at a pair, by running its rules again one at a time."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from gpi_lab.grids import points
from gpi_lab.grids.description import Description, next_of
from gpi_lab.grids.shocks import distribution
from gpi_lab.grids.tables import Tables
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.rows import EPSILON
from gpi_lab.model.validation import LARGEST_VALUE

LARGEST_REWARD = LARGEST_VALUE * EPSILON
# At so many points, compiled rules are compared with what Python makes of them.
_TRIALS = 16


def refuse_state(tables: Tables, state: int) -> NoReturn:
    """Raise the error of a state whose best value is not a finite number."""
    description, count = tables.structure.description, tables.structure.n_actions
    rank = int(np.argmax(tables.structure.order == state))
    segments = np.full(count, rank), np.arange(count), np.ones(count, np.int64)
    rewards = tables.piece(tables.slab(rank // tables.slab_states), *segments).rewards
    known = _point(description.states, state)
    for action in np.flatnonzero(~(np.abs(rewards) <= LARGEST_REWARD) & (rewards != -np.inf)):
        _Trial(description, tables.sign, state).check(known | _point(description.actions, action))
    if (rewards == -np.inf).all():
        worst = "the reward is -inf" if tables.sign > 0 else "the cost is inf"
        causes = f"the rule allowed is false or {worst}" if description.allowed else worst
        raise InvalidModelError(
            f"No action is allowed at {_written(known)}: {causes} for all {count:,}. Allow one, "
            "or leave that state off the grid.",
            state=state,
        )
    raise InvalidModelError(
        f"The value at {_written(known)} is not finite. Check that the rewards are not huge, and "
        "that each rule depends on nothing but its arguments.",
        state=state,
    )


def refuse_choice(tables: Tables, pair: int) -> NoReturn:
    """Raise the error of a policy that uses a pair which is not allowed."""
    description = tables.structure.description
    state, action = divmod(pair, tables.structure.n_actions)
    raise ValueError(
        f"At {_written(_point(description.states, state))}, the policy chooses "
        f"{_written(_point(description.actions, action))}, which is not allowed there."
    )


def compare_with_python(description: Description) -> None:
    """Refuse a rule that compiles to something else than it says, as far as a few trials show."""
    rng = np.random.default_rng(0)
    names = [name for name in description.order if name in description.types]
    draws = {
        name: rng.choice(values, _TRIALS).tolist() for name, values in description.values.items()
    }
    with np.errstate(all="ignore"):
        for trial in range(_TRIALS):
            known = {name: drawn[trial] for name, drawn in draws.items()}
            for name in (*description.allowed, *filter(description.rules.__contains__, names)):
                rule = description.rules[name]
                try:
                    compiled = description.evaluate(name, known)
                    plain = rule.plain(*(description.evaluate(each, known) for each in rule.inputs))
                except Exception:  # The point may be one that cannot occur.
                    break
                if name in description.allowed and not compiled:
                    break
                if _differ(plain, compiled):
                    read = {n: known[n] for n in rule.inputs if n in known}
                    raise InvalidModelError(
                        f"At {_written(read)}, the rule {rule.title} gives {plain} in Python but "
                        f"{compiled} when compiled. Compiled integers have 64 bits and no negative "
                        "powers, so write 2.0 for 2 there. Anything random must be a shock."
                    )


def _differ(plain: Any, compiled: Any) -> bool:
    if not (isinstance(plain, Real) and isinstance(compiled, Real)):
        return False
    return math.isfinite(plain) and not math.isclose(plain, compiled, rel_tol=1e-6, abs_tol=1e-9)


def _point(axes: dict[str, Any], flat: Any) -> dict[str, Any]:
    positions = np.unravel_index(flat, [len(values) for values in axes.values()])
    return {name: axes[name].item(at) for name, at in zip(axes, positions, strict=True)}


def _written(known: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in known.items())


class _Trial:
    """Runs the rules of one pair for every outcome, and raises the first fault."""

    def __init__(self, description: Description, sign: float, state: int) -> None:
        self._description, self._sign, self._state = description, sign, state

    def check(self, pair: dict[str, Any]) -> None:
        description = self._description
        for name in description.allowed:
            if not self._evaluate(name, dict(pair)):
                return
        for name in sorted(description.terms, key=description.is_random):
            for known in self._outcomes(description.needed([name], description.shocks), pair):
                reward = self._evaluate(name, known)
                if self._sign * reward == -np.inf:
                    return
                if not abs(reward) <= LARGEST_REWARD:
                    worst = "-inf" if self._sign > 0 else "inf"
                    remedy = f"Only {worst} marks an action that is not allowed."
                    self._refuse_result(
                        name, known, "Use larger units." if math.isfinite(reward) else remedy
                    )
        for state in description.states:
            name = next_of(state)
            for known in self._outcomes(description.needed([name], description.shocks), pair):
                if remedy := self._why_off_grid(state, self._evaluate(name, known)):
                    self._refuse_result(name, known, remedy)

    def _outcomes(self, shocks: list[str], known: dict[str, Any]) -> Iterator[dict[str, Any]]:
        known = dict(known)
        if not shocks:
            yield known
            return
        name, *later = shocks
        for position in self._possible(name, known):
            value = self._description.values[name].item(position)
            yield from self._outcomes(later, known | {name: value})

    def _possible(self, name: str, known: dict[str, Any]) -> Any:
        """The positions of a shock's values that can occur."""
        description, shock = self._description, self._description.shocks[name]
        if shock.rule is None:
            assert shock.table is not None
            rows = [description.values[each].tolist().index(known[each]) for each in shock.inputs]
            return shock.table[rows or [0]].indices
        arguments = [self._evaluate(each, known) for each in shock.rule.inputs]
        given = self._call(shock.rule, arguments, known)
        try:
            return np.flatnonzero(distribution(given, shock.values))
        except ValueError as error:
            self._refuse(known, f"{shock.title} {error}")

    def _evaluate(self, name: str, known: dict[str, Any]) -> Any:
        description = self._description
        if name in description.rules and name not in known:
            rule = description.rules[name]
            known[name] = self._call(rule, [self._evaluate(n, known) for n in rule.inputs], known)
        return description.evaluate(name, known)

    def _call(self, rule: Any, arguments: list[Any], known: dict[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return rule(*arguments)
        except Exception as error:
            self._refuse(known, f"the rule {rule.title} raises {type(error).__name__}: {error}.")

    def _why_off_grid(self, state: str, value: float) -> str:
        grid, _, slack, _ = points.searchable(self._description.states[state])
        if math.isnan(value):
            return "Correct the rule, or do not allow that action."
        if not grid[0] - slack <= value <= grid[-1] + slack:
            return (
                f"That leaves the grid of {state}, from {grid[0]:.12g} to {grid[-1]:.12g}. Widen "
                "the grid, keep the result inside with min and max, or do not allow that action."
            )
        nearest = grid[np.abs(grid - value).argmin()]
        if abs(nearest - value) <= slack or state in self._description.interpolated:
            return ""
        return (
            f"That is not on the grid of {state}, whose nearest point is {nearest:.15g}. Return a "
            f"point, or share the move between its neighbours with interpolate=[{state!r}]."
        )

    def _refuse_result(self, name: str, known: dict[str, Any], remedy: str) -> NoReturn:
        """A NaN is blamed on the first rule that gave one."""
        description = self._description
        if math.isnan(known[name]):
            causes = description.needed([name], description.rules.keys() & known.keys())
            name = next(n for n in causes if isinstance(known[n], float) and math.isnan(known[n]))
        self._refuse(
            known, f"the rule {description.rules[name].title} gives {known[name]!r}. {remedy}"
        )

    def _refuse(self, known: dict[str, Any], cause: str) -> NoReturn:
        variables = {name: known[name] for name in self._description.values if name in known}
        raise InvalidModelError(f"At {_written(variables)}, {cause}", state=self._state) from None
