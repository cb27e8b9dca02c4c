"""The seam between the driver and what it solves: the certificate, and sums across processes."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Protocol, TypeAlias

from gpi_lab.bellman.bound import Certificate
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.model.rows import Floats, Ints


class Assessment:
    """An iterate in the user's terms, with its certificate. Each part is computed when read."""

    def __init__(self, problem: "Problem", iterate: Iterate, tolerance: float) -> None:
        self._problem, self._iterate, self._tolerance = problem, iterate, tolerance

    @cached_property
    def certificate(self) -> Certificate:
        return self._problem.certify(self._iterate, self._tolerance)

    @cached_property
    def values(self) -> Floats:
        return self._problem.user_values(self._iterate.values)

    @cached_property
    def policy(self) -> Ints:
        own = None if self._iterate.greedy else self._iterate.policy
        return self._problem.user_policy(self.certificate.policy if own is None else own)

    @property
    def error_bound(self) -> float:
        return self.certificate.error_bound


class Problem(Protocol):
    """All that the driver knows of a model."""

    # About how many backups shrink an error by a factor of e.
    horizon: float
    # Whether each backup shrinks the residual. If not, rising values are a sign of progress too.
    contracts: bool

    def certify(self, iterate: Iterate, tolerance: float) -> Certificate:
        """Bounds that hold for `user_values(iterate.values)`, the same in every process."""
        ...

    def user_values(self, values: Floats) -> Floats:
        """A new array with the method's values as the user sees them."""
        ...

    def user_policy(self, policy: Ints) -> Ints:
        """A new array with the method's policy as the user sees it."""
        ...

    def total(self, number: float) -> float:
        """The sum of a number over all processes."""
        ...


# A problem, a method's starting point, and a function that starts the method from there.
Prepared: TypeAlias = tuple[Problem, Run, Callable[[], Iterator[Iterate]]]
