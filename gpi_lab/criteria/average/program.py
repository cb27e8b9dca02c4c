"""The average reward as a linear program."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from gpi_lab.criteria.average.stored import StoredAverage
from gpi_lab.engine.methods import trusted
from gpi_lab.engine.protocol import Iterate, Run
from gpi_lab.graphs.classes import best_of_each
from gpi_lab.model.rows import owners_of
from gpi_lab.runtime.work import tally
from gpi_lab.solvers.lp import solve_program

# Each round gains several digits.
_MOST_ROUNDS = 10
# A slack of this share of the scale keeps the second program feasible under the first's rounding.
_SLACK = 1e-9


@dataclass(frozen=True)
class AverageLP:
    """Minimise each group's g subject to g + h ≥ r + Ph, and then the rest of h."""

    name: ClassVar[str] = "lp"
    needs: ClassVar[frozenset[str]] = frozenset()
    problem: StoredAverage
    form: str

    @trusted
    def iterates(self, mdp: Any, run: Run) -> Iterator[Iterate]:
        rows, groups, n = self.problem.rows, self.problem.groups, mdp.n_states
        owners = owners_of(rows.state_ptr)
        leaders = np.zeros(n, np.int64) if groups.leaders is None else groups.leaders
        group_of = np.unique(leaders, return_inverse=True)[1]
        n_groups = group_of.max() + 1
        falls = sp.eye_array(n, format="csr")[owners] - rows.matrix()
        tally.check(len(rows.probs))
        system = sp.hstack([falls, sp.eye_array(n_groups, format="csr")[group_of[owners]]], "csr")
        bias, previous = np.zeros(n), math.inf
        yield Iterate(bias, steps=0, estimate=math.inf)
        for _ in range(_MOST_ROUNDS):
            advantages = rows.rewards - falls @ bias
            best = np.maximum.reduceat(advantages, rows.state_ptr[:-1].astype(np.int64))
            scale = groups.radius(best)
            if not 0 < scale < previous / 2:
                break
            advantages = (advantages - (groups.middle(best) + np.zeros(n))[owners]) / scale
            weights = np.append(np.zeros(n), np.ones(n_groups))
            found, use = solve_program(system, advantages, weights, self.form)
            # Where the best policy never goes, h is only bounded below. Fix it at each group's
            # likeliest state, and lower the rest until an action of each state is tight.
            free = np.ones(n, dtype=bool)
            free[best_of_each(group_of, np.bincount(owners, use, n))] = False
            excess = advantages - found[n:][group_of[owners]] - _SLACK
            change, asked = np.zeros(n), free[owners]
            change[free] = solve_program(
                falls[asked][:, free], excess[asked], np.ones(free.sum()), self.form
            )[0]
            bias, previous = bias + scale * change, scale
            yield Iterate(bias)
