"""Geometric policy iteration: Algorithm 1 of Wu and De Loera (2022)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpi_lab.engine.methods import ROWS, trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.model.mdp import MDP
from gpi_lab.model.positions import check_order, read_order
from gpi_lab.model.rows import Ints
from gpi_lab.model.view import view
from gpi_lab.resolvent.protocol import EndlessLoop, Resolvent, finish, raise_margin_if_stuck
from gpi_lab.resolvent.switching import Switches
from gpi_lab.resolvent.ways import WAYS, check_memory, hold_q, read_way


@dataclass(frozen=True, kw_only=True)
class GPI:
    """Geometric policy iteration: at each state in turn, make the switch that gains it the most.

    The values are exact after every switch. `Solution.details` has the `way` and the `order` that
    were used, and that way's counts.

    Attributes:
        order: The order of each sweep: `"index"` as in the paper, a sequence of all states, or
            `"auto"`, which is a bisection's order for nested blocks and index order otherwise.
        way: How to hold Q: `"dense"`, `"cached"`, `"nested"`, or `"auto"` for the cheapest by
            estimate. In a given order, all make the same switches.
        memory: The most bytes for the dense Q, the nested blocks or the cached columns.

    Example:
        >>> gl.solve(gl.gallery.forest(), gl.solvers.GPI(order=[2, 1, 0])).values.round(2)
        array([26.24, 29.48, 33.48])

    References:
        Wu and De Loera, "Geometric Policy Iteration for Markov Decision Processes", KDD, 2022.
    """

    name: ClassVar[str] = "gpi"
    needs: ClassVar[frozenset[str]] = frozenset({ROWS})

    order: Any = "auto"
    way: str = "auto"
    memory: float | None = None

    def __post_init__(self) -> None:
        check_order(self.order)
        read_way(self.way, WAYS)
        check_memory(self.memory)

    @trusted
    def iterates(self, mdp: MDP, run: Run) -> Iterator[Iterate]:
        ways, given = read_way(self.way, WAYS), read_order(mdp, self.order)
        resolvent, order = prepared(mdp, run, ways, given, self.memory)
        run.details["order"] = order
        policy = run.policy
        try:
            yield Iterate(resolvent.values, policy, steps=0)
            yield from _sweeps(resolvent, order, policy, run)
        finally:
            run.details.update(resolvent.report())


def prepared(
    mdp: MDP, run: Run, ways: tuple[str, ...], order: Ints | None, memory: float | None
) -> tuple[Resolvent, Ints]:
    """The first policy with its Q and values, and the order of sweeps."""
    resolvent, order = hold_q(view(mdp).rows, run.policy, ways, order, memory)
    run.details["way"] = resolvent.name
    finish(resolvent.prepare())
    return resolvent, order


def take_switches(switches: Switches, resolvent: Resolvent, policy: Ints, run: Run) -> int:
    """Enter switches in the positions and in the trace, and return their number."""
    firsts = resolvent.rows.state_ptr[switches.states]
    policy[switches.states] = new = switches.new - firsts
    if run.record:
        run.record(switches.states, switches.old - firsts, new, switches.gains)
    return len(new)


def _sweeps(resolvent: Resolvent, order: Ints, policy: Ints, run: Run) -> Iterator[Iterate]:
    highest_sum = -np.inf
    while True:
        before, made, unreported = resolvent.values.copy(), 0, 0
        try:
            for switches in resolvent.sweep(order):
                if switches:
                    count = take_switches(switches, resolvent, policy, run)
                    made, unreported = made + count, unreported + count
                if run.time_limit is not None:
                    yield Iterate(
                        resolvent.values, policy, switches=unreported, steps=0, estimate=np.inf
                    )
                    unreported = 0
        except EndlessLoop:
            yield Iterate(resolvent.values, policy, switches=unreported, steps=min(made, 1))
            return
        if not made:
            return
        finish(resolvent.settle())
        margin = resolvent.margin
        raise_margin_if_stuck(resolvent, before)
        # The driver would see a stall where huge values hide the others' gains in the sum.
        total = resolvent.values.sum()
        hidden = total <= highest_sum and resolvent.margin == margin
        highest_sum = max(highest_sum, total)
        estimate = np.inf if hidden else None
        yield Iterate(resolvent.values, policy, switches=unreported, estimate=estimate)
