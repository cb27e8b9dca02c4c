"""Finish a component that compiled code gave back: a large one, or one that mixes slowly."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import action_values, magnitude
from gpi_lab.criteria.shortest_path import iteration, long_runs
from gpi_lab.criteria.shortest_path.component import Component
from gpi_lab.criteria.shortest_path.evaluation import Chain, equations_of, gather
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
from gpi_lab.graphs.hubs import undirected
from gpi_lab.linear.evaluation import Evaluator
from gpi_lab.linear.fallback import DENSE_STATES, HEAVY_SOLVERS, Solver
from gpi_lab.linear.lu import FillError, plan_elimination
from gpi_lab.linear.ordering import banded_order
from gpi_lab.model.rows import EPSILON, Ints, Rows, frozen
from gpi_lab.resolvent.crawling import after_gpi, is_crawling
from gpi_lab.runtime.waiting import MANY_ENTRIES, on_thread

# While the policy still changes, an evaluation leaves this share of the residual.
_ROUGH = 1e-2
_MOST_ROUGH_ROUNDS = 100
# Relative to the largest value: just above what an evaluation's residual can hide.
_CHARGE = 2.0**-44
_SWEEPS_BETWEEN_DEAR_EVALUATIONS = 24
_SOLVERS = Solver.BICGSTAB, *HEAVY_SOLVERS


class HardComponent:
    """Runs `iteration.advance` with all our linear solvers, and with a look at the clock."""

    def __init__(self, part: Component, chain: Chain, work: Work, strategies: list[str]) -> None:
        self.part, self.chain, self.work = part, chain, work
        self.status = work.status[0]
        self.n = int(self.status["n"])
        self._is_large = part.indptr[part.state_ptr[self.n]] > MANY_ENTRIES
        self._strategies = strategies
        self._solvers = list(_SOLVERS)
        self._rough_rounds_left, self._is_rough = _MOST_ROUGH_ROUNDS, False

    def finish(self, request: int) -> None:
        """Leave values, radii and a policy in `work`. Radii that cannot be proved are infinite."""
        work, n = self.work, self.n
        if self._iterate(request) == CERTIFIED or self._bound_long_runs():
            return
        is_too_slow = not self.status["own_verified"]
        if is_too_slow and (self._iterate(self._hurried()) == CERTIFIED or self._bound_long_runs()):
            return
        # A wide bound is better than none.
        self.status["n_parts"] = gather(self.part, n, work.policy, self.chain)
        request = iteration.begin_radii(self.part, self.chain, work)
        limit = float(self.status["limit"])
        self.status["limit"] += magnitude(work.values[:n])
        if self._iterate(request) != CERTIFIED:
            work.radii[:n] = np.inf
        self.status["limit"] = limit
        is_useful = work.radii[:n].max() < long_runs.USELESS * magnitude(work.values[:n])
        if not is_useful and long_runs.by_plateaus(self.part, self.chain, work, briefly=False):
            self._strategies.append("plateaus")

    def _iterate(self, request: int, until: int = CERTIFIED) -> int:
        while request not in (until, TOO_LONG):
            iteration.count_work(self.work)
            if request == NO_START:
                request = self._start_by_search()
            if request == VALUES and is_crawling(int(self.status["rounds"]), self.n):
                self._sweep_by_gpi()
            if request != START and not self._evaluated():
                return TOO_LONG
            request = on_thread(self._is_large, iteration.advance, self.part, self.chain, self.work)
            if request == RADII and self._is_rough:
                self._rough_rounds_left = 0
                request = iteration.ask(self.part, self.chain, self.work, VALUES)
        return request

    def _bound_long_runs(self) -> bool:
        np.nan_to_num(self.work.values[: self.n], copy=False, posinf=0.0, neginf=0.0)
        for name, attempt in long_runs.ATTEMPTS.items():
            if attempt(self.part, self.chain, self.work):
                self._strategies.append(name)
                return True
        return False

    def _hurried(self) -> int:
        """Start again with a tiny charge for each step, and go on to the radii without it.

        Among ties, rounding can lead to a policy so slow that any values seem to be its own.
        """
        part, chain, work, n = self.part, self.chain, self.work, self.n
        rewards = part.rewards[: part.state_ptr[n]]
        uncharged = rewards.copy()
        rewards -= _CHARGE * magnitude(work.values[:n])
        iteration.restart(work, n, self.status["rounding"])
        self._solvers, self._rough_rounds_left = list(_SOLVERS), 0
        request = self._iterate(NO_START, until=RADII)
        rewards[:] = uncharged
        iteration.ask(part, chain, work, VALUES)
        if request == RADII and self._evaluated():
            return iteration.begin_radii(part, chain, work)
        return TOO_LONG

    def _start_by_search(self) -> int:
        """Sweeps found no policy that ends, or only a very slow one."""
        part, n = self.part, self.n
        rows = self._rows()
        policy, _ = first_policy(Graph(rows, part.leaks[: len(rows.rewards)]))
        self.work.proper[:n] = self.work.policy[:n] = part.state_ptr[:n] + policy
        return iteration.ask(part, self.chain, self.work, VALUES)

    def _sweep_by_gpi(self) -> None:
        firsts, policy = self.part.state_ptr[: self.n], self.work.policy[: self.n]
        positions, steps = (policy - firsts).astype(np.int64), int(self.status["rounds"])
        values = self.work.values[: self.n]
        if (better := after_gpi(self._rows(), positions, values, steps)) is not None:
            policy[:] = firsts + better
            iteration.ask(self.part, self.chain, self.work, VALUES)
            self._strategies.append("gpi")

    @cached_property
    def _band(self) -> Ints | None:
        return banded_order(on_thread(self._is_large, undirected, self._rows()))

    @cached_property
    def _ranks(self) -> Ints:
        """Each state's place in an order that keeps the LU of every policy small."""
        if self._band is not None:
            return np.argsort(self._band)
        try:
            return np.argsort(plan_elimination(self._rows()).order)
        except FillError:
            return np.arange(self.n)

    def _rows(self) -> Rows:
        """A copy of the component, in the form that other kernels take."""
        part, n = self.part, self.n
        n_pairs = part.state_ptr[n]
        size, pointers = part.indptr[n_pairs], part.indptr[: n_pairs + 1].view(np.int32)
        entries = part.probs[:size], part.indices[:size].view(np.int32), pointers
        matrix = sp.csr_array(entries, shape=(n_pairs, n), copy=True)
        rows = Rows.of_chain(matrix, part.rewards[:n_pairs].copy(), 1.0)
        return rows._replace(state_ptr=frozen(part.state_ptr[: n + 1]))

    def _evaluated(self) -> bool:
        """Answer `advance`. False if float64 cannot."""
        self._is_rough = False
        if self.status["stage"] == VALUES:
            self.status["floor"] = 0.0
        while not on_thread(self._is_large, iteration.evaluate, self.chain, self.work):
            iteration.count_work(self.work)
            try:
                with np.errstate(all="ignore"):
                    self._solve_next_part()
            except UNSOLVABLE:
                return False
            self.status["next_part"] += 1
        self._rough_rounds_left -= self._is_rough
        return True

    def _solve_next_part(self) -> None:
        chain, status, part = self.chain, self.status, self.status["next_part"]
        members = chain.order[chain.starts[part] : chain.starts[part + 1]]
        if self._solvers[0] == Solver.LU and len(members) > self.n / 2:
            members[:] = members[np.argsort(self._ranks[members])]
        out = (self.work.values if status["stage"] == VALUES else self.work.radii)[: self.n]
        rows, guess = equations_of(chain, part, out), out[members]
        goal = 0.0
        if status["stage"] == RADII:
            goal = self.work.bonuses[members].min()
        elif self._rough_rounds_left:
            goal = _ROUGH * magnitude(action_values(rows, guess) - guess)
        is_small = len(members) <= DENSE_STATES
        evaluator = Evaluator(rows, [Solver.DENSE] if is_small else self._solvers)
        out[members] = evaluator(np.zeros(len(members), np.int64), guess, goal)
        self._solvers = self._solvers if is_small else evaluator.solvers
        if not is_small and self._solvers[0] in HEAVY_SOLVERS:
            status["mixes_slowly"] = min(status["mixes_slowly"], len(members))
            status["sweeps"] = _SWEEPS_BETWEEN_DEAR_EVALUATIONS
            if Solver.LU in self._solvers and self._band is not None:
                del self._solvers[: self._solvers.index(Solver.LU)]
        self._strategies.append("linear solvers")
        if status["stage"] == VALUES:
            noise = EPSILON * magnitude(out[members]) / 4
            status["floor"] = max(status["floor"], noise, goal / iteration.MARGIN)
            if goal > noise:
                self._is_rough, status["best_sum"] = True, -np.inf
