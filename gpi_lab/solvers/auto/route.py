"""The one place where `auto` chooses: how to improve, how to evaluate, and when to reorder.

Every choice follows from counts, never from a clock, so that runs repeat.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpi_lab.bellman.backup import Backup, backup, magnitude
from gpi_lab.bellman.gather import renumbered
from gpi_lab.bellman.sweeps import improving_halves, improving_sweep
from gpi_lab.graphs.components import components
from gpi_lab.graphs.orders import back_from_best
from gpi_lab.graphs.traits import is_scattered, one_way, short_move, spreads_at_once
from gpi_lab.linear.fallback import DENSE_STATES, HEAVY_SOLVERS, FallbackSolver, Solver
from gpi_lab.linear.rough_steps import LastStep
from gpi_lab.model.rows import Floats, Indices, Ints, Rows, as_indices
from gpi_lab.resolvent.crawling import after_gpi, is_crawling
from gpi_lab.solvers.auto.pruning import Pruning
from gpi_lab.solvers.auto.shared_rows import find_shared_rows

# Remembering action values pays from this many pairs, and nonzeros, for each state.
_MANY_PAIRS, _MANY_NONZEROS = 3, 24
# With more nonzeros a state than this, a sweep or a reordering costs more than it saves.
_WIDE_STATE = 64
# A larger model is not copied into a new order, to spare memory.
_MOST_RENUMBERED = 50_000_000
# Components up to this size are solved by sweeping each until it settles.
_SMALL_COMPONENT, _PASSES = 256, 50
# If fewer states than this have switched, most cannot yet tell their actions apart.
_UNDECIDED_SHARE = 0.05
# Such undecided states matter only where value travels further than this many steps.
_FAR_STEPS = 15
# Plain steps give way to sweeps if more than this many remain. Sweeps jump about in a random
# graph, so plain steps stay ahead for longer there.
_STEPS, _STEPS_IN_RANDOM_GRAPH = 60, 600
# With fewer states than this at each distance from the best, elimination makes no fill to speak of.
_BROAD_LEVEL = 16
# Once a step shrinks the residual by this much, its few switches lead to no others.
_SETTLING = 1e-3


class Route:
    """The values and policy of a run, and the strategies that improve them."""

    def __init__(self, rows: Rows, policy: Ints, values: Floats, target: float, warm: bool) -> None:
        self.rows, self.policy, self.values = rows, policy, values
        self.target, self.warm = target, warm
        self.taken: list[str] = []
        self.rank: Indices = np.empty(0, np.uint32)  # Each state's place, once they are renumbered.
        self._sweep_orders: list[Indices] = []
        self._sweep: Callable[..., int] = improving_halves
        self._steps = self._switches = 0
        self._found, self._is_settling = Backup(0.0, 0.0, 0.0, 0), False
        self._before = np.zeros_like(values)  # The values that the last backup read.
        n = rows.n_states
        small = n <= DENSE_STATES
        self._linear = FallbackSolver(
            rows, [Solver.DENSE if small else Solver.EXTRAPOLATION], target, _STEPS
        )
        if not small and len(rows.probs) <= _WIDE_STATE * n and (direction := one_way(rows)):
            # If no move at all runs the other way, this is the answer.
            improving_sweep(rows, as_indices(np.arange(n)[::-direction]), values, policy)
            self._note("the states' own order")
        elif not (warm or small):  # Rewards alone are a poor guide, and a backup is dear.
            steps = self._linear.steps(policy, values, LastStep(self._before, magnitude(values)))
            steps.step()
            steps.step()
            self.values = steps.values(0.0)
        self._shared = find_shared_rows(rows)
        self._backup = self._choose_backup()

    def improve(self) -> Backup:
        """Back the values up, and make the policy greedy."""
        self._before, self.values = self.values, self._before
        found = self._backup(self._before, self.policy, self.values)
        self._is_settling = found.residual < _SETTLING * self._found.residual
        self._found = found
        self._switches += found.switches
        self._steps += 1
        return found

    def evaluate(self, goal: float) -> bool:
        """Evaluate the policy to a residual of `goal`, or return False after a fresh start."""
        for order in self._sweep_orders if self._found.switches and not self._is_settling else ():
            if not self._sweep(self.rows, order, self.values, self.policy):
                break
        leapt = self._leap()
        last = None if self._sweep_orders or leapt else LastStep(self._before, self._found.residual)
        self.values, solver = self._linear.solve(self.policy, self.values, goal, last)
        if solver is None and self._change_course():
            return False
        if solver is None:
            self.values, solver = self._linear.solve(self.policy, self.values, goal)
        self._note(str(solver))
        return True

    @property
    def backups_are_dear(self) -> bool:
        """Whether one costs about as much as the certificate."""
        return not self._shared

    def _leap(self) -> bool:
        """If improvement crawls, make a few sweeps of exact GPI. Say whether the policy is new."""
        if not (self._found.switches and is_crawling(self._steps, self.rows.n_states)):
            return False
        policy = after_gpi(self.rows, self.policy, self.values, self._steps)
        if policy is not None:
            self.policy[:] = policy
            self._note("gpi")
        return policy is not None

    def _choose_backup(self) -> Callable[[Floats, Ints, Floats], Backup]:
        rows, n = self.rows, self.rows.n_states
        if self._shared:
            self._note("shared rows")
            return self._shared.backup
        if len(rows.rewards) >= _MANY_PAIRS * n and len(rows.probs) >= _MANY_NONZEROS * n:
            return Pruning(rows).backup
        return partial(backup, rows)

    def _change_course(self) -> bool:
        """Plain steps have stalled. Choose what follows, and say whether the values were redone."""
        rows, n = self.rows, self.rows.n_states
        solvers = [Solver.BICGSTAB, Solver.ELIMINATION, *HEAVY_SOLVERS]
        if rows.widest == 1:  # Sweeps gain nothing on the cycles of a deterministic model.
            del solvers[0]
        self._linear.restart(solvers)

        if parts := components(rows, _SMALL_COMPONENT):
            sweep = partial(improving_sweep, rows, parts.order, self.values, self.policy)
            sweep(starts=parts.starts, passes=_PASSES, goal=self.target)
            self._linear.restart([Solver.ELIMINATION, *solvers])
            self._sweep_orders, self._sweep = [parts.order], improving_sweep
            self._note("topological order")
            return True
        if self._shared or len(rows.probs) > _WIDE_STATE * n:
            return False
        if spreads_at_once(rows):
            self._linear.restart([Solver.EXTRAPOLATION, *solvers], _STEPS_IN_RANDOM_GRAPH)
            return False

        forwards = as_indices(np.arange(n, dtype=np.int32))
        self._sweep_orders = [as_indices(forwards[::-1]), forwards]
        undecided = not self.warm and self._switches < _UNDECIDED_SHARE * n
        undecided &= (1 - rows.discount) * _FAR_STEPS < 1
        if len(rows.probs) > _MOST_RENUMBERED or not (undecided or is_scattered(rows)):
            return False
        self._renumber(back_from_best(rows, self.values))
        if undecided:  # Policies will head for the best states, and so against this order.
            is_broad = rows.widest > 1 and short_move(self.rows) > _BROAD_LEVEL
            solvers = [Solver.SLIDING_SWEEPS] * is_broad + [Solver.ELIMINATION, *solvers]
        self._linear.restart(solvers)
        if not self.warm:
            # Ignoring states that the sweep has yet to reach points each state at the best ones.
            improving_sweep(self.rows, forwards, self.values, self.policy, ignores_later=True)
        improving_sweep(self.rows, forwards, self.values, self.policy)
        if rows.widest > 1:  # Only shortest paths often run against this order.
            self._sweep_orders = [forwards]
        self._note("breadth-first order")
        return True

    def _renumber(self, order: Indices) -> None:
        if (order[1:] > order[:-1]).all():  # The states are in that order already.
            return
        self.rows, self.rank = renumbered(self.rows, order)
        self.values, self.policy = self.values.take(order), self.policy.take(order)
        self._linear = FallbackSolver(self.rows, self._linear.solvers, self.target)
        self._backup = self._choose_backup()

    def _note(self, strategy: str) -> None:
        if strategy not in self.taken:
            self.taken.append(strategy)
