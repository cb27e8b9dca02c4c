"""A model whose states are shared among ranks, in consecutive ranges of about equal nonzeros."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from gpi_lab.criteria.discounted import Discounted
from gpi_lab.criteria.posing import default_problem
from gpi_lab.distributed.ghosts import renumber, without_unreached_columns
from gpi_lab.distributed.ranks import Ranks
from gpi_lab.model import inputs, terminals, validation
from gpi_lab.model.errors import InvalidModelError
from gpi_lab.model.labels import Labels, plain
from gpi_lab.model.mdp import MDP
from gpi_lab.model.naming import Naming
from gpi_lab.model.rows import MAX_INDEX, Floats, Ints, Rows, as_indices, frozen
from gpi_lab.model.view import View, assembled, view, with_rows


@dataclass
class Slice:
    """The rows of a range of states, unchecked, with a column for each state of the whole model."""

    transitions: sp.csr_array
    rewards: Floats
    naming: Naming
    ending: Floats | None = None
    terminal: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    start: Floats | None = None


class Reader(Protocol):
    """Where slices come from. Its methods are called on all ranks at once."""

    n_states: int

    def weights(self, ranks: Ranks, states: range) -> Ints:
        """The nonzeros and pairs of each of these states."""
        ...

    def read(self, ranks: Ranks, states: range) -> Slice: ...


class DistributedMDP:
    """One rank's part of a model. `distributed.load` and `distributed.build` make it.

    Attributes:
        n_states: The number of states in the whole model.
        n_pairs: The number of pairs in the whole model.
        n_nonzeros: The number of nonzeros in the whole model.
        discount: The weight of the next step relative to this one.
        sense: `"max"` for rewards, `"min"` for costs.
        states: The range of the states that this rank owns.
        state_labels: Their labels.
    """

    def __init__(
        self, ranks: Ranks, reader: Reader, discount: Any, sense: Any, terminal: Any, rescale: bool
    ) -> None:
        with ranks.together():
            self.discount, self.sense = _checked_discount(discount), inputs.checked_sense(sense)
            _check_indices_fit(reader.n_states, ranks)
            if terminals.gives_values(terminal):
                raise InvalidModelError(
                    "Across ranks, terminal= takes no values. Save a model that has them, and "
                    "load that."
                )
            single = isinstance(terminal, str) or not isinstance(terminal, Iterable | None)
            wanted = [terminal] if single else [*map(plain, () if terminal is None else terminal)]
        self._ranks, self.n_states = ranks, reader.n_states
        ranks.agree_on(
            n_states=self.n_states, discount=self.discount, sense=self.sense, terminal=wanted
        )
        self.states = ranks.balanced_share(reader.weights(ranks, ranks.even_share(self.n_states)))
        part = reader.read(ranks, self.states)
        self.state_labels = part.naming.states
        part.terminal = np.union1d(part.terminal, _own_terminals(ranks, self.state_labels, wanted))
        with ranks.together():
            self._ghosts, self._local = self._checked(part, rescale)

        rows = view(self._local).rows
        least, greatest, widest = ranks.greatest(-rows.least_sum, rows.greatest_sum, rows.widest)
        self._local = with_rows(self._local, Rows(*rows.arrays, -least, greatest, int(widest)))
        self.n_pairs = int(ranks.total(len(rows.rewards)))
        self.n_nonzeros = int(ranks.total(len(rows.probs)))

    def __repr__(self) -> str:
        return (
            f"<DistributedMDP: {self.n_states:,} states, {self.n_pairs:,} pairs, "
            f"{self.n_nonzeros:,} nonzeros, discount {self.discount}, sense {self.sense}; "
            f"rank {self._ranks.rank} of {self._ranks.size} owns {self.states}>"
        )

    def _checked(self, part: Slice, rescale: bool) -> tuple[Ints, MDP]:
        """The other ranks' states that the slice leads to, and the slice as a local model.

        Its columns are its own states and then those ghosts, so it is not square. It serves the
        kernels, and whatever reads or names policies and values.
        """
        matrix, naming, ending = part.transitions, part.naming, part.ending
        rewards = part.rewards
        terminals.check_every_state_acts(naming, part.terminal)
        if part.terminal.size:
            layout = terminals.Layout(naming.state_ptr, matrix, part.terminal)
            matrix, naming = layout.rows(matrix), layout.naming(naming)
            rewards, ending = layout.per_pair(rewards, 0.0), layout.ending(ending)
        if max(matrix.nnz, matrix.shape[0]) > MAX_INDEX:
            raise InvalidModelError(f"A rank holds at most {MAX_INDEX:,} nonzeros. Use more ranks.")
        columns, first = None, self.states.start
        if self.n_states > matrix.nnz:  # A table over all states would outweigh the rows.
            validation._check_entries(matrix, naming.describe)
            matrix, columns = without_unreached_columns(matrix, self.states)
            first = int(np.searchsorted(columns, first))
        checked, ghosts = validation.Checked(matrix, ending, 1.0, 0.0, 0), np.empty(0, np.int64)
        if self.states:
            checked = validation.checked_rows(matrix, ending, rescale, naming.describe)
            validation.check_rewards(rewards, self.discount, naming.describe)
            ghosts = renumber(checked.matrix, first, len(self.states))
        ghosts = ghosts if columns is None else columns[ghosts]

        sign = 1.0 if self.sense == "max" else -1.0
        rows = Rows(
            as_indices(naming.state_ptr),
            as_indices(checked.matrix.indptr),
            as_indices(checked.matrix.indices),
            frozen(checked.matrix.data),
            frozen(sign * rewards + 0.0),
            self.discount,
            *checked[2:],
        )
        local = assembled(View(rows, sign, naming, part.terminal), start=part.start)
        return ghosts.astype(self._ranks.petsc.IntType), local


def numbered(states: range, state_ptr: Ints) -> Naming:
    """The naming in which states are labelled by their numbers in the whole model."""
    return Naming(state_ptr, Labels(np.arange(states.start, states.stop)), None)


def _checked_discount(discount: Any) -> float:
    discount = inputs.checked_discount(discount)
    if default_problem(discount) is not Discounted:
        raise InvalidModelError(
            "Across ranks the discount must be below 1. Solve this model on one machine, or give "
            "a smaller discount."
        )
    return discount


def _check_indices_fit(n_states: int, ranks: Ranks) -> None:
    limit = np.iinfo(ranks.petsc.IntType)
    if n_states > limit.max:
        raise InvalidModelError(
            f"The model has {n_states:,} states, but this PETSc has {limit.bits}-bit indices, "
            f"which reach {limit.max:,}. It needs petsc4py on a PETSc that was configured "
            "--with-64-bit-indices."
        )


def _own_terminals(ranks: Ranks, labels: Labels, wanted: list[Any]) -> Ints:
    """The positions of those of the labels that this rank owns. Text also finds a number."""
    places = np.full(len(wanted), -1)
    with ranks.together():
        if wanted and labels.names.dtype == object:
            known = {key: at for at, label in enumerate(labels) for key in (str(label), label)}
            places[:] = [known.get(label, -1) for label in wanted]
        elif wanted and len(labels):
            order = np.argsort(labels.names, kind="stable")
            for entry, label in enumerate(wanted):
                with suppress(ValueError, IndexError, OverflowError):
                    at = order[np.searchsorted(labels.names, int(str(label)), sorter=order)]
                    places[entry] = at if str(labels[at]) == str(label) else -1
    found = ranks.greatest(*places)
    with ranks.together():
        if -1 in found:
            missing = wanted[found.index(-1)]
            raise InvalidModelError(f"The terminal state {missing!r} is not in the model.")
    return places[places >= 0]
