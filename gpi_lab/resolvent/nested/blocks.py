"""A policy and its values, with Q held as nested blocks."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import backup, magnitude
from gpi_lab.model.rows import EPSILON, Floats, Ints, Rows
from gpi_lab.resolvent.blas import at_most, multiplying
from gpi_lab.resolvent.nested import walks
from gpi_lab.resolvent.nested.ordering import Blueprint
from gpi_lab.resolvent.protocol import EndlessLoop
from gpi_lab.resolvent.small_values import least_scale
from gpi_lab.resolvent.switching import ENDLESS, Switches
from gpi_lab.runtime.threads import run_all
from gpi_lab.runtime.work import tally

_COST_PER_CALL = 2e9
_MOST_DRIFT = 4
_MOST_CANCELLATION = 1024


class NestedQ:
    """A `Resolvent` that runs whole sweeps in the blueprint's order.

    `pairs` and `values` are those of the last whole sweep. A changed block's map is computed afresh
    from its rows or its halves, so errors do not build up. But each leaf reaches its values by its
    own order of elimination, and near discount 1 two leaves can disagree by more than the last
    advantages. The blocks then go over to offsets from the present values, which are far smaller.
    """

    name = "nested"

    def __init__(self, rows: Rows, policy: Ints, blueprint: Blueprint) -> None:
        self.rows, self.margin = rows, 1.0
        self._order, self._layout, self._tree, _ = blueprint
        self.pairs: Ints = np.add(rows.state_ptr[:-1], policy, dtype=np.int64)
        self.values: Floats = np.zeros(rows.n_states)
        layout, tree = self._layout, self._tree
        self._arrays = (
            layout.state_ptr, layout.indptr, tree.columns, layout.weights, layout.rewards, 1.0,
        )  # fmt: skip
        self._border = int(max(tree.blocks["n_entries"].max(), tree.blocks["n_exits"].max()))
        self._chosen = layout.state_ptr[:-1].astype(np.int64)
        self._chosen[layout.places] += policy[self._order]
        self._values, self._numbers = np.zeros(len(self._chosen)), np.empty(tree.n_numbers)
        self._base, self._space = np.zeros_like(self._values), self._new_space()
        self._refinements, self._margin_at_rebase, self._just_rebased = 0, 1.0, False

    @property
    def policy(self) -> Ints:
        """A new array of positions."""
        return self.pairs - self.rows.state_ptr[:-1]

    def report(self) -> dict[str, Any]:
        """The number of blocks, the most entries or exits of any, and the changes of base."""
        counts = {"blocks": len(self._tree.blocks), "longest_border": self._border}
        return counts | {"refinements": self._refinements}

    def prepare(self) -> Iterator[None]:
        """Compute every block's map, and the values."""
        (subtrees, above), costs = self._independent_subtrees(), self._tree.blocks["cost"]
        for k in range(0, len(subtrees), 8):
            batch = subtrees[k : k + 8]
            tasks = [partial(self._summarise, *subtree) for subtree in batch]
            cost = sum(costs[start:stop].sum() for start, stop in batch)
            with at_most(1):
                multiplying(0, cost, run_all, tasks)
            yield
        for node in reversed(above):
            multiplying(self._border, costs[node], self._summarise, node, node + 1, self._space)
            yield
        yield from self.settle()

    def sweep(self, visits: Ints) -> Iterator[Switches | None]:
        """Make GPI's choice at each state, and yield all the switches at the end."""
        assert visits is self._order
        if self.margin > self._margin_at_rebase:
            yield from self._rebase()
        switches = yield from self._sweep()
        if not switches and not self._just_rebased and self._drift() > _MOST_DRIFT:
            yield from self._rebase()
            yield from self._sweep()

    def settle(self) -> Iterator[None]:
        """Bring the values of all blocks up to date, which a sweep leaves stale behind it."""
        tree = self._tree
        walks.spread_values(tree.blocks, tree.lists, self._numbers, self._values, self._space[0])
        self.values[self._order] = (self._base + self._values)[self._layout.places]
        if self._refinements and self._base_cancels():
            self._base[:] = self._values[:] = 0
            yield from self._rebase()
        yield

    def _base_cancels(self) -> bool:
        """Whether some value has shrunk so far that base plus offset has lost its digits."""
        sizes = np.abs(self._base + self._values) + least_scale(self.rows)
        return bool((np.abs(self._base) > _MOST_CANCELLATION * sizes).any())

    def _drift(self) -> float:
        """The largest entry of |TV - V|, in roundings of the largest value."""
        found = backup(self.rows, self.values, self.policy, np.empty_like(self.values))
        return found.residual / (EPSILON * magnitude(self.values) or 1.0)

    def _rebase(self) -> Iterator[None]:
        """Take the values as the base, and the advantages over them as the rewards."""
        layout = self._layout
        self._base += self._values
        parts = layout.weights, layout.targets.view(np.int32), layout.indptr.view(np.int32)
        moves = sp.csr_array(parts, shape=(len(layout.rewards), len(self._base)))
        own_base = np.repeat(self._base, np.diff(layout.state_ptr))
        self._arrays = *self._arrays[:4], layout.rewards + moves @ self._base - own_base, 1.0
        self._refinements += 1
        self._margin_at_rebase, self._just_rebased = self.margin, True
        yield from self.prepare()

    def _sweep(self) -> Generator[Switches | None, None, int]:
        tree, gains = self._tree, np.empty_like(self._values)
        before, node = self._chosen.copy(), 0
        tally.nonzeros += len(self.rows.probs)
        # A call may go over its budget by the merges on one path to the root.
        cost = min(tree.sweep_cost, _COST_PER_CALL + 4 * tree.blocks["cost"].max())
        while node >= 0:
            yield None
            node = multiplying(
                self._border, cost, walks.sweep,
                node, _COST_PER_CALL, tree.blocks, tree.outsides, tree.lists, self._numbers,
                self._arrays, self._chosen, self._values, self.margin, self._base, gains,
                *self._space,
            )  # fmt: skip
        if node == ENDLESS:
            # The maps above the last leaf are behind its switches.
            yield from self.prepare()
        shifts = (self._chosen - before)[self._layout.places]
        if (changed := np.flatnonzero(shifts)).size:
            self._just_rebased = False
            states = self._order[changed]
            old = self.pairs[states]
            self.pairs[states] = new = old + shifts[changed]
            yield Switches(states, old, new, gains[self._layout.places[changed]])
        if node == ENDLESS:
            raise EndlessLoop
        return len(changed)

    def _new_space(self) -> tuple[Any, Any]:
        return np.empty(self._tree.work_size), np.empty(self._tree.slots_size, np.uint32)

    def _summarise(self, start: int, stop: int, space: Any = None) -> None:
        tree = self._tree
        walks.summarise_blocks(
            start, stop, tree.blocks, tree.lists, self._numbers, self._arrays, self._chosen,
            *(space or self._new_space()),
        )  # fmt: skip

    def _independent_subtrees(self) -> tuple[list[tuple[int, int]], list[int]]:
        """Ranges of blocks that can be summarised side by side, and the blocks above them."""
        blocks = self._tree.blocks
        totals = np.concatenate([[0], np.cumsum(blocks["cost"])])
        most = min(max(totals[-1] / 16, 1e7), _COST_PER_CALL)
        subtrees, above, waiting = [], [], [(0, len(blocks))]
        while waiting:
            start, stop = waiting.pop()
            second = int(blocks["second"][start])
            if second and totals[stop] - totals[start] > most:
                above.append(start)
                waiting += [(second, stop), (start + 1, second)]
            else:
                subtrees.append((start, stop))
        return subtrees, above
