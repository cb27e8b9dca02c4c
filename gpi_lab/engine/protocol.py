"""What a method is: settings, and a generator of iterates. The driver does the rest."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Protocol

from gpi_lab.bellman.operator import Operator
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints


@dataclass(slots=True)
class Iterate:
    """Where a method stands. The method may reuse the arrays once it is resumed.

    Attributes:
        values: The current values.
        policy: The positions of the policy that the method holds, if any.
        switches: How many switches it made since its last iterate.
        steps: How many iterations it made since then: 0 for the starting point, or for a pause
            within a long iteration that lets the driver check the clock.
        estimate: The method's own idea of the error bound. The driver spends a pass on the real
            bound only if this is None or meets the tolerance. Infinity means "do not check now".
        greedy: Treat `policy` as a mere hint, and report the policy that is greedy for `values`.
    """

    values: Floats
    policy: Ints | None = None
    _: KW_ONLY
    switches: int = 0
    steps: int = 1
    estimate: float | None = None
    greedy: bool = False


@dataclass(kw_only=True)
class Run:
    """What the driver hands to a method. The arrays are the method's to change.

    Attributes:
        policy: The first policy, as positions: the user's, else greedy for the user's values,
            else greedy for the rewards.
        values: The user's first values, if any.
        policy_given: Whether the user gave the first policy.
        tolerance: The error bound to reach; 0 to go on until no switch remains.
        time_limit: The seconds allowed, for a method that cannot pause by itself.
        record: None unless a trace is wanted. Else call it with the state, the old and the new
            position and the gain of each switch, as numbers or as arrays, before yielding.
        details: Whatever the method wants to report, which becomes `Solution.details`.
    """

    policy: Any
    values: Floats | None = None
    policy_given: bool = False
    tolerance: float = 0.0
    time_limit: float | None = None
    record: Callable[[Any, Any, Any, Any], None] | None = None
    details: dict[str, Any] = field(default_factory=dict)
    # The equation, unless it is the maximum over the model's rows. See `steps.operator_of`.
    _operator: Operator | None = field(default=None, repr=False)


class Method(Protocol):
    """Any object with this one method can be passed to `solve`. Two attributes are optional.

    Attributes:
        name: What results call it.
        needs: A set of what it requires, by default `{"rows"}`: the equation is the plain maximum
            over the rows of `mdp`. Add `"discount"` if it cannot run at discount 1. A criterion
            that does not offer these refuses the method.
    """

    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        """Yield iterates, and return when there is nothing left to improve.

        `mdp` always maximises: a model of costs arrives with its rewards negated.
        """
        ...


class StopRun(Exception):
    """Raised by a method that cannot go on, with the status to report and the reason."""

    def __init__(self, status: str, reason: str = "") -> None:
        super().__init__(reason)
        self.status = status
        self.reason = reason
