"""The robust Bellman equation: the best action, against nature's choice for each pair."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gpi_lab.bellman.backup import magnitude
from gpi_lab.bellman.compensated import residual_error
from gpi_lab.criteria.game.contest import Contest, Reply, Scores
from gpi_lab.criteria.robust import kernels
from gpi_lab.criteria.robust.sets import Sets
from gpi_lab.model.rows import EPSILON, TINY, Floats, Ints, Rows, as_indices, frozen
from gpi_lab.runtime.threads import over_ranges
from gpi_lab.runtime.work import tally

# Choosing an entry's probability costs about as much as reading this many.
_WORK_PER_ENTRY = 4


class Choice(NamedTuple):
    """A probability for each entry of the sets, and the outcome that gets the shifts, or -1."""

    probs: Floats
    outside: int


class RobustOperator(Contest):
    """Nature leads, so that each reply is an ordinary model with all of the planner's choices."""

    def __init__(self, rows: Rows, sets: Sets, optimistic: bool) -> None:
        n, widest = rows.n_states, int(np.diff(sets.indptr).max()) + bool(sets.anywhere)
        self._may_end = sets.anywhere > n or bool(sets.targets.max(initial=0) == n)
        rounding = (widest + 4) * EPSILON
        least = 0.0 if self._may_end else (1 - sets.leaks.max()) * (1 - rounding)
        covering = rows._replace(
            least_sum=min(rows.least_sum, least),
            greatest_sum=max(rows.greatest_sum, (1 - sets.leaks.min()) * (1 + rounding)),
            widest=max(rows.widest, widest),
        )
        super().__init__(covering, np.zeros(n, dtype=bool))
        self.sets, self._direction = sets, -1.0 if optimistic else 1.0

    def scores(self, values: Floats, precise: bool) -> Scores:
        rows, sets, padded = self.rows, self.sets, frozen(np.append(values, 0.0))
        outside = int(np.argmin(self._direction * padded[: sets.anywhere])) if sets.anywhere else -1
        model = rows.state_ptr, rows.rewards, rows.discount
        keyed = padded, self._direction, outside
        probs, advantages = out = np.empty(len(sets.upper)), np.empty(len(rows.rewards))

        def choose(start: int, stop: int) -> float:
            # Threads that wrote to one cache line would slow each other down.
            space = tuple(np.empty((4, rows.widest + 16))[:, 8:])
            return float(kernels.choose(start, stop, model, sets[:-1], keyed, space, out))

        allowance = max(over_ranges(choose, self.n_states, _WORK_PER_ENTRY * len(probs)))
        tally.nonzeros += len(probs)
        if size := magnitude(values):
            allowance += residual_error(rows, size) + (rows.widest + 4) * TINY
        return Scores(advantages, True, allowance, Choice(probs, outside))

    def reply_to(self, policy: Ints, scores: Scores | None) -> Reply:
        rows = self.rows if scores is None else self.rows_of(scores.nature)
        return Reply(rows, 1.0, ~self.minimises, slice(None))

    def rows_of(self, choice: Choice) -> Rows:
        """The model under nature's choice."""
        indptr, indices, probs = self.sets.indptr, self.sets.targets, choice.probs
        if self._may_end or self.sets.anywhere or not probs.all():
            matrix = self.outcomes_of(choice)
            matrix = matrix[:, : self.n_states] if self._may_end else matrix
            indptr, indices, probs = (
                as_indices(matrix.indptr),
                as_indices(matrix.indices),
                matrix.data,
            )
        return self.rows._replace(indptr=indptr, indices=indices, probs=frozen(probs))

    def outcomes_of(self, choice: Choice) -> sp.csr_array:
        """Nature's choice as a new matrix without zeros, whose last column is for the end."""
        sets, n_pairs = self.sets, len(self.rows.rewards)
        shape = n_pairs, self.n_states + 1
        parts = choice.probs, sets.targets.view(np.int32), sets.indptr.view(np.int32)
        matrix = sp.csr_array(parts, shape=shape, copy=not sets.anywhere)
        if sets.anywhere:
            spills = np.minimum(sets.shifts, sets.budgets)
            column = np.full(n_pairs, choice.outside, dtype=np.int32)
            starts = np.arange(n_pairs + 1, dtype=np.int32)
            return matrix + sp.csr_array((spills, column, starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix
