"""A task as a model with the user's states, on which any method can run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import action_values, magnitude
from gpi_lab.criteria.shortest_path.policies import UNSOLVABLE, first_policy, greedy_policy
from gpi_lab.criteria.shortest_path.rewrites import Merge, Rewrite
from gpi_lab.criteria.shortest_path.task import QUITS, UNUSABLE, Task
from gpi_lab.engine.methods import checked_iterates
from gpi_lab.engine.protocol import Iterate, Method, Run, StopRun
from gpi_lab.graphs.end_components import EndComponents
from gpi_lab.linear.evaluation import policy_values, polished, solve_linear
from gpi_lab.model.mdp import MDP
from gpi_lab.model.rows import Floats, Ints, Mask
from gpi_lab.model.view import of_rows

# Values that fall by more than this share show an evaluation gone wrong.
_FALL = 1e-6
_LOST = (
    "Rounding led it to a policy that does not end, or takes too long to for float64. "
    "Use the method 'auto', or ask for a larger tolerance."
)


class Reduction:
    """In `graph`, a settled state earns its value and ends, and each free set is collapsed.

    So every state can end, every endless policy loses, and the usual methods find the optimum.
    """

    def __init__(self, mdp: MDP, task: Task) -> None:
        self.mdp, self.task = mdp, task
        graph, settled = task.graph, np.flatnonzero(~task.unknown)
        self._quits = np.flatnonzero(task.kinds == QUITS)
        inside = np.zeros(graph.n_pairs, bool) if task.free is None else task.free.inside
        kept = ((task.kinds != UNUSABLE) | inside) & task.unknown[graph.owners]
        earned = np.nan_to_num(task.values[settled], posinf=0.0, neginf=0.0)
        added = np.concatenate([settled, graph.owners[self._quits]])
        ending = Rewrite(graph, kept, added, -1, np.append(earned, np.zeros(len(self._quits))))
        is_quit = (ending.source < 0) & task.unknown[ending.after.owners]
        self._rewrites = [ending]
        if task.free is not None and inside.any():
            parts = EndComponents(ending.carried(inside, False), task.free.representatives)
            self._rewrites.append(Merge(ending.after, parts, np.zeros(graph.n_states)))
        self.graph = self._rewrites[-1].after
        # For each pair of `graph`, the task's pair; -1 if it has none.
        self._sources = ending.source.clip(min=-1)
        self._sources[is_quit] = self._quits
        for merge in self._rewrites[1:]:
            self._sources = merge.carried(self._sources, -1)

    def first_policy(self, wanted: Ints | None) -> tuple[Ints, Mask]:
        """A policy that ends and follows the user's where it can, and where it is too slow."""
        for rewrite in (*self.task.rewrites, *self._rewrites):
            wanted = None if wanted is None else rewrite.forward(wanted)
        return first_policy(self.graph, wanted)

    def user_policy(self, policy: Ints) -> Ints:
        """A policy of `graph` as one of the user's model."""
        taken = self._sources[self.graph.firsts + policy]
        pairs = np.where(self.task.unknown, -1, self.task.chosen)
        pairs[self.task.graph.owners[taken[taken >= 0]]] = taken[taken >= 0]
        return self.task.policy_from(pairs)

    def greedy(self, values: Floats) -> Ints:
        """The user's policy that is best for finite inner values, among those that end."""
        return self.user_policy(greedy_policy(self.graph, action_values(self.graph.rows, values)))

    def iterates(self, method: Method, run: Run) -> Iterator[Iterate]:
        """Run a method from the run's policy of `graph`, for as long as its policies end."""
        graph, record, switches = self.graph, run.record, list[Any]()
        last_policy, floor = run.policy.copy(), np.full(graph.n_states, -np.inf)
        reported = self.user_policy(last_policy)
        if record:
            run.record = lambda *switch: switches.append([np.array(x, ndmin=1) for x in switch])
        try:
            model = of_rows(self.graph.rows, self.mdp, ending=self.graph.ending)
            for iterate in checked_iterates(method, model, run):
                if not np.isfinite(iterate.values).all():
                    raise StopRun("stalled", _LOST)
                if iterate.policy is None or iterate.greedy:
                    iterate.policy = None
                    yield iterate
                    continue
                if (iterate.values < floor).any():
                    raise StopRun("stalled", _LOST)
                before = reported
                if not np.array_equal(iterate.policy, last_policy):
                    if graph.stuck(graph.used_by(iterate.policy)).any():
                        raise StopRun("stalled", _LOST)
                    last_policy = iterate.policy.copy()
                    reported = self.user_policy(last_policy)
                if record and switches:
                    record(*self._user_switches(switches, before, reported))
                if "occupancy" in run.details:
                    run.details["occupancy"] = self._occupancy(reported, run.details["occupancy"])
                # Copies, so that the last sound iterate survives whatever the method does next.
                iterate.values, iterate.policy = iterate.values.copy(), reported
                floor = iterate.values - _FALL * magnitude(iterate.values)
                yield iterate
            if np.isfinite(floor).all():
                # Values that were updated through a long-lasting policy keep its rounding errors.
                with np.errstate(invalid="ignore"):
                    values = policy_values(graph.rows, last_policy)
                    values = polished(graph.rows, last_policy, values)
                if not np.isfinite(values).all():
                    raise StopRun("stalled", _LOST)
                yield Iterate(values, reported, steps=0)
        except UNSOLVABLE as error:
            if isinstance(error, RuntimeError) and "singular" not in str(error).lower():
                raise
            raise StopRun("stalled", _LOST) from error

    def _user_switches(self, switches: list[Any], before: Ints, after: Ints) -> tuple[Any, ...]:
        """Take an iteration's switches. One for a collapsed set counts at its new way out."""
        states, _, new, gains = (np.concatenate(part) for part in zip(*switches, strict=True))
        switches.clear()
        pairs = self._sources[self.graph.firsts[states] + new]
        for rewrite in reversed(self.task.rewrites):
            pairs = rewrite.origins(pairs)
        states = np.searchsorted(self.mdp.state_ptr, pairs[pairs >= 0], side="right") - 1
        return states, before[states], after[states], gains[pairs >= 0]

    def _occupancy(self, policy: Ints, reduced: Floats) -> Floats:
        """The linear program's dual solution, over the user's pairs."""
        graph, task, mdp = self.graph, self.task, self.mdp
        weights = np.add.reduceat(reduced, graph.firsts) - graph.rows.matrix().T @ reduced
        pairs = mdp.state_ptr[:-1] + policy
        moving = sp.diags_array(1.0 * (task.unknown & ~np.isin(pairs, self._quits)))
        inflow = (moving @ mdp.transitions[pairs]).T.tocsr()
        occupancy = np.zeros(mdp.n_pairs)
        occupancy[pairs] = solve_linear(inflow, 1.0, np.where(np.isinf(task.values), 0.0, weights))
        return occupancy
