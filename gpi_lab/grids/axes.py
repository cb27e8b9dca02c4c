"""Choose what a table is indexed by.

A table that depends on `stock + order` needs a row for each sum, and not for each stock and order.
So a definition whose values are whole numbers can stand in for the variables that it reads.
"""

import itertools
import math
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numba import types
from numpy.typing import NDArray

from gpi_lab.grids.description import Description
from gpi_lab.grids.shocks import Shock, distribution, rescaled
from gpi_lab.grids.source import Source
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.inputs import require_memory
from gpi_lab.model.wording import listed

# The range of a definition is looked for among at most this many points.
_MOST_POINTS_SCANNED = 2_000_000_000
# Python would take minutes to call a rule for probabilities more often than this.
_MOST_DISTRIBUTIONS = 5_000_000


class Axes:
    """The values of the quantities that can index a table."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._ranges: dict[str, range | None] = {}

    def of(self, names: Iterable[str]) -> dict[str, NDArray[Any]]:
        variables = self._description.values
        return {n: variables[n] if n in variables else np.array(self._range(n)) for n in names}

    def size(self, names: Iterable[str]) -> int:
        """The number of combinations."""
        variables = self._description.values
        return math.prod(len(variables[n] if n in variables else self._range(n)) for n in names)

    def determining(self, names: Iterable[str], *, with_shocks: bool) -> list[str]:
        """Few combinations that settle these quantities or, without shocks, their distribution."""
        description = self._description

        def is_axis(name: str) -> bool:
            if name in description.values:
                return with_shocks or name not in description.shocks
            kind, rule = description.types.get(name), description.rules.get(name)
            if not (rule and rule.compiled and isinstance(kind, types.Integer)):
                return False
            return name not in expanded and (with_shocks or not description.is_random(name))

        def nearest_axes() -> list[str]:
            axes = set(filter(is_axis, description.order))
            return description.needed(names, axes, given=axes)

        names, expanded = list(names), set[str]()
        while True:
            found = nearest_axes()
            defined = [name for name in found if name in description.rules]
            useless = [n for n in defined if set(found) >= self._variables(n)]
            useless = useless or [name for name in defined if not self._range(name)]
            if not useless:
                break
            expanded.update(useless)
        # A definition may stand in for variables that have fewer combinations than it has values.
        best = found
        while defined := [name for name in found if name in description.rules]:
            expanded.add(defined[-1])
            found = nearest_axes()
            if all(name in description.values or self._range(name) for name in found):
                best = min(found, best, key=self.size)
        return best

    def tabulated(self, shock: Shock) -> Shock:
        """The shock with a table. Where its rule fails the row is empty, and must not be needed."""
        if (rule := shock.rule) is None:
            return shock
        inputs = self.determining(rule.inputs, with_shocks=True)
        if (count := self.size(inputs)) > _MOST_DISTRIBUTIONS:
            raise InvalidModelError(
                f"The rule {shock.title} would be called for {count:,} combinations of "
                f"{listed(inputs)}. Let it read fewer, such as a definition of their sum."
            )
        require_memory(16.0 * count * len(shock.values), f"The probabilities of {shock.title}")
        table = np.zeros((count, len(shock.values)))
        combinations = itertools.product(*(values.tolist() for values in self.of(inputs).values()))
        with np.errstate(all="ignore"):
            for row, combination in enumerate(combinations):
                known = dict(zip(inputs, combination, strict=True))
                with suppress(Exception):
                    arguments = [self._description.evaluate(name, known) for name in rule.inputs]
                    table[row] = distribution(rule(*arguments), shock.values)
        return shock._replace(
            inputs=tuple(inputs), table=rescaled(shock.title, sp.csr_array(table))
        )

    def _variables(self, name: str) -> set[str]:
        variables = self._description.values
        return set(self._description.needed([name], variables, given=variables))

    def _range(self, name: str) -> Any:
        """From a definition's least value to its greatest, or None if that is of no use."""
        if name not in self._ranges:
            variables = [n for n in self._description.order if n in self._variables(name)]
            self._ranges[name] = None
            if (count := self.size(variables)) <= _MOST_POINTS_SCANNED:
                least, greatest = self._extremes(name, variables)
                if 0 <= greatest - least < count:
                    self._ranges[name] = range(least, greatest + 1)
        return self._ranges[name]

    def _extremes(self, name: str, variables: list[str]) -> tuple[int, int]:
        code = Source(self._description, "least, greatest")
        with ExitStack() as blocks:
            for depth, (variable, values) in enumerate(self.of(variables).items()):
                blocks.enter_context(
                    code.block(f"for k{depth} in range({code.datum(len(values))})")
                )
                code.place(variable, f"k{depth}", values)
            code.compute([name])
            value = f"np.int64({code.value(name)})"
            code.write(f"least = min(least, {value})", f"greatest = max(greatest, {value})")
        code.write("return least, greatest")
        try:
            return code.finished()(2**62, -(2**62))
        except Exception:  # It fails somewhere, perhaps only for actions that are not allowed.
            return 0, -1
