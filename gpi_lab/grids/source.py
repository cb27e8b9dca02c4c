"""Write and compile a loop around a model's rules, so that they are inlined and vectorised.

The text names no variable and holds no number of the model: those come in the argument `data`. So
models that differ only in their sizes and parameters share their compiled code.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils

from gpi_lab.grids import points
from gpi_lab.grids.description import Description, next_of
from gpi_lab.runtime.jit import intrinsic, u64


@intrinsic
def _borrowed(_: Any, array: Any) -> Any:
    """The array without its count of references, for which threads would otherwise compete."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), generate


@cache
def _compiled(text: str, rules: tuple[Any, ...]) -> Any:
    scope = {"np": np, "u64": u64, "points": points, "borrowed": _borrowed}
    scope |= {f"rule{number}": rule for number, rule in enumerate(rules)}
    exec(compile(text, "<loop over a model's rules>", "exec"), scope)
    njit: Any = numba.njit
    return njit(scope["loop"], nogil=True, error_model="numpy", no_cfunc_wrapper=True)


class Source:
    """The text of one function. Quantity number k is `vk`, and its position on its axis `ik`."""

    def __init__(self, description: Description, arguments: str) -> None:
        self.description = description
        self._numbers = {name: number for number, name in enumerate(description.order)}
        self._head = f"def loop(data, {arguments}):"
        self._preamble: list[str] = []
        self._lines: list[str] = []
        self._depth = 1
        self._data: list[Any] = []
        self._rules: list[Any] = []
        self._known: set[str] = set()

    def finished(self) -> Callable[..., Any]:
        """The function of the remaining arguments. Its first call compiles it."""
        preamble = [f"    {line}" for line in dict.fromkeys(self._preamble)]
        loop = _compiled("\n".join([self._head, *preamble, *self._lines]), tuple(self._rules))
        data = tuple(self._data)
        return lambda *arguments: loop(data, *arguments)

    def write(self, *lines: str) -> None:
        self._lines += ["    " * self._depth + line for line in lines]

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        """Indent what is written meanwhile. What it computes is forgotten afterwards."""
        known = set(self._known)
        self.write(f"{head}:")
        self._depth += 1
        yield
        self._depth -= 1
        self._known = known

    def datum(self, value: Any) -> str:
        """The name of a number or an array that the function gets at each call."""
        number = len(self._data)
        self._data.append(value)
        given = f"data[{number}]"
        given = f"borrowed({given})" if isinstance(value, np.ndarray) else given
        self._preamble.append(f"d{number} = {given}")
        return f"d{number}"

    def value(self, name: str) -> str:
        return f"v{self._numbers[name]}"

    def position(self, name: str) -> str:
        return f"i{self._numbers[name]}"

    def knows(self, name: str) -> bool:
        return name in self._known

    def assign(self, name: str, expression: str) -> None:
        self.write(f"{self.value(name)} = {expression}")
        self._known.add(name)

    def place(self, name: str, position: str, values: Any) -> None:
        """Give a quantity the value at this position of its axis."""
        self.write(f"{self.position(name)} = {position}")
        self.assign(name, f"{self.datum(values)}[u64({self.position(name)})]")

    def unravel(self, flat: str, axes: dict[str, Any]) -> None:
        """Place these quantities from one number, in which the last of them varies fastest."""
        self.write(f"rest = u64({flat})")
        for name, values in reversed(axes.items()):
            size = f"u64({self.datum(len(values))})"
            self.place(name, f"np.int64(rest % {size})", values)
            self.write(f"rest //= {size}")

    def compute(self, names: Iterable[str]) -> None:
        """Work out as much of these quantities, and of what they read, as can be by now."""
        description = self.description
        for name in description.needed(names, given=self._known):
            rule = description.rules.get(name)
            if name in self._known:
                continue
            if name in description.constants:
                self.assign(name, self.datum(description.constants[name]))
            elif rule and self._known.issuperset(rule.inputs):
                arguments = "".join(f"{self.value(each)}, " for each in rule.inputs)
                if rule.compiled is None:
                    self.assign(name, f"({arguments})" if rule.packs else arguments[:-2])
                else:
                    self.assign(name, f"rule{len(self._rules)}({arguments})")
                    self._rules.append(rule.compiled)

    def locate(self, state: str, *, between: bool = False) -> tuple[str, str]:
        """Find a state's next value on its grid. Return its position, and a test that it is off.

        With `between`, the position is an interval's, and `t` with its name is the way along it.
        """
        description, name = self.description, next_of(state)
        values, value, found = description.states[state], self.value(name), self.position(name)
        is_whole = isinstance(description.types[name], types.Integer) and values.dtype.kind == "i"
        if is_whole and not between and (np.diff(values) == 1).all():
            self.write(f"{found} = np.int64({value}) - {self.datum(int(values[0]))}")
            return found, f"u64({found}) >= u64({self.datum(len(values))})"
        grid, positions, slack, density = map(self.datum, points.searchable(values))
        last, value = f"last_{found}", f"np.float64({value})"
        self._preamble.append(f"{last} = 0")
        self.write(f"{last} = points.interval_of({value}, {grid}, {density}, {last})")
        if between:
            self.write(f"t{last} = points.fraction_of({value}, {last}, {grid}, {slack})")
            return last, f"t{last} < 0"
        self.write(f"{found} = points.position_in({value}, {last}, {grid}, {positions}, {slack})")
        return found, f"{found} < 0"
