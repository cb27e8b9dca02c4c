"""Finish a component that compiled code gave back: a large one, or one that mixes slowly."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude
from gpi_lab.criteria.shortest_path import iteration, long_runs
from gpi_lab.criteria.shortest_path.component import Component
from gpi_lab.criteria.shortest_path.evaluation import Chain, gather
from gpi_lab.criteria.shortest_path.iteration import (
    CERTIFIED,
    NO_START,
    RADII,
    START,
    TOO_LONG,
    VALUES,
    Work,
)
from gpi_lab.criteria.shortest_path.policies import UNSOLVABLE, first_policy
from gpi_lab.graphs.graph import Graph
from gpi_lab.linear.evaluation import Evaluator
from gpi_lab.model.rows import EPSILON, Floats, Indices, Rows, frozen


class HardComponent:
    """Runs `iteration.advance` with all our linear solvers, and with a look at the clock."""

    def __init__(
        self,
        part: Component,
        chain: Chain,
        work: Work,
        tick: Callable[[], None],
        strategies: list[str],
    ) -> None:
        self.part, self.chain, self.work = part, chain, work
        self.status = work.status[0]
        self.n = int(self.status["n"])
        self._tick = tick
        self._strategies = strategies
        self._evaluator: Evaluator | None = None

    def finish(self, request: int) -> None:
        """Leave values, radii and a policy in `work`. Radii that cannot be proved are infinite."""
        if self._iterate(request) == CERTIFIED:
            return
        work, n = self.work, self.n
        if self.status["stage"] == RADII:
            for name, attempt in long_runs.ATTEMPTS.items():
                if attempt(self.part, self.chain, work, self._tick):
                    self._strategies.append(name)
                    return
            # A wide bound is better than none.
            self.status["n_parts"] = gather(self.part, n, work.policy, self.chain)
            request = iteration.begin_radii(self.part, self.chain, work)
            self.status["limit"] = 1e300
            if self._iterate(request) == CERTIFIED:
                return
        work.values[:n] = np.nan_to_num(work.values[:n], posinf=0.0, neginf=0.0)
        work.radii[:n] = np.inf

    def _iterate(self, request: int) -> int:
        while request not in (CERTIFIED, TOO_LONG):
            self._tick()
            if request == NO_START:
                request = self._start_by_search()
            if request != START and not self._evaluated():
                return TOO_LONG
            request = iteration.advance(self.part, self.chain, self.work)
        return request

    def _start_by_search(self) -> int:
        """Sweeps found no policy that ends, or only a very slow one."""
        part, n = self.part, self.n
        n_pairs = part.state_ptr[n]
        rows = self._rows(
            part.state_ptr[: n + 1], part.indptr, part.indices, part.probs, part.rewards[:n_pairs]
        )
        policy, _ = first_policy(Graph(rows, part.leaks[:n_pairs], lambda _: self._tick()))
        self.work.proper[:n] = self.work.policy[:n] = part.state_ptr[:n] + policy
        return iteration.ask(part, self.chain, self.work, VALUES)

    def _evaluated(self) -> bool:
        chain, work, n = self.chain, self.work, self.n
        if self._evaluator is None and iteration.evaluate(chain, work):
            return True
        rows = self._rows(
            np.arange(n + 1, dtype=np.uint32),
            chain.indptr,
            chain.indices,
            chain.probs,
            chain.right[:n],
        )
        if self._evaluator is None:
            self._evaluator = Evaluator(rows)
            self._strategies.append("linear solvers")
        self._evaluator.use(rows)
        out = work.values if self.status["stage"] == VALUES else work.radii
        try:
            with np.errstate(all="ignore"):
                solution = self._evaluator(np.zeros(n, np.int64), out[:n])
        except UNSOLVABLE:
            return False
        out[:n] = solution
        if self.status["stage"] == VALUES:
            self.status["floor"] = EPSILON * magnitude(solution) / 4
        return True

    def _rows(
        self, state_ptr: Indices, indptr: Indices, indices: Indices, probs: Floats, rewards: Floats
    ) -> Rows:
        """A copy of some buffers' rows, in the form that other kernels take."""
        size = indptr[len(rewards)]
        parts = (
            probs[:size],
            indices[:size].view(np.int32),
            indptr[: len(rewards) + 1].view(np.int32),
        )
        matrix = sp.csr_array(parts, shape=(len(rewards), self.n), copy=True)
        return Rows.of_chain(matrix, rewards.copy(), 1.0)._replace(state_ptr=frozen(state_ptr))
